"""Minimum variance under a factor model, as the fixed point θ = C(θ)⁻¹ b(θ).

With the slack sᵢ = 1 - bᵢᵀθ, the long-only weights are proportional to y = s₊ / δ. The fixed-point
step is Newton's step for the strongly convex F(θ) = ½‖θ‖² + ½ Σ (sᵢ)₊² / δᵢ, so a line search on F
makes it converge from any start.
"""

import numpy as np
from numba import njit

from ..._linalg.arrays import Array, Positions
from ..._linalg.rounding import roundings
from ..._linalg.short_vectors import exposure, inner, largest, loaded, positive
from ..._linalg.woodbury import whitened_block, woodbury_solve
from .shortlist import shortlist

# A slack this small is zero: the asset may count as held or not. Slacks are of the order of 1.
_TIE = roundings(500)
# Refinement ends when each entry of Σy is this close to 1.
_REFINED = roundings(50)
# The line search ends when t changes by less than this share of itself.
_STEP_ACCURACY = 1e-12
# A full step must bring F below this share of its value, or a line search shortens it.
_ENOUGH_DESCENT = 0.9999

_MAX_STEPS = 500


@njit(cache=True, nogil=True)
def refined_weights(W: Array, root: Array, L: Array, z: Array, held: Positions, n: int) -> Array:
    """y = Σ⁻¹1 on the held assets, refined because 1 - bᵢᵀθ cancels when δᵢ is small.

    Each round measures how far Σy is from 1, solves for that error with the same factors, and adds
    the correction. This recovers the digits that the cancellation lost.
    """
    for _ in range(4):
        residual = np.dot(W, np.dot(z, W))
        worst = 0.0
        for i in range(len(z)):
            residual[i] = root[i] - z[i] - residual[i]
            worst = max(worst, abs(residual[i] / root[i]))
        if worst < _REFINED:
            break
        correction = woodbury_solve(W, L, residual)[0]
        for i in range(len(z)):
            z[i] += correction[i]
    y = np.zeros(n)
    for row in range(len(held)):
        y[held[row]] = z[row] * root[row]
    return y


@njit(cache=True, nogil=True)
def slack_at(B: Array, theta: Array) -> Array:
    """s = 1 - Bθ."""
    slack: Array = loaded(B, theta)
    for i in range(len(slack)):
        slack[i] = 1.0 - slack[i]
    return slack


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def merit(theta: Array, slack: Array, delta: Array) -> float:
    """2F(θ) = ‖θ‖² + Σ (sᵢ)₊² / δᵢ."""
    total = 0.0
    for j in range(len(theta)):
        total += theta[j] * theta[j]
    for i in range(len(slack)):
        total += max(slack[i], 0.0) ** 2 / delta[i]
    return total


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def exact_step(theta: Array, to_theta: Array, slack: Array, to_slack: Array, delta: Array) -> float:
    """The t in [0, 1] that minimises F(θ + t(θ' - θ)), by bracketed Newton on its slope."""
    low, high, t = 0.0, 1.0, 1.0
    for _ in range(100):
        slope = curvature = 0.0
        for j in range(len(theta)):
            move = to_theta[j] - theta[j]
            slope += (theta[j] + t * move) * move
            curvature += move * move
        for i in range(len(slack)):
            move = to_slack[i] - slack[i]
            value = slack[i] + t * move
            weight = (value > 0.0) * move / delta[i]
            slope += weight * value
            curvature += weight * move
        if slope > 0.0:
            high = t
        else:
            low = t
        following = t - slope / curvature
        if not abs(following - t) > _STEP_ACCURACY * t or low == high:
            break
        t = following if low < following < high else (low + high) / 2
    return t


@njit(cache=True, nogil=True)
def is_fixed_point(slack: Array, held: Positions) -> bool:
    """sᵢ ≥ 0 where held and sᵢ ≤ 0 elsewhere, ties allowed."""
    wanted = 0
    for i in range(len(slack)):
        wanted += slack[i] > _TIE
    for asset in held:
        if slack[asset] < -_TIE:
            return False
        wanted -= slack[asset] > _TIE
    return wanted == 0


@njit(cache=True, nogil=True)
def long_only(B: Array, delta: Array, start: Array) -> tuple[Array, int]:
    """y = (1 - Bθ)₊ / δ at the minimum of F, and the number of Newton steps.

    The first step holds the assets that `start` holds, which carries θ into any factor basis.
    If it holds none, the start is cold.
    """
    n, k = B.shape
    theta, slack = np.zeros(k), np.ones(n)
    held, guessing = positive(start), 0
    if len(held) == 0:
        held, guessing = shortlist(B, delta)
    steps = 0
    while True:
        steps += 1
        W, root, L = whitened_block(B, delta, held)
        z, to_theta = woodbury_solve(W, L, root)
        to_slack = slack_at(B, to_theta)
        for row in range(len(held)):
            to_slack[held[row]] = z[row] / root[row]
        if is_fixed_point(to_slack, held) or steps == _MAX_STEPS:
            return refined_weights(W, root, L, z, held, n), guessing + steps
        if steps > 1 and merit(to_theta, to_slack, delta) > _ENOUGH_DESCENT * merit(
            theta, slack, delta
        ):
            t = exact_step(theta, to_theta, slack, to_slack, delta)
            for j in range(k):
                to_theta[j] = theta[j] + t * (to_theta[j] - theta[j])
            for i in range(n):
                to_slack[i] = slack[i] + t * (to_slack[i] - slack[i])
        theta, slack = to_theta, to_slack
        held = positive(slack)


@njit(cache=True, nogil=True)
def long_short(B: Array, delta: Array) -> Array:
    """y = Σ⁻¹1, in closed form."""
    held = positive(delta)
    W, root, L = whitened_block(B, delta, held)
    return refined_weights(W, root, L, woodbury_solve(W, L, root)[0], held, len(delta))


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc"})
def certify(B: Array, delta: Array, y: Array, shorts: bool) -> tuple[float, Array, float]:
    """Scale y in place to x with Σx = 1; give xᵀΣx, θ and the KKT residual.

    The residual is the largest |(Σx)ᵢ / xᵀΣx - 1|, counting only its negative side where xᵢ = 0.
    """
    floor, total, specific = -np.inf if shorts else 0.0, 0.0, 0.0
    for i in range(len(y)):
        y[i] = floor if y[i] < floor else y[i]
        total += y[i]
    for i in range(len(y)):
        y[i] /= total
        specific += delta[i] * y[i] * y[i]
    theta = exposure(B, y)
    variance = specific + inner(theta, theta)
    for j in range(len(theta)):
        theta[j] /= variance
    gaps = slack_at(B, theta)
    for i in range(len(y)):
        gap = gaps[i] - delta[i] * y[i] / variance
        gaps[i] = 0.0 if (gap < 0.0) & (y[i] == floor) else gap
    return variance, theta, largest(gaps) if variance > 0.0 else np.inf
