"""What a portfolio solver returns, and what the next solve can start from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .display import Display
from .labels import Labels, as_floats, require_unique

NO_MULTIPLIERS: Array = np.empty(0)


@dataclass(frozen=True, slots=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A checked optimum, as the portfolio functions return it.

    Returns and volatilities are fractions, over the period of the risk model.

    Attributes
    ----------
    weights : Series or ndarray
        Fractions of the portfolio, which sum to the net: 1 unless `Constraints` says otherwise. A
        Series if the assets have names.
    variance : float
        xᵀΣx.
    expected_return : float or None
        μᵀx before costs, if a mean was given.
    tracking_error : float or None
        The volatility of x - benchmark, if a benchmark was given.
    theta : ndarray or None
        Bᵀx / xᵀΣx, or None for a dense covariance.
    iterations : int
        The number of Newton steps or pivots.
    kkt_residual : float
        The largest violation of the optimality conditions, relative to the size of the gradient.
    solver : str
        The engine that gave the answer.
    warm_started : bool
        Whether a warm start was used.
    gap : float or None
        Given only under a limit on holdings. It is how far the objective is from its value without
        that limit, which no portfolio can beat, as a share of the larger of the two.
    proved : bool or None
        Given only under a limit on holdings. True if no other choice of assets is better, and False
        if the search ended without showing that.
    multipliers : ndarray
        The objective's sensitivity to each limit, in this order: the net, the return target if any,
        each group or exposure, turnover, and gross exposure.

    Examples
    --------
    >>> from thetafolio.optimizers import min_variance
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> solution = min_variance(covariance)
    >>> solution.weights.round(4).tolist(), round(solution.variance, 4)
    ([0.2, 0.8], 0.008)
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
    proved: bool | None = None
    multipliers: Array = field(default_factory=lambda: NO_MULTIPLIERS)

    def __repr__(self) -> str:
        return self._display().as_text()

    def _repr_html_(self) -> str:
        return self._display().as_html()

    def _display(self) -> Display:
        rates = {
            "Volatility": max(self.variance, 0) ** 0.5,
            "Expected return": self.expected_return,
            "Tracking error": self.tracking_error,
        }
        figures = {title: f"{x:.3%}" for title, x in rates.items() if x is not None}
        if self.proved is not None:
            figures["Choice of holdings"] = "proved the best" if self.proved else "not proved"
        figures["Solver"] = self.solver
        title = f"{type(self).__name__}, with figures for one period of its inputs"
        return Display(title, figures, {"Weight": self.weights})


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
