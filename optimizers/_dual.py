"""Any `Problem` under a factor model, by Newton's method on its dual in θ and the multipliers μ.

Each weight's range is cut at its anchor and at zero into pieces, on which |x - anchor| and |x| are
linear. Turnover and gross exposure are then two more rows. With v a piece's column of the rows,

    w = (q - bᵀθ + vᵀμ - cost·sign) / δ,  and the weight is w clipped to the piece.

`w` is moved along with (θ, μ) and never recomputed from them: that sum cancels when δ is small,
whereas its rounding, left in place, only perturbs q in the last digit.
"""

import numpy as np
from numba import njit

from ._dual_steps import FEASIBLE, exact_length, newton_direction
from ._errors import InfeasibleError, NumericalError
from ._fixed_point import whitened_block
from ._labels import Array, Positions
from ._problem import Answer, Problem
from ._risk import FactorModel
from ._solution import NO_MULTIPLIERS, Start

_MAX_STEPS = 400
_SOLVED, _INFEASIBLE, _STALLED = range(3)
_START, _END, _DELTA, _SIGNS = range(4)  # the rows of `pieces`; the signs take two


def solve_by_theta(problem: Problem, start: Start | None) -> Answer:
    risk = problem.risk
    assert isinstance(risk, FactorModel)
    weights, multipliers = start or (np.zeros(len(risk)), NO_MULTIPLIERS)
    x, multipliers, steps, status = dual_newton(
        risk._kernel_loadings(), risk._delta, *problem[1:], weights, multipliers
    )
    if status == _INFEASIBLE:
        raise InfeasibleError("the constraints cannot all hold")
    if status == _STALLED:
        raise NumericalError(f"Newton's method in θ stalled after {steps} steps")
    return Answer(x, multipliers, steps)


@njit(cache=True, nogil=True)
def cut_into_pieces(
    delta: Array, lower: Array, upper: Array, anchor: Array, costs: Array, limits: Array
) -> tuple[Positions, Array]:
    """Each piece's asset; its start, end and δ, and the signs of x - anchor and of x on it."""
    turnover, gross = limits[-2] < np.inf, limits[-1] < np.inf
    asset, pieces = np.empty(3 * len(delta), np.int64), np.empty((5, 3 * len(delta)))
    count = 0
    for i in range(len(delta)):
        start = lower[i]
        while start < upper[i]:
            end = upper[i]
            if start < anchor[i] < end and (turnover or costs[i] > 0.0):
                end = anchor[i]
            if start < 0.0 < end and gross:
                end = 0.0
            asset[count] = i
            pieces[_START, count], pieces[_END, count], pieces[_DELTA, count] = start, end, delta[i]
            pieces[_SIGNS, count] = 1.0 if start >= anchor[i] else -1.0
            pieces[_SIGNS + 1, count] = 1.0 if start >= 0.0 else -1.0
            count += 1
            start = end
    return asset[:count], pieces


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def pull(
    B: Array, rows: Array, asset: Positions, pieces: Array, theta: Array, mu: Array, noise: float
) -> Array:
    """(vᵀμ - bᵀθ) / δ for each piece, or 0 where the numerator is mere noise."""
    loaded = np.dot(B, theta)
    for j in range(len(rows)):
        if mu[j] != 0.0:
            factor = mu[j]
            for i in range(len(loaded)):
                loaded[i] -= factor * rows[j, i]
    result = np.empty(len(asset))
    turnover, gross = mu[-2], mu[-1]
    for s in range(len(asset)):
        result[s] = loaded[np.uint64(asset[s])]
    for s in range(len(asset)):
        total = turnover * pieces[_SIGNS, s] + gross * pieces[_SIGNS + 1, s] - result[s]
        result[s] = (total if abs(total) > noise else 0.0) / pieces[_DELTA, s]
    return result


