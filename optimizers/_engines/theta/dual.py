"""Any `Problem` under a factor model, by Newton's method on its dual in θ and the multipliers μ.

Given θ and μ, the assets no longer affect one another, and each weight follows from a formula. So
the search runs over a few factors and rows, and not over thousands of weights.

Each weight's range is cut at its anchor and at zero into pieces, on which |x - anchor| and |x| are
linear. Turnover and gross exposure are then two more rows. With v a piece's column of the rows,

    w = (q - bᵀθ + vᵀμ - cost·sign) / δ,  and the weight is w clipped to the piece.

`w` is moved along with (θ, μ), because that sum cancels when δ is small, whereas its rounding, left
in place, only perturbs q in the last digit. It is computed afresh only after a far excursion.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..._errors import ConflictError, NumericalError
from ..._linalg.arrays import Array
from ..._linalg.rounding import roundings
from ..._linalg.short_vectors import exposure, inner, largest
from ..._model.problem import Answer, Problem
from ..._model.risk import FactorModel, identity
from ..._model.rows import FEASIBLE, all_limits, row_values
from ..._model.solution import Start
from .dual_steps import exact_length, greatest_rise, newton_direction
from .dual_terms import (
    clip_to_pieces,
    cut_into_pieces,
    extend_free_pieces,
    free_block,
    pattern_of,
    pull,
    theta_drift,
    unclipped,
    working_rows,
)

# What is left of a sum of rows that should cancel, as a share of the largest multiplier.
_NOISE = 1e-10
# The error is θ's drift as a share of the volatility, or a row's miss as a share of the gross
# exposure. Below this, it is rounding.
_CONVERGED = roundings(500)
# Below this, steps are taken in full, and an error that no longer halves is accepted.
_NEARLY_CONVERGED = 1e-10
# If w has been this many times its final size, it has lost three digits and is computed afresh.
_FAR_EXCURSION = 1e3
# A step that falls short of the longest by this share goes all the way, so that the multiplier that
# limits it becomes exactly zero.
_ALMOST_REACHED = 1e-9
# A multiplier that a step cuts to this share of itself is zero.
_VANISHED = roundings(50)

_MAX_STEPS, _STEPS_PER_ROW, _PATIENCE = 300, 10, 12
_SOLVED, _INFEASIBLE, _STALLED = range(3)


class _Outcome(NamedTuple):
    x: Array
    multipliers: Array
    steps: int
    status: int


def solve_by_theta(problem: Problem, start: Start | None) -> Answer:
    """The optimum and its multipliers. The problem's risk must have a factor form."""
    model = problem.risk.factor_form()
    assert model is not None
    found = _run_newton(model, problem, start)
    if found.status == _SOLVED:
        return Answer(found.x, found.multipliers, found.steps)
    if found.status == _INFEASIBLE and not _has_room(problem, model):
        raise ConflictError("the constraints cannot all hold")
    raise NumericalError(f"Newton's method in θ stalled after {found.steps} steps")


def _run_newton(model: FactorModel, problem: Problem, start: Start | None) -> _Outcome:
    start = start or Start(np.zeros(len(model)))
    # numba takes and returns plain values faster than named tuples, and every solve comes here.
    return _Outcome._make(
        dual_newton(
            model.kernel_loadings(),
            model.delta,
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
            start=start.weights,
            start_multipliers=start.multipliers,
        )
    )


