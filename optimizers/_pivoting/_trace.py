"""The parameter technique: move the right-hand side of one row, and pivot at each corner."""

from typing import NamedTuple

import numpy as np

from .._errors import NumericalError
from .._labels import Array, Positions
from .._problem import Answer, Problem
from ._pivots import ARRIVED, CORNERS, INFEASIBLE, UNBOUNDED
from ._portfolio import Pieces, answer_multipliers, as_system, cut, optimal_table
from ._system import NO_POSITIONS
from ._table import Table

# A step that moves no variable by more than this share of the largest is a tie, split by rounding.
SHORTEST_STEP = 1e-13


class Stretch(NamedTuple):
    """Consecutive corners. Variables that do not move among them are stored once."""

    base: Array
    moving: Positions
    values: Array

    def corner(self, index: int) -> Array:
        x = self.base.copy()
        x[self.moving] = self.values[index]
        return x


class Segments(NamedTuple):
    """The optimum as a piecewise linear function of one row's value.

    That value rises through `levels` at the `corners`, and is free to choose at corner `start`.
    `multipliers[i]` are those at the two ends of the segment from corner i, and `at_start` those
    with the row free. Where an end is `endless`, its corner is just a point on a ray.
    """

    pieces: Pieces
    size: int
    corners: list[tuple[Stretch, int]]
    levels: Array
    multipliers: Array
    pivots: Positions
    start: int
    at_start: Array
    endless: tuple[bool, bool]

    def corner(self, index: int) -> Answer:
        if index == self.start:
            return Answer(self._weights(index), self.at_start.copy(), int(self.pivots[index]))
        return self.between(index, 0.0) if index < self.start else self.between(index - 1, 1.0)

    def between(self, segment: int, share: float) -> Answer:
        """The point this share of the way from corner `segment` to the next."""
        x = self._weights(segment + (share == 1))
        if share not in (0, 1):
            x += share * (self._weights(segment + 1) - x)
        pivots = int(self.pivots[segment : segment + 2].max())
        return Answer(x, np.array([1 - share, share]) @ self.multipliers[segment], pivots)

    def _weights(self, index: int) -> Array:
        stretch, place = self.corners[index]
        return self.pieces.join(stretch.corner(place), self.size)


class Branch(NamedTuple):
    """The segments on one side of a start, in the order in which they were met.

    Segment i ends at `corners[i]`, where the row has the value `levels[i]`. `multipliers[i]` holds
    those of the rows at its two ends. If the branch is `endless`, its last segment runs on for ever.
    """

    corners: list[tuple[Stretch, int]]
    levels: Array
    multipliers: Array
    pivots: Positions
    endless: bool


def trace_frontier(problem: Problem, row: int) -> Segments:
    """Solve with `row` free of limits, and follow the optimum from there in both directions."""
    pieces = cut(problem)
    system, row_scale = as_system(problem, pieces)
    table = optimal_table(system, None)
    down, up = _trace(table, row, -1), _trace(table, row, 1)
    start = Stretch(table.x, NO_POSITIONS, np.empty((1, 0))), 0
    levels = np.concatenate([down.levels[::-1], [system.rows[row] @ table.x], up.levels])
    ends = np.concatenate([down.multipliers[::-1, ::-1], up.multipliers])
    unscale = row_scale / system.scale
    return Segments(
        pieces,
        len(problem.q),
        [*down.corners[::-1], start, *up.corners],
        np.maximum.accumulate(levels) / row_scale[row],
        answer_multipliers(problem, ends * unscale),
        np.concatenate([down.pivots[::-1], [table.pivots], up.pivots]),
        len(down.corners),
        answer_multipliers(problem, table.multipliers[len(table.x) :] * unscale),
        (down.endless, up.endless),
    )


def _trace(start: Table, row: int, direction: int) -> Branch:
    """Follow the optimum as the value of `row`, which is free at the start, rises or falls."""
    table, n = start.driven(row, direction), len(start.x)
    path, coefficients = table.path, table.system.rows[row]
    corners: list[tuple[Stretch, int]] = []
    levels, multipliers, pivots = [], [], []
    last, budget = start.x, table.pivot_budget()
    while True:
        path.counts[CORNERS] = 0
        status = table.step()
        count = path.counts[CORNERS]
        steps = path.corners[:count].reshape(-1, 2, path.corners.shape[1])
        counts = path.corner_pivots[1:count:2]
        if status == ARRIVED:
            rate = path.rate[0] / np.abs(path.rate[0, :n]).max()
            onward = path.point[0] + rate * np.abs(table.x).max() * np.array([[0.0], [1.0]])
            steps, counts = np.concatenate([steps, onward[None]]), np.append(counts, table.pivots)
        moved = np.abs(steps[:, 1, :n] - steps[:, 0, :n]).max(axis=1)
        kept = np.flatnonzero(moved > SHORTEST_STEP * np.abs(last).max())
        if len(kept):
            ends = steps[kept, 1, :n]
            last, moving = ends[-1].copy(), np.flatnonzero((ends != ends[0]).any(axis=0))
            stretch = Stretch(last, moving, ends[:, moving])
            corners += [(stretch, index) for index in range(len(kept))]
            levels.append(ends @ coefficients)
            multipliers.append(-steps[kept, :, n:])
            pivots.append(counts[kept])
        if status in (ARRIVED, INFEASIBLE):
            break
        if status == UNBOUNDED or table.pivots > budget or not table.recover(status):
            raise NumericalError(
                "rounding broke the frontier's path; shrink the covariance or bound the weights"
            )
    return Branch(
        corners,
        np.concatenate([np.empty(0), *levels]),
        np.concatenate([np.empty((0, 2, len(table.y))), *multipliers]),
        np.concatenate([np.empty(0, dtype=np.int64), *pivots]),
        endless=status == ARRIVED,
    )
