"""A portfolio Problem as a System."""

import numpy as np

from ..._errors import InfeasibleError, UnboundedError
from ..._linalg.arrays import Array
from ..._model.convexity import require_convex
from ..._model.problem import Answer, Problem
from ..._model.solution import Start
from ..pieces import Pieces, answer_multipliers, cut, linear_terms, present_rows
from .pivots import ARRIVED, UNBOUNDED
from .system import System, power_of_two
from .table import Table, binding_rows, solve_system

# A start with a larger weight is ignored: its rounding would swamp the answer.
_LARGEST_START = 1e12


def solve_by_pivoting(problem: Problem, start: Start | None) -> Answer:
    """The optimum and its multipliers. `iterations` counts a double pivot as two."""
    pieces = cut(problem)
    system, row_scale = as_system(problem, pieces)
    table = optimal_table(system, warm_table(system, pieces, start, problem))
    multipliers = table.multipliers[len(table.x) :] * row_scale / system.scale
    x = pieces.join(table.x, len(problem.q))
    return Answer(x, answer_multipliers(problem, multipliers), table.pivots)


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


def as_system(problem: Problem, pieces: Pieces) -> tuple[System, Array]:
    """The scaled system, and the number that each of its rows was multiplied by."""
    risk, size = problem.risk, len(problem.q)
    asset, left, right, origin = pieces.asset, pieces.left, pieces.right, pieces.origin
    c, matrix, row_lower, row_upper = linear_terms(problem, pieces)
    largest = np.abs(matrix).max(axis=1)
    row_scale = power_of_two(1 / np.where(largest > 0, largest, 1.0))
    variances = np.abs(risk.diagonal())
    scale = float(power_of_two(1 / (variances.mean() or np.abs(c).max() or 1.0)))
    system = System(
        c=scale * c,
        lower=np.concatenate([left - origin, row_lower * row_scale]),
        upper=np.concatenate([right - origin, row_upper * row_scale]),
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


def warm_table(
    system: System, pieces: Pieces, start: Start | None, problem: Problem
) -> Table | None:
    if start is None or not np.abs(start.weights).max() < _LARGEST_START:
        return None
    x, n = pieces.split(start.weights), len(system.c)
    multipliers = np.empty(0)
    if len(start.multipliers) == len(problem.rows) + 2:
        multipliers = np.append(start.multipliers[:-2], -start.multipliers[-2:])
        multipliers = multipliers[present_rows(problem)]
    sides = binding_rows(system.lower[n:], system.upper[n:], system.rows @ x, multipliers)
    return Table(system, x, sides)
