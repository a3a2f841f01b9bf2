"""A portfolio Problem as a System: absolute values become pieces on which they are linear.

|x - anchor| has a kink, which pivoting cannot handle. So a weight from 0 to 0.3 with an anchor of
0.1 becomes two variables: the part up to 0.1, and the part beyond. The cost is a straight line on
each. The second is never cheaper than the first, so an optimum can fill them in order.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import InfeasibleError, UnboundedError
from ..._linalg.arrays import Array, Positions
from ..._linalg.rounding import roundings
from ..._model.convexity import require_convex
from ..._model.problem import Answer, Problem
from ..._model.solution import Start
from .pivots import ARRIVED, UNBOUNDED
from .system import System, power_of_two
from .table import Table, binding_rows, solve_system

# The error in adding up a weight's pieces, as a share of their total size.
_JOIN_ROUNDING = roundings(5)
# A start with a larger weight is ignored: its rounding would swamp the answer.
_LARGEST_START = 1e12


class Pieces(NamedTuple):
    """Each weight's range, cut where |x - anchor| or |x| bends.

    Piece j covers `left` to `right`, and its variable is the weight clipped to that, less `origin`.
    The first piece of each asset has origin 0, so a weight is the sum of its variables.
    """

    asset: Positions
    left: Array
    right: Array
    origin: Array

    def split(self, x: Array) -> Array:
        return np.asarray(np.clip(x[self.asset], self.left, self.right) - self.origin)

    def join(self, variables: Array, size: int) -> Array:
        """The weights. One that rests on a bound or a bend gets that value exactly."""
        if len(variables) == size:
            return np.minimum(np.maximum(variables, self.left), self.right)
        variables = np.clip(variables, self.left - self.origin, self.right - self.origin)
        x = np.bincount(self.asset, variables).astype(np.float64)
        rounding = _JOIN_ROUNDING * np.bincount(self.asset, np.abs(variables))[self.asset]
        for end in (self.left, self.right):
            reached = np.abs(x[self.asset] - end) <= rounding
            x[self.asset[reached]] = end[reached]
        return x


def solve_by_pivoting(problem: Problem, start: Start | None) -> Answer:
    """The optimum and its multipliers. `iterations` counts a double pivot as two."""
    pieces = cut(problem)
    system, row_scale = as_system(problem, pieces)
    table = optimal_table(system, warm_table(system, pieces, start, problem))
    multipliers = table.multipliers[len(table.x) :] * row_scale / system.scale
    x = pieces.join(table.x, len(problem.q))
    return Answer(x, answer_multipliers(problem, multipliers), table.pivots)


def answer_multipliers(problem: Problem, values: Array) -> Array:
    """From those of the system's rows, along the last axis, to those of an Answer."""
    multipliers = np.zeros((*values.shape[:-1], len(problem.rows) + 2))
    multipliers[..., _present_rows(problem)] = values
    multipliers[..., -2:] = np.abs(multipliers[..., -2:])
    return multipliers


def optimal_table(system: System, warm: Table | None) -> Table:
    if (system.lower > system.upper).any():
        raise InfeasibleError("a lower limit is above its upper limit")
    table, status = solve_system(system, warm)
    if status == ARRIVED:
        return table
    if status == UNBOUNDED:
        raise UnboundedError(
            "a riskless combination of assets improves the objective without limit; "
            "bound the weights"
        )
    raise InfeasibleError("no portfolio meets all the constraints; loosen one")


def cut(problem: Problem) -> Pieces:
    lower, upper, size = problem.lower, problem.upper, len(problem.q)
    traded = (problem.costs > 0) | (problem.turnover < math.inf)
    if not traded.any() and problem.gross == math.inf:
        return Pieces(asset=np.arange(size), left=lower, right=upper, origin=np.zeros(size))
    bends = [np.where(traded, problem.anchor, -np.inf), 0.0 if problem.gross < math.inf else lower]
    edges = np.sort([lower, *(np.clip(bend, lower, upper) for bend in bends), upper], axis=0)
    wide = edges[:-1] < edges[1:]
    first, assets = wide.argmax(axis=0), np.arange(size)
    wide[first, assets] = False
    later, repeated = np.nonzero(wide)
    piece, asset = np.concatenate([first, later]), np.concatenate([assets, repeated])
    left, right = edges[piece, asset], edges[piece + 1, asset]
    if (lower > upper).any():
        raise InfeasibleError("a lower limit is above its upper limit")
    return Pieces(asset, left, right, np.concatenate([np.zeros(size), left[size:]]))


def as_system(problem: Problem, pieces: Pieces) -> tuple[System, Array]:
    """The scaled system, and the number that each of its rows was multiplied by."""
    risk, size = problem.risk, len(problem.q)
    asset, left, right, origin = pieces.asset, pieces.left, pieces.right, pieces.origin
    selling = np.where(right <= problem.anchor[asset], -1.0, 1.0)
    rows, row_lower, row_upper = [problem.rows[:, asset]], [problem.row_lower], [problem.row_upper]
    for limit, centre in ((problem.turnover, problem.anchor), (problem.gross, np.zeros(size))):
        if limit < math.inf:
            slope = np.where(right <= centre[asset], -1.0, 1.0)
            rows.append(slope[None])
            row_lower.append(np.array([-math.inf]))
            row_upper.append(np.array([limit + slope[:size] @ centre]))
    matrix = np.concatenate(rows)
    largest = np.abs(matrix).max(axis=1)
    row_scale = power_of_two(1 / np.where(largest > 0, largest, 1.0))
    c = problem.costs[asset] * selling - problem.q[asset]
    variances = np.abs(risk.diagonal())
    scale = float(power_of_two(1 / (variances.mean() or np.abs(c).max() or 1.0)))
    system = System(
        c=scale * c,
        lower=np.concatenate([left - origin, np.concatenate(row_lower) * row_scale]),
        upper=np.concatenate([right - origin, np.concatenate(row_upper) * row_scale]),
        deviation=np.sqrt(scale * variances[asset]),
        rows=np.ascontiguousarray(matrix * row_scale[:, None]),
        asset=asset,
        scale=scale,
    )
    if (model := risk.factor_form()) is not None:
        factors = np.ascontiguousarray(model.B.T) if model.B.size else np.zeros((1, size))
        return system._replace(factors=factors, specific=model.delta), row_scale
    require_convex(risk.dense(), "the covariance")
    return system._replace(dense=risk.dense()), row_scale


def _present_rows(problem: Problem) -> Positions:
    limits = [problem.turnover < math.inf, problem.gross < math.inf]
    return np.flatnonzero([True] * len(problem.rows) + limits)


def warm_table(
    system: System, pieces: Pieces, start: Start | None, problem: Problem
) -> Table | None:
    if start is None or not np.abs(start.weights).max() < _LARGEST_START:
        return None
    x, n = pieces.split(start.weights), len(system.c)
    multipliers = np.empty(0)
    if len(start.multipliers) == len(problem.rows) + 2:
        multipliers = np.append(start.multipliers[:-2], -start.multipliers[-2:])
        multipliers = multipliers[_present_rows(problem)]
    sides = binding_rows(system.lower[n:], system.upper[n:], system.rows @ x, multipliers)
    return Table(system, x, sides)
