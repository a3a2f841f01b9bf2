"""The decomposition method of Cassioli et al. for a smooth function of the user's."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._engines.parity.line_search import Function, Line, armijo_step, exact_step
from .._errors import InvalidProblemError, NumericalError
from .._linalg.arrays import Array
from .._linalg.simplex import most_violating_pair, project
from .._model.constraints import as_limits
from .._model.labels import Labels, PerAsset, as_floats, labelled, labels_of, require_choice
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
    function = Function(f, gradient)
    search = exact_step if line_search == "exact" else armijo_step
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
        line = Line(
            function,
            x=x,
            y=y,
            fall=fall,
            rise=rise,
            lower=lower,
            upper=upper,
            start=value,
            descent=violation,
        )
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