def _has_room(problem: Problem, risk: FactorModel) -> bool:
    """A second opinion on a conflict, with Σ = I and no linear terms.

    Rounding can fake a proof where Δ spans many orders, or where q dwarfs it.
    """
    size = len(risk)
    if not (risk.B.size or np.ptp(risk.delta) or problem.q.any() or problem.costs.any()):
        return False  # that was the first opinion
    zeros = np.zeros(size)
    bare = problem._replace(q=zeros, costs=zeros)
    return _run_newton(identity(size), bare, None).status == _SOLVED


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
    """The fields of `_Outcome`, in order, starting from θ = Bᵀstart.

    The dual's gradient is Bᵀx - θ and each working row's miss. A flat direction along which it
    rises for ever proves that the constraints conflict. The first step is guided: it frees the
    pieces that are free in `start`, unless trading is dear and the holdings have drifted since.
    """
    floor, ceiling = all_limits(row_lower, row_upper, turnover, gross)
    m = len(floor)
    mu, size = np.zeros(m), np.zeros(m)
    theta = exposure(B, start)
    for j in range(m if len(start_multipliers) == m else 0):
        value = start_multipliers[j] if j < m - 2 else -start_multipliers[j]
        mu[j] = value if abs(floor[j] if value > 0.0 else ceiling[j]) < np.inf else 0.0
    asset, pieces = cut_into_pieces(delta, lower, upper, anchor, costs, ceiling)
    w = unclipped(B, q, rows, costs, asset, pieces, theta, mu)
    seen, anchored = pattern_of(start, asset, pieces, anchor)
    guided = inner(start, start) > 0.0 and (anchored or (mu[-2] == 0 and inner(costs, costs) == 0))
    steps, status, last_error, peak = 0, _STALLED, np.inf, 0.0
    while True:
        x, free = clip_to_pieces(seen if guided else w, asset, pieces, lower)
        values = row_values(rows, anchor, x)
        active = working_rows(rows, values, floor, ceiling, mu, size)
        working, miss = active.positions, active.miss
        drift, error = theta_drift(B, delta, x, theta)
        for row in range(len(working)):
            error = max(error, abs(miss[row]) / max(values[-1], 1.0))
        if not guided and (error < _CONVERGED or last_error / 2 < error < _NEARLY_CONVERGED):
            if peak < _FAR_EXCURSION * max(largest(w), 1.0):
                status = _SOLVED
                break
            w = unclipped(B, q, rows, costs, asset, pieces, theta, mu)
            last_error, peak = np.inf, 0.0
            continue
        if steps == _MAX_STEPS + _STEPS_PER_ROW * m or not error < np.inf:
            break
        if steps >= _PATIENCE:
            # Multipliers that zigzag off to infinity are themselves the direction of the proof.
            length = largest(active.mu)
            dw = pull(B, rows, asset, pieces, np.zeros(len(theta)), mu, _NOISE * length)
            if greatest_rise(w, dw, pieces) < inner(miss, active.mu) - FEASIBLE * length:
                status = _INFEASIBLE
                break
        steps, peak = steps + 1, max(peak, largest(w))
        W, L, U = free_block(B, delta, rows, asset, pieces, free, working, size)
        if guided:
            extend_free_pieces(W, U, w, seen, pieces, free, drift, miss)
        direction = newton_direction(W, L, U, drift, active)
        d_theta, d_scaled = direction.theta, direction.mu
        reach, flat = direction.reach, direction.flat
        d_mu, length = np.zeros(m), largest(d_scaled)
        descent = inner(drift, d_theta) + inner(miss, d_scaled)
        for row in range(len(working)):
            d_mu[working[row]] = d_scaled[row] / size[working[row]]
        dw = pull(B, rows, asset, pieces, d_theta, d_mu, _NOISE * length if flat else 0.0)
        if flat:
            # Stopping just short keeps limits that can only just be met from looking infeasible.
            descent -= min(FEASIBLE * length, descent / 2)
        if guided:
            t = 0.0 if flat else 1.0
        else:
            t = exact_length(w, dw, pieces, descent, inner(d_theta, d_theta), reach)
        if not t < np.inf:
            proven = flat and reach == np.inf and greatest_rise(w, dw, pieces) < descent
            status = _INFEASIBLE if proven else _STALLED
            break
        if t > (1.0 - _ALMOST_REACHED) * reach or (not flat and error < _NEARLY_CONVERGED):
            t = reach
        last_error, guided = np.inf if flat or guided else error, False
        for c in range(len(theta)):
            theta[c] += t * d_theta[c]
        for row in range(len(working)):
            j, side = working[row], active.side[row]
            moved = mu[j] + t * d_mu[j]
            mu[j] = 0.0 if side != 0.0 and side * moved < _VANISHED * abs(mu[j]) else moved
        for s in range(len(w)):
            w[s] += t * dw[s]
    mu[-2], mu[-1] = abs(mu[-2]), abs(mu[-1])
    return x, mu, steps, status
