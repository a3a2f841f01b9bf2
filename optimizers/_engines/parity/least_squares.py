"""A stationary point of Σ (xᵢ(Σx)ᵢ - βᵢθ)² within bounds.

Steps along pairs converge from anywhere, but slowly, and move two weights at a time. So they
alternate with projected Newton steps, which reach the last digits and settle many bounds at once.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._errors import NumericalError
from ..._linalg.arrays import Array
from ..._linalg.rounding import roundings
from ..._linalg.simplex import project, scaled_into
from ..._model.risk import Risk
from ..kkt import TOLERANCE
from .conjugate_gradients import conjugate_gradients
from .pair_steps import as_arrays, deviations, pair_steps

# Steps along pairs stop at this violation, relative to the sum of squared risk contributions. They
# would take too long over the remaining digits.
_PAIR_TOLERANCE = 1e-6
# Other starts are tried if this share of the assets add no risk or hedge the rest.
_STRANDED_SHARE = 0.01
# The KKT residual is relative to the size of the risk contributions. Below this, it is rounding.
_CONVERGED = roundings(5)
# A residual below this that stops falling is all that rounding allows.
_ROUNDING = 1e-10
# Another local minimum must be lower by this share, so that rounding does not choose among them.
_CLEARLY_BETTER = 1e-9
# A Newton step must gain this share of what its slope promises (Armijo's rule).
_ENOUGH_DESCENT = 0.1
# The first damping to try after a step fails, as a share of the Hessian's diagonal.
_LEAST_DAMPING = 1e-3
# A step is solved for to a relative accuracy of ten residuals, but never more roughly than this,
_ROUGHEST = 0.01
# and never more finely than it takes to bring the residual down to this, half an EPSILON.
_FINEST = 1e-16

_PAIRS_A_ROUND = 4
_MAX_ROUNDS = 1000
_MAX_DAMPINGS = 30
_MAX_FIXINGS = 20


class _Point(NamedTuple):
    """`gradient` is ½∇f less the multiplier of Σx = 1; `scale` is 1 / diag(JᵀJ), J = ∂c/∂x."""

    x: Array
    marginal: Array
    deviation: Array
    gradient: Array
    scale: Array
    free: Array
    residual: float


class LeastSquares:
    """The bounds are finite and leave the set non-empty."""

    def __init__(self, risk: Risk, beta: Array, lower: Array, upper: Array, exact: bool) -> None:
        self._risk, self._lower, self._upper, self._exact = risk, lower, upper, exact
        self._beta = beta / math.sqrt(beta @ beta)
        self.diagonal = risk.diagonal()

    def search(self, near: Array) -> tuple[Array, int, float]:
        """As `finish`, but also from equal weights if there are signs of other local minima.

        They come from assets that hedge the rest: a small holding of one adds a negative
        contribution, so each may be stranded at its lower bound.
        """
        best, steps, residual = self.finish(near)
        stranded = (best * self._risk.times(best) <= 0) & (self._lower < self._upper)
        if stranded.mean() < _STRANDED_SHARE:
            return best, steps, residual
        for pairs in (0, min(2 * len(best), 1000)):
            x = scaled_into(np.ones(len(best)), self._lower, self._upper)
            steps += self.decompose(x, pairs)
            with suppress(NumericalError):
                x, further, its_residual = self.finish(x)
                steps += further
                if self._value(x) < (1 - _CLEARLY_BETTER) * self._value(best):
                    best, residual = x, its_residual
        return best, steps, residual

    def decompose(self, x: Array, most: int) -> int:
        """The paper's method alone, in place."""
        matrix, delta = as_arrays(self._risk)
        return pair_steps(
            matrix,
            delta,
            beta=self._beta,
            lower=self._lower,
            upper=self._upper,
            x=x,
            exact=self._exact,
            tolerance=_PAIR_TOLERANCE,
            most=most,
        )

    def finish(self, x: Array) -> tuple[Array, int, float]:
        """The stationary point, the number of steps and the KKT residual."""
        steps, last, damping = 0, math.inf, 0.0
        for _ in range(_MAX_ROUNDS):
            if last > _PAIR_TOLERANCE:
                steps += self.decompose(x, _PAIRS_A_ROUND)
            point = self._examine(x)
            if point.residual < _CONVERGED or last / 2 < point.residual < _ROUNDING:
                break
            x, damping = self._newton_step(point, damping)
            steps, last = steps + 1, point.residual
        if not point.residual < TOLERANCE:
            raise NumericalError(
                f"risk parity within bounds stopped with a KKT residual of {point.residual:.1e}; "
                "loosen the bounds, or use a better conditioned covariance"
            )
        return point.x, steps, point.residual

    def _examine(self, x: Array) -> _Point:
        marginal = self._risk.times(x)
        deviation, gradient, size = deviations(*as_arrays(self._risk), self._beta, x, marginal)
        # The last term stands in for Σⱼ xⱼ²Σᵢⱼ², and keeps the scale finite at xᵢ = (Σx)ᵢ = 0.
        own = (marginal + x * self.diagonal) ** 2
        scale = 1 / (own + self.diagonal * (x @ marginal) / len(x))
        target, multiplier = project(x - scale * gradient, scale, self._lower, self._upper)
        free = (target != x) | ((self._lower < x) & (x < self._upper))
        residual = math.sqrt(((target - x) ** 2 / scale).max() / size) if size else 0.0
        return _Point(
            x=x,
            marginal=marginal,
            deviation=deviation,
            gradient=gradient - multiplier,
            scale=scale,
            free=free,
            residual=residual,
        )

    def _newton_step(self, point: _Point, damping: float) -> tuple[Array, float]:
        """A better point, and the damping to try next. Much damping gives a gradient step."""
        for _ in range(_MAX_DAMPINGS):
            trial = self._model_minimum(point, damping)
            if trial is None:
                # Gauss-Newton: without the terms in the deviations, the Hessian is semidefinite.
                trial = self._model_minimum(point._replace(deviation=0 * point.x), damping)
            if trial is not None:
                # The change in ½f, expanded so that it is not lost in the rounding of f itself.
                move = trial - point.x
                along = self._risk.times(move)
                change = self._off_budget(move * point.marginal + trial * along)
                slope = point.gradient @ move
                if (
                    slope + point.deviation @ (move * along) + change @ change / 2
                    < _ENOUGH_DESCENT * slope
                    < 0
                ):
                    return trial, damping / 4
            if point.residual < _ROUNDING:
                break
            damping = max(4 * damping, _LEAST_DAMPING)
        return point.x, 0.0

    def _model_minimum(self, point: _Point, damping: float) -> Array | None:
        """Minimise the quadratic model, fixing the weights that cross a bound until none does."""
        x, marginal, deviation = point.x, point.marginal, point.deviation
        scale, residual = point.scale, point.residual
        times, stiffness = self._risk.times, damping / scale

        def curve(v: Array) -> Array:
            along = times(v)
            change = self._off_budget(v * marginal + x * along)
            cross = deviation * along + times(change * x + deviation * v)
            return change * marginal + cross + stiffness * v

        accuracy = min(_ROUGHEST, max(10 * residual, _FINEST / residual))
        trial, slope, free = x, point.gradient, point.free.copy()
        for _ in range(_MAX_FIXINGS):
            direction = conjugate_gradients(curve, slope, scale * free, accuracy, keep_sum=True)
            if direction is None:
                return None
            lower, upper = np.where(free, self._lower, trial), np.where(free, self._upper, trial)
            wanted = trial + direction
            crossing = np.flatnonzero((wanted < lower) | (wanted > upper))
            following = project(wanted, scale, lower, upper)[0]
            if not len(crossing):
                return following
            bent = curve(following - trial)
            if (following - trial) @ (slope + bent / 2) >= 0:
                # Clipping has spoilt the step: stop at the first bound instead.
                reached = np.clip(wanted, lower, upper)[crossing]
                shares = (reached - trial[crossing]) / direction[crossing]
                first = shares == shares.min()
                following = np.clip(trial + shares.min() * direction, lower, upper)
                crossing = crossing[first]
                following[crossing] = reached[first]
                bent = curve(following - trial)
            trial, slope = following, slope + bent
            free[crossing] = False
            if free.sum() < 2:
                break
        return trial

    def _value(self, x: Array) -> float:
        return float((self._off_budget(x * self._risk.times(x)) ** 2).sum())

    def _off_budget(self, contributions: Array) -> Array:
        return np.asarray(contributions - self._beta * (self._beta @ contributions))