@njit(cache=True, nogil=True)
def clip_to_pieces(
    w: Array, asset: Positions, pieces: Array, lower: Array
) -> tuple[Array, Positions]:
    """The weights, and the pieces that are free: those that hold their w."""
    x, free = lower.copy(), np.empty(len(w), np.int64)
    count = 0
    for s in range(len(w)):
        if w[s] >= pieces[_START, s]:
            x[asset[s]] = min(w[s], pieces[_END, s])
            free[count] = s
            count += w[s] < pieces[_END, s]
    return x, free[:count]


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def row_values(rows: Array, anchor: Array, x: Array) -> Array:
    """rows x, then Σ|x - anchor| and Σ|x|."""
    values = np.empty(len(rows) + 2)
    for j in range(len(rows)):
        total = 0.0
        for i in range(len(x)):
            total += rows[j, i] * x[i]
        values[j] = total
    turnover = gross = 0.0
    for i in range(len(x)):
        turnover += abs(x[i] - anchor[i])
        gross += abs(x[i])
    values[-2], values[-1] = turnover, gross
    return values


@njit(cache=True, nogil=True)
def row_size(rows: Array, j: int) -> float:
    """The largest coefficient of row j, the unit in which a miss of its limits is measured."""
    size = 0.0
    if j < len(rows):
        for i in range(rows.shape[1]):
            if abs(rows[j, i]) > size:
                size = abs(rows[j, i])
    return size if size > 0.0 else 1.0


@njit(cache=True, nogil=True)
def all_limits(
    row_lower: Array, row_upper: Array, turnover: float, gross: float
) -> tuple[Array, Array]:
    """The limits on `row_values`."""
    floor, ceiling = np.empty(len(row_lower) + 2), np.empty(len(row_lower) + 2)
    for j in range(len(row_lower)):
        floor[j], ceiling[j] = row_lower[j], row_upper[j]
    floor[-2], floor[-1], ceiling[-2], ceiling[-1] = -np.inf, -np.inf, turnover, gross
    return floor, ceiling


@njit(cache=True, nogil=True, error_model="numpy")
def working_rows(
    rows: Array, values: Array, floor: Array, ceiling: Array, mu: Array, size: Array
) -> tuple[Positions, Array, Array, Array]:
    """The rows with a multiplier or a violation; their misses, multipliers and sides.

    Each is scaled by its `size`, which is filled in when first needed. The side is the sign that
    the multiplier must keep, or 0 for an equality.
    """
    m = len(mu)
    working, miss, scaled, side = np.empty(m, np.int64), np.empty(m), np.empty(m), np.empty(m)
    count = 0
    for j in range(m):
        below = mu[j] > 0.0 or (mu[j] == 0.0 and values[j] < floor[j])
        if below or mu[j] < 0.0 or values[j] > ceiling[j] or floor[j] == ceiling[j]:
            if size[j] == 0.0:
                size[j] = row_size(rows, j)
            working[count], scaled[count] = j, mu[j] * size[j]
            miss[count] = ((floor[j] if below else ceiling[j]) - values[j]) / size[j]
            side[count] = 0.0 if floor[j] == ceiling[j] else 1.0 if below else -1.0
            count += 1
    return working[:count], miss[:count], scaled[:count], side[:count]


@njit(cache=True, nogil=True, error_model="numpy")
def free_block(
    B: Array,
    delta: Array,
    rows: Array,
    asset: Positions,
    pieces: Array,
    free: Positions,
    working: Positions,
    size: Array,
) -> tuple[Array, Array, Array]:
    """W and L of `whitened_block` on the free pieces, and U = Δ^-½ v on the working rows."""
    held = np.empty(len(free), np.int64)
    for c in range(len(free)):
        held[c] = asset[free[c]]
    W, root, L = whitened_block(B, delta, held)
    U = np.empty((len(working), len(free)))
    for row in range(len(working)):
        j = working[row]
        for c in range(len(free)):
            entry = rows[j, held[c]] if j < len(rows) else pieces[_SIGNS + j - len(rows), free[c]]
            U[row, c] = entry * root[c] / size[j]
    return W, L, U


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def theta_drift(B: Array, delta: Array, x: Array, theta: Array) -> tuple[Array, float]:
    """Bᵀx - θ, and its length as a share of the volatility."""
    drift = np.dot(x, B)
    length, variance = 0.0, 1e-300
    for c in range(len(drift)):
        variance += drift[c] * drift[c]
        drift[c] -= theta[c]
        length += drift[c] * drift[c]
    for i in range(len(x)):
        variance += delta[i] * x[i] * x[i]
    return drift, np.sqrt(length / variance)


