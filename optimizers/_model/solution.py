"""What a portfolio solver returns, and what the next solve can start from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .labels import Labels, as_floats, require_unique

NO_MULTIPLIERS: Array = np.empty(0)


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Solution:
    """A checked optimum.

    `theta` is Bᵀx / xᵀΣx, or None for a dense covariance. `kkt_residual` is the largest violation
    of the optimality conditions, relative to the size of the gradient. `gap` is None unless a
    heuristic limited the holdings: it is then how far the objective is from its value without that
    limit, which no portfolio can beat, as a share of the larger of the two. `multipliers` belong
    to the budget, the return target if any, each group or exposure, turnover and gross exposure.
    """

    weights: Any
    variance: float
    expected_return: float | None = None
    tracking_error: float | None = None
    theta: Array | None = None
    iterations: int
    kkt_residual: float
    solver: str
    warm_started: bool = False
    gap: float | None = None
    multipliers: Array = field(default_factory=lambda: NO_MULTIPLIERS)


class Start(NamedTuple):
    """The last solution, in the asset order of the new problem.

    Weights, unlike θ, mean the same in every factor basis, and they spell out the pivoting basis.
    """

    weights: Array
    multipliers: Array = NO_MULTIPLIERS


def as_start(previous: Any, labels: Labels, size: int) -> Start | None:
    """A Solution or bare weights, carried to the new universe; None if nothing carries over."""
    if previous is None or isinstance(previous, Start):
        return previous
    solved = isinstance(previous, Solution)
    weights = previous.weights if solved else previous
    if not isinstance(weights, np.ndarray) and isinstance(weights, Mapping | pd.Series):
        weights = pd.Series(weights)
        require_unique(weights.index)
        weights = weights.reindex(range(size) if labels is None else labels, fill_value=0.0)
    x = as_floats(weights, "warm_start")
    if x.ndim != 1 or not np.isfinite(x).all():
        raise InvalidProblemError("warm_start must be an earlier solution, or finite weights")
    if len(x) != size or not x.any():
        return None
    return Start(x, previous.multipliers if solved else NO_MULTIPLIERS)
