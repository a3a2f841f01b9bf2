"""The direction and the length of one Newton step on the dual. See dual.py for the notation."""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..._linalg.arrays import Array
from ..._linalg.short_vectors import inner, largest, substitute
from ..._linalg.woodbury import woodbury_rows
from ..._model.rows import FEASIBLE
from .dual_terms import DELTA, END, START, WorkingRows

# A row depends on earlier ones if eliminating them leaves only this share of its diagonal entry.
_DEPENDENT = 1e-11
# An entry of a flat direction below this share of the largest is rounding, and must not block it.
_NOISE = 1e-11


class Direction(NamedTuple):
    """A Newton step in θ and in the scaled multipliers of the working rows."""

    theta: Array
    mu: Array
    reach: float  # the longest multiple of it that keeps the sign of each multiplier
    flat: bool  # whether the dual has no curvature that way


@njit(cache=True, nogil=True, error_model="numpy")
def solve_or_flat(S: Array, rhs: Array, working: Array) -> tuple[Array, bool]:
    """p with S p = rhs on the working rows; if there is none, p with S p = 0 and rhsᵀp > 0.

    S is semidefinite. In its factors L D Lᵀ, a row that depends on earlier ones gets D = 0.
    """
    m = len(rhs)
    L, D, p = np.zeros((m, m)), np.zeros(m), np.zeros(m)
    flat = False
    for i in range(m):
        if working[i] == 0.0:
            continue
        pivot, p[i] = S[i, i], rhs[i]
        for j in range(i):
            if D[j] > 0.0:
                total = S[i, j]
                for c in range(j):
                    total -= L[i, c] * L[j, c] * D[c]
                L[i, j] = total / D[j]
                pivot -= L[i, j] * total
                p[i] -= L[i, j] * p[j]
        if pivot > _DEPENDENT * S[i, i]:
            D[i] = pivot
        elif abs(p[i]) > FEASIBLE:
            flat = True
        else:
            p[i] = 0.0
    for i in range(m):
        if D[i] > 0.0:
            p[i] = 0.0 if flat else p[i] / D[i]
    for i in range(m - 1, -1, -1):
        for j in range(i):
            p[j] -= L[i, j] * p[i]
    return p, flat


@njit(cache=True, nogil=True, error_model="numpy")
def multiplier_step(S: Array, rhs: Array, mu: Array, side: Array) -> tuple[Array, float, bool]:
    """d that lowers ½dᵀSd - rhsᵀd while side·(μ + d) ≥ 0, the longest step, and whether S d = 0.

    A multiplier that reaches zero stays there, and the others are solved for again.
    """
    m = len(rhs)
    d, working, left = np.zeros(m), np.ones(m), rhs.copy()
    moved = False
    while True:
        p, flat = solve_or_flat(S, left, working)
        if flat and moved:
            return d, 1.0, False
        reach, blocker, noise = np.inf if flat else 1.0, -1, _NOISE * largest(p)
        for j in range(m):
            if flat and abs(p[j]) < noise:
                p[j] = 0.0
            if side[j] * p[j] < 0.0 and -(mu[j] + d[j]) / p[j] < reach:
                reach, blocker = max(-(mu[j] + d[j]) / p[j], 0.0), j
        if flat and reach > 0.0:
            return p, reach, True
        moved = moved or reach > 0.0
        for i in range(m):
            d[i] += reach * p[i]
            for j in range(m):
                left[i] -= reach * S[i, j] * p[j]
        if blocker < 0:
            return d, 1.0, False
        d[blocker], working[blocker] = -mu[blocker], 0.0


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def newton_direction(W: Array, L: Array, U: Array, drift: Array, active: WorkingRows) -> Direction:
    """Newton's direction on the free pieces and the working rows. U's last row is scratch.

    With Z and Θ from `woodbury_rows` and drift = Bᵀx - θ, eliminating θ leaves
    (Z Zᵀ + Θ Θᵀ) dμ = miss + Θ drift, and then dθ = (I + WᵀW)⁻¹drift + Θᵀdμ.
    """
    m, k = len(active.miss), len(drift)
    for c in range(len(W)):
        U[m, c] = inner(W[c], drift)
    Z, Theta = woodbury_rows(W, L, U)
    S, rhs = np.empty((m, m)), np.empty(m)
    for i in range(m):
        rhs[i] = active.miss[i] + inner(Theta[i], drift)
        for j in range(i + 1):
            S[i, j] = S[j, i] = inner(Z[i], Z[j]) + inner(Theta[i], Theta[j])
    d_mu, reach, flat = multiplier_step(S, rhs, active.mu, active.side)
    if flat:
        return Direction(theta=np.zeros(k), mu=d_mu, reach=reach, flat=flat)
    d_theta = drift.copy()
    if k < len(W):
        substitute(L, d_theta)  # Woodbury's difference below would lose all digits to a small Δ
    else:
        for c in range(k):
            d_theta[c] -= Theta[m, c]
    for c in range(k):
        for j in range(m):
            d_theta[c] += Theta[j, c] * d_mu[j]
    return Direction(theta=d_theta, mu=d_mu, reach=reach, flat=flat)


