"""Risk budgets β without bounds: the minimiser of the convex ½xᵀΣx - Σ βᵢ log xᵢ.

There xᵢ(Σx)ᵢ = βᵢ. With few factors, Newton's method runs in θ = Bᵀx. Otherwise, and to mend what
rounding leaves when Δ is small, it runs in x, from products with Σ alone.
"""

import math
from functools import partial

import numpy as np
from numba import njit

from ..._errors import InfeasibleError, NumericalError
from ..._linalg.arrays import Array
from ..._linalg.rounding import roundings
from ..._linalg.short_vectors import cholesky_solve, positive
from ..._linalg.woodbury import whitened_block
from ..._model.risk import Risk
from .conjugate_gradients import Product, conjugate_gradients
from .pair_steps import as_arrays

# Newton's decrement is the square of the error in θ, where the variance is 1. Below this, θ has
# nine digits, and the last step doubles them.
_LEAST_DECREMENT = 1e-18
# The slope at the end of a step may be uphill by this share of the slope at its start.
_OVERSHOOT = 0.1
# A step in θ cut to this share of its length has met rounding, and the method in x takes over.
_SHORTEST_STEP = 1e-11
# A guessed weight below this share of the largest is an asset that was not held.
_HELD = 1e-12
# Such an asset starts at up to this share of the largest, since log x needs x > 0.
_NEWCOMER = 1e-3
# A variance below this share of what it would be with no diversification is rounding.
_RISKLESS = roundings(500)
# The error is a risk contribution's miss as a share of its budget. Below this, it is rounding.
_CONVERGED = roundings(500)
# With a KKT residual below this, an error that no longer halves is accepted.
_NEARLY_CONVERGED = 1e-10
# With a larger error, a sweep over the assets comes before Newton's step.
_FAR = 0.1
# A step is solved for to a relative accuracy equal to the error, but never more roughly than this,
_ROUGHEST = 0.01
# and never more finely than it takes to bring the error down to this.
_FINEST = roundings(50)
# A step must gain this share of what its slope promises (Armijo's rule).
_ENOUGH_DESCENT = 1e-4

_MAX_STEPS = 200
_FEW_FACTORS = 40  # beyond this, the Hessian in θ costs more than conjugate gradients in x


@njit(cache=True, nogil=True, error_model="numpy")
def positive_root(a: float, g: float, beta: float) -> float:
    """The x > 0 with a x² + g x = β, in the form that does not cancel.

    The usual formula, (√(g² + 4aβ) - g) / 2a, subtracts two nearly equal numbers when g is large
    and positive. Multiplying above and below by their sum gives the same root with no subtraction.
    """
    root = math.sqrt(g * g + 4.0 * a * beta)
    return 2.0 * beta / (root + g) if g > 0.0 else (root - g) / (2.0 * a)


@njit(cache=True, nogil=True, error_model="numpy")
def weights_at(B: Array, delta: Array, beta: Array, theta: Array) -> tuple[Array, Array]:
    """x(θ), with δᵢxᵢ² + bᵢᵀθ xᵢ = βᵢ, and the dual gradient θ - Bᵀx."""
    x = np.dot(B, theta)
    for i in range(len(x)):
        x[i] = positive_root(delta[i], x[i], beta[i])
    gradient = np.dot(x, B)
    for j in range(len(theta)):
        gradient[j] = theta[j] - gradient[j]
    return x, gradient


@njit(cache=True, nogil=True, error_model="numpy")
def newton_in_theta(B: Array, delta: Array, beta: Array, theta: Array) -> tuple[Array, int]:
    """Solve θ = Bᵀx(θ). The Hessian is I + Σ bᵢbᵢᵀ / (δᵢ + βᵢ/xᵢ²).

    A step is halved until the slope at its end shows that it has not gone far past the minimum.
    """
    x, gradient = weights_at(B, delta, beta, theta)
    curvature, everyone = np.empty(len(x)), positive(delta)
    for steps in range(1, _MAX_STEPS):
        for i in range(len(x)):
            curvature[i] = delta[i] + beta[i] / (x[i] * x[i])
        step = cholesky_solve(whitened_block(B, curvature, everyone)[2], gradient)
        decrement, trial, t = np.dot(step, gradient), theta.copy(), 1.0
        for _ in range(40):
            for j in range(len(theta)):
                trial[j] = theta[j] - t * step[j]
            x, gradient = weights_at(B, delta, beta, trial)
            if decrement < _LEAST_DECREMENT or np.dot(step, gradient) > -_OVERSHOOT * decrement:
                break
            t /= 2
        theta = trial
        if decrement < _LEAST_DECREMENT or t < _SHORTEST_STEP:
            return x, steps
    return x, _MAX_STEPS


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def coordinate_sweep(M: Array, delta: Array, diagonal: Array, beta: Array, x: Array) -> None:
    """Minimise over each xᵢ in turn, in place. Σ is as `as_arrays` gives it."""
    exposure = np.dot(x, M) if len(delta) else x
    for i in range(len(x)):
        marginal = delta[i] * x[i] if len(delta) else 0.0
        for j in range(len(exposure)):
            marginal += M[i, j] * exposure[j]
        best = positive_root(diagonal[i], marginal - diagonal[i] * x[i], beta[i])
        if len(delta):
            move = best - x[i]
            for j in range(len(exposure)):
                exposure[j] += move * M[i, j]
        x[i] = best


