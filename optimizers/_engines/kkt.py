"""The optimality conditions of a `Problem`, which every answer of every engine must pass.

These are the Karush-Kuhn-Tucker (KKT) conditions: the limits hold, only a limit that binds has a
multiplier, and no weight can move in a direction that lowers the objective once the multipliers
are charged. For a convex problem they prove an optimum, however it was found.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from .._linalg.arrays import Array
from .._linalg.rounding import TINY, roundings
from .._linalg.short_vectors import inner, largest
from .._model.problem import Answer, Problem
from .._model.rows import all_limits, row_size, row_values

# The accuracy that is promised: every answer has a `kkt_residual` below this.
TOLERANCE = 1e-9
# A weight this close to a bound or a kink may use the slopes on both sides, since rounding may have
# put it on the wrong one.
_NEAR = 1e-11
# A weight this close to a bound, its anchor or zero is put there. Weights are of the order of 1.
_DUST = roundings(50)
# The share of the terms of a slope that rounding may leave behind when they cancel.
_ROUNDING = 1e-12
# The least size of those terms, as a share of the mean volatility. It is for a portfolio of
# riskless assets, whose other weights are zero only to rounding.
_LEAST_UNHEDGED = 0.05

_GREAT_LEVERAGE = 1e4  # beyond this gross exposure, the rounding of a sum of weights grows with it


class _Violations(NamedTuple):
    missed: float  # the worst miss of a row, in weights
    slopes: Array  # each weight's downhill slope
    steepest: float  # the largest of those in size
    scale: float  # the size of the gradient


def kkt_residual(problem: Problem, answer: Answer, gradient: Array) -> float:
    """The largest violation: of a limit, in weights; of stationarity, relative to the gradient.

    `gradient` is Σx. When its terms cancel, as in a near-perfect hedge, the exact optimum rounded
    to floats would fail a purely relative test, so what a change in their twelfth digit
    would explain is not counted.
    """
    x, multipliers = answer.x, answer.multipliers
    found = _measure(problem, answer, gradient)
    steepest, scale = found.steepest, found.scale
    if steepest > TOLERANCE * scale:
        volatility = np.sqrt(np.abs(problem.risk.diagonal()))
        unhedged = max(volatility @ np.abs(x), _LEAST_UNHEDGED * volatility.mean())
        terms = (volatility + unhedged) * unhedged + np.abs(multipliers[-2:]).sum()
        terms += np.abs(multipliers[:-2]) @ np.abs(problem.rows)
        steepest = np.maximum(np.abs(found.slopes) - _ROUNDING * terms, 0.0).max()
    return float(max(found.missed, steepest / scale))


def residual_of_slopes(problem: Problem, answer: Answer, gradient: Array, unit: float) -> float:
    """The same for any convex risk with this gradient, whose usual size is `unit`."""
    found = _measure(problem, answer, gradient)
    return float(max(found.missed, found.steepest / max(found.scale, unit)))


def downhill_slopes(problem: Problem, answer: Answer, gradient: Array) -> Array:
    """How fast the Lagrangian falls as each weight rises (positive) or falls (negative)."""
    return _measure(problem, answer, gradient).slopes


def _measure(problem: Problem, answer: Answer, gradient: Array) -> _Violations:
    # numba takes and returns plain values faster than named tuples, and every solve comes here.
    return _Violations._make(
        violations(
            gradient,
            q=problem.q,
            lower=problem.lower,
            upper=problem.upper,
            rows=problem.rows,
            row_lower=problem.row_lower,
            row_upper=problem.row_upper,
            anchor=problem.anchor,
            costs=problem.costs,
            turnover=problem.turnover,
            gross=problem.gross,
            x=answer.x,
            multipliers=answer.multipliers,
        )
    )


@njit(cache=True, nogil=True)
def remove_dust(x: Array, lower: Array, upper: Array, anchor: Array) -> None:
    """Put x exactly on the bound, anchor or zero that it misses by rounding: no trade of 1e-17."""
    for i in range(len(x)):
        value = 0.0 if abs(x[i]) < _DUST else x[i]
        value = anchor[i] if abs(value - anchor[i]) < _DUST and value != 0.0 else value
        value = lower[i] if value < lower[i] + _DUST else value
        x[i] = upper[i] if value > upper[i] - _DUST else value


@njit(cache=True, nogil=True, error_model="numpy")
def violations(
    gradient: Array,
    q: Array,
    lower: Array,
    upper: Array,
    rows: Array,
    row_lower: Array,
    row_upper: Array,
    anchor: Array,
    costs: Array,
    turnover: float,
    gross: float,
    x: Array,
    multipliers: Array,
) -> tuple[float, Array, float, float]:
    """The fields of `_Violations`, in order.

    x lies within its bounds. A row with a multiplier misses by its distance from the limit that
    the multiplier's sign names.
    """
    slopes, scale = np.empty(len(x)), max(largest(gradient), largest(q), largest(costs), TINY)
    for i in range(len(x)):
        slopes[i] = gradient[i] - q[i]
    values = row_values(rows, anchor, x)
    floor, ceiling = all_limits(row_lower, row_upper, turnover, gross)
    missed = 0.0 if np.isfinite(inner(x, slopes) + inner(multipliers, multipliers)) else np.inf
    for j in range(len(values)):
        mu = multipliers[j] if j < len(rows) else -multipliers[j]
        outside = max(floor[j] - values[j], values[j] - ceiling[j])
        if mu == 0.0 and outside <= 0.0:
            continue
        size = row_size(rows, j)
        unit = size * max(1.0, values[-1] / _GREAT_LEVERAGE)
        slack = values[j] - floor[j] if mu > 0.0 else ceiling[j] - values[j]
        missed = max(missed, outside / unit, min(slack / unit, abs(mu) * size / scale))
        for i in range(len(x) if j < len(rows) else 0):
            slopes[i] -= mu * rows[j, i]
    tau, gamma = multipliers[-2], multipliers[-1]
    for i in range(len(x)):
        rate, above, below = costs[i] + tau, x[i] + _NEAR, x[i] - _NEAR
        up = slopes[i] + (rate if above > anchor[i] else -rate) + (gamma if above > 0 else -gamma)
        down = slopes[i] + (rate if below > anchor[i] else -rate) + (gamma if below > 0 else -gamma)
        rising = -up if (up < 0.0) & (above < upper[i]) else 0.0
        slopes[i] = -down if (down > 0.0) & (below > lower[i]) else rising
    return missed, slopes, largest(slopes), scale