@njit(cache=True, nogil=True, error_model="numpy")
def exact_length(
    w: Array, dw: Array, pieces: Array, descent: float, curvature: float, reach: float
) -> float:
    """The t ≤ reach at which curvature·t + Σ δ dw (clip(w + t dw) - clip(w)) = descent.

    Each piece adds curvature between the times when it enters and leaves its interval. Bisecting
    among those times, and dropping the pieces that are settled, takes linear time.

    The length is infinite if the dual rises for ever, and is not a number if those times are not.
    """
    ramps = np.empty((len(w), 3))
    count = 0
    for s in range(len(w)):
        start, end = pieces[START, s], pieces[END, s]
        to = w[s] + reach * dw[s]
        if dw[s] == 0.0 or max(w[s], to) <= start or min(w[s], to) >= end:
            continue
        first, second = (start - w[s]) / dw[s], (end - w[s]) / dw[s]
        enter, leave = max(min(first, second), 0.0), max(first, second)
        bend = pieces[DELTA, s] * dw[s] * dw[s]
        if enter + descent / bend <= leave:
            reach = min(reach, enter + descent / bend)
        ramps[count, 0], ramps[count, 1], ramps[count, 2] = enter, leave, bend
        count += 1
    low = 0.0
    while True:
        kept = 0
        for s in range(count):
            enter, leave, bend = ramps[s, 0], ramps[s, 1], ramps[s, 2]
            if leave <= low:
                descent -= bend * (leave - enter)
            elif enter <= low and leave >= reach:
                curvature += bend
                descent += bend * enter
            elif enter < reach:
                ramps[kept, 0], ramps[kept, 1], ramps[kept, 2] = enter, leave, bend
                kept += 1
        count = kept
        if count == 0:
            return max(low, min(descent / curvature, reach)) if descent > 0.0 else low
        t = ramps[count // 2, 0] if ramps[count // 2, 0] > low else ramps[count // 2, 1]
        rise = curvature * t
        for s in range(count):
            rise += ramps[s, 2] * max(min(t, ramps[s, 1]) - ramps[s, 0], 0.0)
        if rise < descent:
            low = t
        elif t < reach:
            reach = t
        else:
            return np.nan


@njit(cache=True, nogil=True)
def greatest_rise(w: Array, dw: Array, pieces: Array) -> float:
    """Σ δ dw (clip(w + t dw) - clip(w)) as t → ∞: all that the weights can do along dw."""
    rise = 0.0
    for s in range(len(w)):
        if dw[s] != 0.0:
            now = min(max(w[s], pieces[START, s]), pieces[END, s])
            rise += pieces[DELTA, s] * dw[s] * (pieces[END if dw[s] > 0.0 else START, s] - now)
    return rise
