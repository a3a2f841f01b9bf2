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
    """What `minimize_by_pairs` returns.

    Attributes
    ----------
    x : Series or ndarray
        The weights, which sum to 1. A Series if `x0` was one.
    y : ndarray
        The free variables.
    value : float
        f(x, y).
    iterations : int
        The number of steps taken.
    violation : float
        The most that f still falls for each unit of weight moved between two assets. It is 0 at an
        exact stationary point.

    Examples
    --------
    >>> import numpy as np
    >>> from thetafolio.optimizers import minimize_by_pairs
    >>> wanted = np.array([0.9, 0.3, -0.2])  # find the nearest long-only weights
    >>> point = minimize_by_pairs(
    ...     lambda x, y: (x - wanted) @ (x - wanted),
    ...     lambda x, y: (2 * (x - wanted), []),
    ...     x0=[1 / 3] * 3,
    ... )
    >>> round(point.value, 4), point.violation < 1e-8
    (0.06, True)
    """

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
    """A stationary point of a smooth f(x, y), over lower ≤ x ≤ upper and Σx = 1, with y free.

    Each iteration minimises over y. It then takes the most violating pair, the two weights whose
    slopes differ most among those that can move, and shifts weight from one to the other. If f is
    not convex, the result may be a local minimum.

    Parameters
    ----------
    f : callable
        f(x, y) gives a number, for two arrays.
    gradient : callable
        gradient(x, y) gives the pair (∇ₓf, ∇ᵧf).
    x0 : array or Series
        The first weights, as fractions. They are moved to the nearest that are allowed.
    y0 : array, optional
        The first values of the free variables. By default there are none.
    lower : float, array, Series, dict or None, default 0
        The least weight of each asset, as a fraction of the portfolio. None allows shorts of any
        size. Assets that a Series or dict leaves out get 0.
    upper : float, array, Series or dict, optional
        The greatest weight of each asset, as a fraction of the portfolio. By default there is none.
    best_y : callable, optional
        best_y(x) gives the y that minimises f. By default it is found by BFGS.
    line_search : {"exact", "armijo"}, default "exact"
        How far weight moves from one asset to another: to the minimum along that line, or by the
        first of a series of halved steps that gains enough.
    tolerance : float, default 1e-9
        The violation at which to stop, as a share of the largest |∇ₓf| at the start. The search
        also stops where rounding allows no further step.
    max_iterations : int, default 100,000
        The most steps to take.

    Returns
    -------
    StationaryPoint
        x, y and the value of f there.

    Raises
    ------
    InvalidProblemError
        If an argument, or what `gradient` returns, is malformed.
    InfeasibleError
        If no weights within the bounds sum to 1.
    NumericalError
        If f is not finite, disagrees with its gradient, or does not converge.

    Examples
    --------
    >>> import numpy as np
    >>> from thetafolio.optimizers import minimize_by_pairs
    >>> wanted = np.array([0.9, 0.3, -0.2])  # find the nearest long-only weights
    >>> point = minimize_by_pairs(
    ...     lambda x, y: (x - wanted) @ (x - wanted),
    ...     lambda x, y: (2 * (x - wanted), []),
    ...     x0=[1 / 3] * 3,
    ... )
    >>> point.x.round(4).tolist()
    [0.8, 0.2, 0.0]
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