@njit(cache=True, nogil=True, error_model="numpy")
def dual_newton(
    B: Array,
    delta: Array,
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
    start: Array,
    start_multipliers: Array,
) -> tuple[Array, Array, int, int]:
    """x, the multipliers, the number of steps and a status, from θ = Bᵀstart.

    The dual's gradient is Bᵀx - θ and each working row's miss. A flat direction along which it
    rises for ever proves that the constraints conflict.
    """
    floor, ceiling = all_limits(row_lower, row_upper, turnover, gross)
    m = len(floor)
    theta, mu, size = np.dot(start, B), np.zeros(m), np.zeros(m)
    for j in range(m if len(start_multipliers) == m else 0):
        value = start_multipliers[j] if j < m - 2 else -start_multipliers[j]
        mu[j] = value if abs(floor[j] if value > 0.0 else ceiling[j]) < np.inf else 0.0
    asset, pieces = cut_into_pieces(delta, lower, upper, anchor, costs, ceiling)
    w = pull(B, rows, asset, pieces, theta, mu, 0.0)
    for s in range(len(w)):
        w[s] += (q[asset[s]] - costs[asset[s]] * pieces[_SIGNS, s]) / pieces[_DELTA, s]
    steps, status, last_error = 0, _STALLED, np.inf
    while True:
        x, free = clip_to_pieces(w, asset, pieces, lower)
        values = row_values(rows, anchor, x)
        working, miss, scaled, side = working_rows(rows, values, floor, ceiling, mu, size)
        drift, error = theta_drift(B, delta, x, theta)
        for row in range(len(working)):
            error = max(error, abs(miss[row]) / max(values[-1], 1.0))
        if error < 1e-13 or last_error / 2 < error < 1e-10:
            status = _SOLVED
            break
        if steps == _MAX_STEPS or not error < np.inf:
            break
        steps += 1
        W, L, U = free_block(B, delta, rows, asset, pieces, free, working, size)
        d_theta, d_scaled, reach, flat = newton_direction(W, L, U, drift, miss, scaled, side)
        d_mu, largest = np.zeros(m), 0.0
        descent = np.dot(drift, d_theta) + np.dot(miss, d_scaled)
        for row in range(len(working)):
            d_mu[working[row]] = d_scaled[row] / size[working[row]]
            largest = max(largest, abs(d_scaled[row]))
        dw = pull(B, rows, asset, pieces, d_theta, d_mu, 1e-10 * largest if flat else 0.0)
        if flat:
            # Stopping just short keeps limits that can only just be met from looking infeasible.
            descent -= min(FEASIBLE * largest, descent / 2)
        t = exact_length(w, dw, pieces, descent, np.dot(d_theta, d_theta), reach)
        if not t < np.inf:
            status = _INFEASIBLE if t == np.inf else _STALLED
            break
        if t > (1.0 - 1e-9) * reach or (not flat and error < 1e-10):
            t = reach
        last_error = np.inf if flat else error
        for c in range(len(theta)):
            theta[c] += t * d_theta[c]
        for row in range(len(working)):
            j = working[row]
            moved = mu[j] + t * d_mu[j]
            mu[j] = 0.0 if side[row] != 0.0 and side[row] * moved < 1e-14 * abs(mu[j]) else moved
        for s in range(len(w)):
            w[s] += t * dw[s]
    mu[-2], mu[-1] = abs(mu[-2]), abs(mu[-1])
    return x, mu, steps, status
