"""Steps along a pair of weights for a function of the user's, known by its values and gradient."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import InvalidProblemError, NumericalError
from ..._linalg.arrays import Array
from ..._linalg.rounding import roundings
from ..._linalg.simplex import transfer
from ..._model.labels import as_floats
from .pair_steps import ARMIJO_SHARE

# The root of the gradient in y is kept unless f there exceeds BFGS's value by this share.
_NO_WORSE = 1e-12
# A gradient in y below this share of its first size is zero, whatever SciPy reports.
_STATIONARY = 1e-9
# A change in f below this share of f may be rounding, and says nothing about descent.
_UNCHANGED = roundings(500)
# Slopes are capped at this multiple of the first, since the root finder needs finite values.
_STEEPEST = 1e12


@dataclass(frozen=True, slots=True)
class Function:
    """The user's f(x, y) and its gradient, whose results are checked."""

    f: Callable[[Array, Array], float]
    gradient: Callable[[Array, Array], tuple[Any, Any]]

    def value(self, x: Array, y: Array) -> float:
        return float(self.f(x, y))

    def slopes(self, x: Array, y: Array, block: int = 0) -> Array:
        """∇ₓf, or ∇ᵧf for block 1."""
        pair = self.gradient(x, y)
        if isinstance(pair, tuple | list) and len(pair) == 2:
            slopes = np.atleast_1d(as_floats(pair[block], "the gradient"))
            if slopes.shape == (x, y)[block].shape:
                return slopes
        raise InvalidProblemError(
            f"gradient must return a pair: {len(x)} slopes for x, and {len(y)} for y"
        )

    def minimise_y(self, x: Array, y: Array) -> Array:
        if not len(y):
            return y
        from scipy.optimize import minimize, root

        def slopes(y: Array) -> Array:
            return self.slopes(x, y, 1)

        # BFGS stops where f stops changing, at half the digits; the gradient's root has them all.
        unit = np.abs(slopes(y)).max() or 1.0
        near = minimize(lambda y: (self.value(x, y) / unit, slopes(y) / unit), y, jac=True)
        exact = root(slopes, near.x)
        no_worse = self.value(x, exact.x) / unit <= near.fun + _NO_WORSE * abs(near.fun)
        if not (exact.success or near.success or np.abs(exact.fun).max() < _STATIONARY * unit):
            raise NumericalError(
                "f could not be minimised over y; check its gradient, or give best_y"
            )
        return np.asarray(exact.x if no_worse else near.x)


@dataclass(frozen=True, slots=True, eq=False)
class Line:
    """f along a pair. At t = 0 it has the value `start`, and its slope is -`descent`."""

    function: Function
    x: Array
    y: Array
    fall: int
    rise: int
    lower: Array
    upper: Array
    start: float
    descent: float

    @property
    def limit(self) -> float:
        """The longest step. Where no bound stops it, one that is as large as x."""
        fall, rise = self.fall, self.rise
        room = min(self.x[fall] - self.lower[fall], self.upper[rise] - self.x[rise])
        return float(room if room < math.inf else max(1.0, np.abs(self.x).max()))

    @property
    def resolution(self) -> float:
        return 4 * math.ulp(max(abs(self.x[self.fall]), abs(self.x[self.rise])))

    def point(self, t: float) -> Array:
        x = self.x.copy()
        transfer(x, self.fall, self.rise, t, self.lower, self.upper)
        return x

    def change(self, t: float) -> float:
        return self.function.value(self.point(t), self.y) - self.start

    def slope(self, t: float) -> float:
        """Infinite where f has no finite gradient, which counts as too far."""
        slopes = self.function.slopes(self.point(t), self.y)
        slope = float(slopes[self.rise]) - float(slopes[self.fall])
        return slope if math.isfinite(slope) else math.inf

    def turns_within_rounding(self) -> bool:
        return self.resolution < self.limit and 0 <= self.slope(self.resolution) < math.inf

    def is_rounding(self, change: float) -> bool:
        return abs(change) <= _UNCHANGED * abs(self.start)


def armijo_step(line: Line) -> float:
    """The first of limit, limit/2, ... at which f falls by a fair share of what its slope says."""
    t = line.limit
    while True:
        change = line.change(t)
        if line.is_rounding(change):
            # The same test for a parabola, put in slopes, which rounding does not swamp.
            if line.slope(t) <= (1 - 2 * ARMIJO_SHARE) * line.descent:
                return t
        elif change <= -ARMIJO_SHARE * t * line.descent and line.slope(t) < math.inf:
            return t
        t /= 2
        if t < line.resolution / 8:
            raise NumericalError("f does not fall where its gradient says so; check the gradient")


def exact_step(line: Line) -> float:
    """A root of the slope, or the end of the line. Armijo's step where that is no descent."""
    from scipy.optimize import brentq

    t = line.limit
    if line.slope(t) > 0:
        steepest = _STEEPEST * line.descent
        t = brentq(lambda t: min(line.slope(t), steepest), 0, t, xtol=line.resolution, disp=False)
    change = line.change(t)
    return t if t > 0 and (change < 0 or line.is_rounding(change)) else armijo_step(line)
