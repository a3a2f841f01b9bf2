"""The decomposition method of Cassioli et al. for a smooth function of the user's."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._engines.parity.pair_steps import ARMIJO_SHARE
from .._errors import InvalidProblemError, NumericalError
from .._linalg.simplex import most_violating_pair, project, transfer
from .._model.constraints import as_limits
from .._model.labels import Array, Labels, PerAsset, as_floats, labelled, labels_of, require_choice
from .._model.risk import identity
from .._search.conflicts import require_room_in_bounds


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class StationaryPoint:
    """`violation` is the gap in gradient of the most violating pair; `value` is f(x, y)."""

    x: Any
    y: Array
    value: float
    iterations: int
    violation: float


def minimize_by_pairs(
    f: Callable[[Array, Array], float],
    gradient: Callable[[Array, Array], tuple[Any, Any]],
    x0: Any,
    y0: Any = (),
    *,
    lower: PerAsset = 0.0,
    upper: PerAsset = None,
    best_y: Callable[[Array], Any] | None = None,
    line_search: Literal["exact", "armijo"] = "exact",
    tolerance: float = 1e-9,
    max_iterations: int = 100_000,
) -> StationaryPoint:
    """A stationary point of f(x, y) over lower ≤ x ≤ upper and Σx = 1, with y free.

    `gradient(x, y)` gives the pair (∇ₓf, ∇ᵧf). Each iteration minimises over y, by `best_y(x)` if
    it is given and otherwise by BFGS, then moves weight along the most violating pair. It ends when
    the violation is within `tolerance` times the largest |∇ₓf| at the start, or within rounding.
    """
    require_choice("line_search", line_search, ("exact", "armijo"))
    labels, x, y = labels_of(x0), as_floats(x0, "x0"), np.atleast_1d(as_floats(y0, "y0")).copy()
    if x.ndim != 1 or not len(x) or not np.isfinite(x).all():
        raise InvalidProblemError("x0 must be a vector of finite numbers")
    lower, upper = _bounds(lower, upper, labels, len(x))
    reach = 1 + np.abs(x).sum() + np.abs(np.clip(0, lower, upper)).sum()
    x = project(x, np.ones(len(x)), np.maximum(lower, -reach), np.minimum(upper, reach))[0]
    function = _Function(f, gradient)
    search = _exact_step if line_search == "exact" else _armijo_step
    for iterations in range(max_iterations + 1):
        y = function.minimise_y(x, y) if best_y is None else np.atleast_1d(best_y(x))
        value, slopes = function.value(x, y), function.slopes(x, y)
        if not (math.isfinite(value) and np.isfinite(slopes).all()):
            raise NumericalError(
                f"f or its gradient is not finite after {iterations} iterations; start elsewhere, "
                "or add bounds that keep it finite"
            )
        if iterations == 0:
            tolerance *= np.abs(slopes).max()
        fall, rise, violation = most_violating_pair(slopes, x, lower, upper)
        line = _Line(function, x, y, fall, rise, lower, upper, value, violation)
        if violation <= tolerance or line.turns_within_rounding():
            return StationaryPoint(
                x=labelled(x, labels), y=y, value=value, iterations=iterations, violation=violation
            )
        x = line.point(search(line))
    raise NumericalError(
        f"no stationary point was reached in {max_iterations} iterations; check that the gradient "
        "is that of f and that f has a minimum, or raise max_iterations or tolerance"
    )


def _bounds(lower: PerAsset, upper: PerAsset, labels: Labels, size: int) -> tuple[Array, Array]:
    risk = identity(size, labels)
    limits = as_limits(risk, lower, upper)
    require_room_in_bounds(risk, limits)
    return limits.lower, limits.upper


@dataclass(frozen=True, slots=True)
class _Function:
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
        no_worse = self.value(x, exact.x) / unit <= near.fun + 1e-12 * abs(near.fun)
        if not (exact.success or near.success or np.abs(exact.fun).max() < 1e-9 * unit):
            raise NumericalError(
                "f could not be minimised over y; check its gradient, or give best_y"
            )
        return np.asarray(exact.x if no_worse else near.x)


@dataclass(frozen=True, slots=True, eq=False)
class _Line:
    """f along a pair. At t = 0 it has the value `start`, and its slope is -`descent`."""

    function: _Function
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
        return abs(change) <= 1e-13 * abs(self.start)


def _armijo_step(line: _Line) -> float:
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


def _exact_step(line: _Line) -> float:
    """A root of the slope, or the end of the line. Armijo's step where that is no descent."""
    from scipy.optimize import brentq

    t = line.limit
    if line.slope(t) > 0:
        steepest = 1e12 * line.descent
        t = brentq(lambda t: min(line.slope(t), steepest), 0, t, xtol=line.resolution, disp=False)
    change = line.change(t)
    return t if t > 0 and (change < 0 or line.is_rounding(change)) else _armijo_step(line)
