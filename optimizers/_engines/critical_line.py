"""The frontier under bounds and a fixed net alone, by Markowitz's critical line.

The optimum of ½xᵀΣx - μ mᵀx is followed as μ rises from 0.

This is for speed, and takes only what is well conditioned. On ties, a singular Σ or an endless
frontier it gives up, and pivoting traces the frontier.
"""

import math

import numpy as np

from .._errors import NumericalError
from .._linalg.arrays import Array, Positions
from .._model.convexity import require_convex
from .._model.problem import Answer, Problem
from .dispatch import Optimum, checked, solve
from .kkt import kkt_residual
from .line_walk import ACCURACY, FULL, GAVE_UP, LEAST_OWN_SHARE, NU, STEPS, Line, walk
from .pieces import cut
from .pivoting import Branch, Segments, Stretch

# With more factors, their system costs more at each corner than a dense inverse does.
_MOST_FACTORS, _MOST_DENSE = 32, 2000
_CORNERS_A_CALL = 128


def critical_line(problem: Problem, row: int) -> Segments | None:
    """As `trace_frontier`, or None if the problem is not one for this method."""
    model, size = problem.risk.factor_form(), len(problem.q)
    if len(problem.rows) > 2 or problem.gross < math.inf or problem.fixed_net is None:
        return None
    if model is None or model.B.shape[1] > _MOST_FACTORS:
        if size > _MOST_DENSE or not (problem.risk.diagonal() > 0).all():
            return None
    elif not (model.delta > LEAST_OWN_SHARE * model.diagonal()).all():
        return None
    # The engine in θ finds the least variance in a few steps, where a walk takes one per asset.
    least = (
        _least_variance(problem) if model is None else solve(problem, None)._replace(iterations=0)
    )
    if least is None:
        return None
    side = np.where(least.x <= problem.lower, -1, least.x >= problem.upper)
    if side.all():
        return None
    slopes = (side != 0) * (least.gradient - least.multipliers[0])
    line = _line(problem, problem.rows[row], least.x, side, slopes)
    line.at[NU], line.at[STEPS] = least.multipliers[0], least.iterations
    down = _branch(problem, _reversed(line), row, -1)
    if down is None or (up := _branch(problem, line, row, 1)) is None:
        return None
    return Segments.around(cut(problem), least.answer, problem.rows[row] @ least.x, down, up)


def _line(problem: Problem, gains: Array, x: Array, side: Positions, slopes: Array) -> Line:
    model, none = problem.risk.factor_form(), np.empty((0, 0))
    if model is not None and model.B.shape[1] <= _MOST_FACTORS:
        own = model.delta
        terms, dense = np.vstack([model.B.T, np.ones(len(x)), gains]) / own, none
    else:
        terms, dense, own = none, problem.risk.dense(), problem.risk.diagonal()
    # numba compiles anew for an array that is read-only or has gaps.
    return Line(
        terms=np.ascontiguousarray(terms),
        dense=dense if dense.flags.carray else dense.copy(),
        own=own.copy(),
        gains=gains.copy(),
        lower=problem.lower.copy(),
        upper=problem.upper.copy(),
        net=float(problem.row_lower[0]),
        until=math.inf,
        x=x.copy(),
        wish=x - slopes / own,
        side=side,
        at=np.zeros(3),
    )


def _reversed(line: Line) -> Line:
    """A copy that walks the other way."""
    terms = np.vstack([line.terms[:-1], -line.terms[-1:]])
    state = {name: getattr(line, name).copy() for name in ("x", "wish", "side", "at")}
    return line._replace(terms=terms, gains=-line.gains, **state)


def _least_variance(problem: Problem) -> Optimum | None:
    """Fill the calmest assets, add the linear term that makes that optimal, and walk it to zero."""
    lower, variances = problem.lower, problem.risk.diagonal()
    spare = problem.row_lower[0] - lower.sum()
    require_convex(problem.risk.dense(), "the covariance")
    if not 0 < spare < math.inf:
        return None
    order = np.argsort(variances)
    filled = int(np.cumsum((problem.upper - lower)[order]).searchsorted(spare))
    if filled == len(order):
        return None
    x, side = lower.copy(), np.full(len(order), -1)
    x[order[:filled]], side[order[:filled]] = problem.upper[order[:filled]], 1
    x[order[filled]], side[order[filled]] = x[order[filled]] + problem.row_lower[0] - x.sum(), 0
    slopes = -side * variances
    line = _line(problem, slopes - problem.risk.times(x), x, side, slopes)._replace(until=1.0)
    if _stretches(line) is None:
        return None
    answer = Answer(line.x, np.array([line.at[NU], 0.0, 0.0, 0.0]), int(line.at[STEPS]))
    try:
        return checked(problem, answer, "pivoting")
    except NumericalError:
        return None


def _stretches(line: Line) -> list[tuple[Stretch, Array]] | None:
    """Walk to the end. Each stretch comes with its rows of `tail`, as `walk` gives them."""
    points, stretches, status = np.empty((_CORNERS_A_CALL, len(line.x))), [], FULL
    while status == FULL:
        moved, tail = line.side == 0, np.empty((_CORNERS_A_CALL, 6))
        status, count = walk(line, points, tail, moved)
        moving = moved.nonzero()[0]
        stretches.append((Stretch(line.x.copy(), moving, points[:count, moving]), tail[:count]))
    return None if status == GAVE_UP else stretches


def _branch(problem: Problem, line: Line, row: int, direction: int) -> Branch | None:
    if (stretches := _stretches(line)) is None:
        return None
    tail = np.concatenate([rows for _, rows in stretches])
    if len(tail):
        # Errors add up along the line, so its last corner shows them.
        answer = Answer(line.x, np.array([tail[-1, 3], 0.0, 0.0, 0.0]), 0)
        tilted = problem._replace(q=tail[-1, 1] * line.gains)
        if not kkt_residual(tilted, answer, problem.risk.times(line.x)) < ACCURACY:
            return None
    multipliers = np.zeros((len(tail), 2, len(problem.rows) + 2))
    multipliers[:, :, 0], multipliers[:, :, row] = tail[:, 2:4], direction * tail[:, :2]
    return Branch(
        corners=[(stretch, index) for stretch, rows in stretches for index in range(len(rows))],
        levels=direction * tail[:, 4],
        multipliers=multipliers,
        pivots=tail[:, 5].astype(np.int64),
        endless=False,
    )