def convex_parity(risk: Risk, beta: Array, guess: Array | None) -> tuple[Array, int, float]:
    """The weights, the number of steps and the KKT residual, for β > 0 with Σβ = 1."""
    diagonal = risk.diagonal()
    x = np.sqrt(beta / diagonal)
    if guess is not None:
        x = np.where(guess > _HELD * guess.max(), guess / guess.max(), _NEWCOMER * x / x.max())
    steps, model = 0, risk.factor_form()
    if model is not None and 0 < model.B.shape[1] <= min(_FEW_FACTORS, len(x) - 1):
        theta = x @ model.B / math.sqrt(risk.quadratic(x))
        x, steps = newton_in_theta(model.B, model.delta, beta, theta)
    x, further, residual = _newton_in_weights(risk, diagonal, beta, x)
    return x / x.sum(), steps + further, residual


def require_risk(variance: float, undiversified: float) -> None:
    """`undiversified` is Σ σᵢxᵢ, the volatility if every correlation were 1."""
    if not variance > _RISKLESS * undiversified**2:
        raise InfeasibleError(
            "the covariance is singular and some long-only portfolio has no risk, so risk cannot "
            "be shared out; use a longer window, a factor model or shrinkage, or drop an asset "
            "that exactly hedges others"
        )


def _newton_in_weights(
    risk: Risk, diagonal: Array, beta: Array, x: Array
) -> tuple[Array, int, float]:
    times, volatility, last = _product(risk), np.sqrt(diagonal), math.inf
    for steps in range(_MAX_STEPS):
        marginal = times(x)
        variance = float(x @ marginal)
        require_risk(variance, float(volatility @ x))
        x, marginal = x / math.sqrt(variance), marginal / math.sqrt(variance)
        error = np.abs(x * marginal / beta - 1).max()
        residual = float((np.abs(marginal - beta / x) / volatility).max())
        if error < _CONVERGED or (residual < _NEARLY_CONVERGED and error > last / 2):
            return x, steps, residual
        if error > min(_FAR, last / 2):
            # Newton's steps hardly feel an asset with a tiny budget; a sweep places it exactly.
            coordinate_sweep(*as_arrays(risk), diagonal, beta, x)
            marginal = times(x)
        accuracy, last = min(_ROUGHEST, max(error, _FINEST / error)), error
        x = _newton_step(times, diagonal, beta, x, marginal, accuracy)
    raise NumericalError(
        f"risk parity stopped with a KKT residual of {residual:.1e}: the covariance is too close "
        "to singular; use a longer window, a factor model or shrinkage"
    )


def _product(risk: Risk) -> Product:
    """v -> Σv. The symmetric routine reads only half of a dense matrix."""
    if risk.factor_form() is not None:
        return risk.times
    from scipy.linalg.blas import dsymv

    return partial(dsymv, 1.0, risk.dense().T)


def _newton_step(
    times: Product, diagonal: Array, beta: Array, x: Array, marginal: Array, accuracy: float
) -> Array:
    gradient, barrier = marginal - beta / x, beta / x**2
    direction = conjugate_gradients(
        lambda v: times(v) + barrier * v, gradient, 1 / (diagonal + barrier), accuracy
    )
    if direction is None:
        return x
    for _ in range(40):
        # A falling weight follows x / (1 - d/x), which has the same tangent and stays positive.
        move = direction / (1 - np.minimum(direction / x, 0))
        change = move @ (marginal + times(move) / 2) - beta @ np.log1p(move / x)
        if change <= _ENOUGH_DESCENT * (gradient @ direction):
            return np.asarray(x + move)
        direction /= 2
    return x
