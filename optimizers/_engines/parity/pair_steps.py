"""The decomposition method of Cassioli et al., compiled, for f(x, θ) = Σ (xᵢ(Σx)ᵢ - βᵢθ)².

Each step sets θ to its closed form and moves weight along the most violating pair. Along a pair,
f changes by the quartic φ(t) = -t + p t² + q t³ + r t⁴, in units of its first slope.
"""

import math

import numpy as np
from numba import njit

from ..._linalg.arrays import Array
from ..._linalg.rounding import roundings
from ..._linalg.simplex import most_violating_pair, transfer
from ..._model.risk import Risk

# A root is found once Newton's step changes it by less than this share of itself.
_STEP_ACCURACY = roundings(5)

ARMIJO_SHARE = 0.25  # of the decrease that the slope promises
_NO_DIAGONAL: Array = np.empty(0)


def as_arrays(risk: Risk) -> tuple[Array, Array]:
    """B and δ, or the matrix and an empty δ, so that one kernel serves both forms."""
    if (model := risk.factor_form()) is not None:
        return model.kernel_loadings(), model.delta
    return risk.dense(), _NO_DIAGONAL


@njit(cache=True, nogil=True)
def times(M: Array, delta: Array, v: Array) -> Array:
    """Σv."""
    product: Array = np.dot(M, np.dot(v, M) if len(delta) else v)
    for i in range(len(delta)):
        product[i] += delta[i] * v[i]
    return product


@njit(cache=True, nogil=True)
def times_pair(M: Array, delta: Array, fall: int, rise: int) -> Array:
    """Σd, for d = e_rise - e_fall."""
    product = np.empty(M.shape[1])
    for j in range(len(product)):
        product[j] = M[rise, j] - M[fall, j]
    if len(delta):
        product = np.dot(M, product)
        product[rise] += delta[rise]
        product[fall] -= delta[fall]
    return product


@njit(cache=True, nogil=True, error_model="numpy")
def deviations(
    M: Array, delta: Array, beta: Array, x: Array, marginal: Array
) -> tuple[Array, Array, float]:
    """With cᵢ = xᵢ(Σx)ᵢ and θ = βᵀc / βᵀβ: e = c - βθ, ½∇f = e∘Σx + Σ(e∘x), and cᵀc."""
    e, weighted = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        e[i] = x[i] * marginal[i]
    size, theta = np.dot(e, e), np.dot(beta, e) / np.dot(beta, beta)
    for i in range(len(x)):
        e[i] -= beta[i] * theta
        weighted[i] = e[i] * x[i]
    gradient = times(M, delta, weighted)
    for i in range(len(x)):
        gradient[i] += e[i] * marginal[i]
    return e, gradient, size


@njit(cache=True, nogil=True)
def quartic(p: float, q: float, r: float, t: float) -> float:
    """φ(t)."""
    return t * (-1.0 + t * (p + t * (q + t * r)))


@njit(cache=True, nogil=True, error_model="numpy")
def rising_root(p: float, q: float, r: float, low: float, high: float) -> float:
    """The minimiser of φ on a stretch where it is convex, by bracketed Newton on φ'."""
    t = low
    for _ in range(100):
        slope = -1.0 + t * (2.0 * p + t * (3.0 * q + t * 4.0 * r))
        if slope > 0.0:
            high = t
        else:
            low = t
        following = t - slope / (2.0 * p + t * (6.0 * q + t * 12.0 * r))
        if abs(following - t) <= _STEP_ACCURACY * t or low == high:
            break
        t = following if low < following < high else (low + high) / 2
    return t


@njit(cache=True, nogil=True, error_model="numpy")
def quartic_minimiser(p: float, q: float, r: float, limit: float) -> float:
    """The global minimiser of φ on [0, limit]. As r ≥ 0, φ is concave on one stretch at most."""
    first = second = limit
    discriminant = 9.0 * q * q - 24.0 * p * r
    if r > 0.0 and discriminant > 0.0:
        large = -3.0 * q - math.copysign(math.sqrt(discriminant), q)
        one, other = large / (12.0 * r), 2.0 * p / large
        first = min(max(min(one, other), 0.0), limit)
        second = min(max(one, other, 0.0), limit)
    best = limit
    for t in (rising_root(p, q, r, 0.0, first), rising_root(p, q, r, second, limit)):
        if quartic(p, q, r, t) < quartic(p, q, r, best):
            best = t
    return best


@njit(cache=True, nogil=True)
def armijo_step(p: float, q: float, r: float, limit: float) -> float:
    """The first of limit, limit/2, ... with φ(t) ≤ -γt."""
    t = limit
    while quartic(p, q, r, t) > -ARMIJO_SHARE * t:
        t /= 2
    return t


@njit(cache=True, nogil=True, error_model="numpy")
def pair_quartic(
    x: Array, marginal: Array, e: Array, along: Array, fall: int, rise: int
) -> tuple[float, float, float]:
    """The terms in t², t³ and t⁴ of ‖e + t a + t² b‖², with a = d∘Σx + x∘Σd and b = d∘Σd."""
    a = np.empty(len(x))
    for i in range(len(x)):
        a[i] = x[i] * along[i]
    a[rise] += marginal[rise]
    a[fall] -= marginal[fall]
    return (
        np.dot(a, a) + 2.0 * (e[rise] * along[rise] - e[fall] * along[fall]),
        2.0 * (a[rise] * along[rise] - a[fall] * along[fall]),
        along[rise] ** 2 + along[fall] ** 2,
    )


@njit(cache=True, nogil=True, error_model="numpy")
def pair_steps(
    M: Array,
    delta: Array,
    beta: Array,
    lower: Array,
    upper: Array,
    x: Array,
    exact: bool,
    tolerance: float,
    most: int,
) -> int:
    """Improve x in place until the violation is below tolerance × cᵀc; give the number of steps."""
    marginal = times(M, delta, x)
    for steps in range(most):
        e, gradient, size = deviations(M, delta, beta, x, marginal)
        fall, rise, violation = most_violating_pair(gradient, x, lower, upper)
        slope = 2.0 * violation
        if not slope > tolerance * size:
            return steps
        along = times_pair(M, delta, fall, rise)
        p, q, r = pair_quartic(x, marginal, e, along, fall, rise)
        p, q, r = p / slope, q / slope, r / slope
        limit = min(x[fall] - lower[fall], upper[rise] - x[rise])
        t = quartic_minimiser(p, q, r, limit) if exact else armijo_step(p, q, r, limit)
        transfer(x, fall, rise, t, lower, upper)
        for i in range(len(x)):
            marginal[i] += t * along[i]
    return most
