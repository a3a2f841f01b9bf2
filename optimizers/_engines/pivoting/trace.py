"""The parameter technique: move the multiplier of one row, and pivot at each corner.

Moving the row's right-hand side meets the same corners, but puts the row in the block, which is
then nearly singular wherever the free assets have nearly the same mean.
"""

from typing import NamedTuple

import numpy as np

from ..._errors import NumericalError
from ..._linalg.arrays import Array, Positions
from ..._model.problem import Answer, Problem
from ..._model.solution import Start
from ..pieces import Pieces, answer_multipliers, cut
from .pivots import ARRIVED, EXHAUSTED, INFEASIBLE, UNBOUNDED
from .portfolio import as_system, optimal_table, warm_table
from .selection import CORNERS
from .system import NO_POSITIONS
from .table import Table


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

    @classmethod
    def around(
        cls, pieces: Pieces, start: Answer, level: float, down: "Branch", up: "Branch"
    ) -> "Segments":
        """From the two branches, and the optimum between them with its weights as pieces."""
        middle = Stretch(start.x, NO_POSITIONS, np.empty((1, 0))), 0
        return cls(
            pieces=pieces,
            size=int(pieces.asset.max()) + 1,
            corners=[*down.corners[::-1], middle, *up.corners],
            levels=np.maximum.accumulate(np.concatenate([down.levels[::-1], [level], up.levels])),
            multipliers=np.concatenate([down.multipliers[::-1, ::-1], up.multipliers]),
            pivots=np.concatenate([down.pivots[::-1], [start.iterations], up.pivots]),
            start=len(down.corners),
            at_start=start.multipliers,
            endless=(down.endless, up.endless),
        )

    def corner(self, index: int) -> Answer:
        if index == self.start:
            return Answer(self._weights(index), self.at_start.copy(), int(self.pivots[index]))
        return self.between(index, 0.0) if index < self.start else self.between(index - 1, 1.0)

    def between(self, segment: int, share: float) -> Answer:
        """The point this share of the way from corner `segment` to the next."""
        if share in (0, 1):
            end = int(share)
            multipliers = self.multipliers[segment, end].copy()
            return Answer(
                self._weights(segment + end), multipliers, int(self.pivots[segment + end])
            )
        near, far = self.between(segment, 0), self.between(segment, 1)
        return Answer(
            near.x + share * (far.x - near.x),
            near.multipliers + share * (far.multipliers - near.multipliers),
            max(near.iterations, far.iterations),
        )

    def _weights(self, index: int) -> Array:
        stretch, place = self.corners[index]
        return self.pieces.join(stretch.corner(place), self.size)


class Branch(NamedTuple):
    """The segments on one side of a start, in the order in which they were met.

    Segment i ends at `corners[i]`, where the row has the value `levels[i]`. `multipliers[i]` holds
    those of the rows at its two ends. If it is `endless`, the last segment runs on for ever.
    """

    corners: list[tuple[Stretch, int]]
    levels: Array
    multipliers: Array
    pivots: Positions
    endless: bool


def trace_frontier(problem: Problem, row: int, start: Start | None) -> Segments:
    """Solve with `row` free of limits, and follow the optimum from there in both directions."""
    pieces = cut(problem)
    system, row_scale = as_system(problem, pieces)
    table = optimal_table(system, warm_table(system, pieces, start, problem))
    down, up = _trace(table, row, -1), _trace(table, row, 1)
    middle = Answer(table.x, table.multipliers[len(table.x) :], table.pivots)
    scaled = Segments.around(pieces, middle, system.rows[row] @ table.x, down, up)
    unscale = row_scale / system.scale
    return scaled._replace(
        levels=scaled.levels / row_scale[row],
        multipliers=answer_multipliers(problem, scaled.multipliers * unscale),
        at_start=answer_multipliers(problem, scaled.at_start * unscale),
    )


def _trace(start: Table, row: int, direction: int) -> Branch:
    """Follow the optimum as the multiplier of `row` rises, or falls, from zero."""
    n, coefficients = len(start.x), start.system.rows[row]
    table = start.tilted(direction * coefficients)
    path = table.path
    corners: list[tuple[Stretch, int]] = []
    levels, tails = [np.empty(0)], [path.corners[:0, n:]]
    while True:
        path.counts[CORNERS] = 0
        status = table.step()
        records = path.corners[: path.counts[CORNERS]]
        if status == UNBOUNDED:
            onward = table.x + table.ray[0, :n] * (np.abs(table.x).max() or 1.0)
            end = np.append(np.where(table.basis.inside[n:], table.y, 0.0), path.mu)
            records = np.vstack([records, np.concatenate([onward, end, end, [table.pivots]])])
        if len(records):
            ends = records[:, :n]
            moving = np.flatnonzero((ends != ends[0]).any(axis=0))
            stretch = Stretch(ends[0].copy(), moving, ends[:, moving])
            corners += [(stretch, index) for index in range(len(ends))]
            levels.append(ends @ coefficients)
            tails.append(records[:, n:].copy())
        if status in (ARRIVED, UNBOUNDED):
            break
        if status in (INFEASIBLE, EXHAUSTED) or not table.recover(status):
            raise NumericalError(
                "rounding broke the frontier's path; shrink the covariance or bound the weights"
            )
    tail = np.concatenate(tails)
    multipliers = -tail[:, :-1].reshape(-1, 2, len(table.y) + 1)
    multipliers[:, :, row] = direction * multipliers[:, :, -1]
    endless = status == UNBOUNDED or bool(path.rate[0, :n].any())
    pivots = tail[:, -1].astype(np.int64)
    return Branch(
        corners=corners,
        levels=np.concatenate(levels),
        multipliers=multipliers[:, :, :-1],
        pivots=pivots,
        endless=endless,
    )
