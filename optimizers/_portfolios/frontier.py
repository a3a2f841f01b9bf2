"""The whole mean-variance frontier, exactly: its corners, and the straight lines between them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, overload

from .._errors import InfeasibleError, InvalidProblemError
from .._linalg.arrays import Array
from .._model.constraints import Constraints, as_limits
from .._model.labels import PerAsset, finite_number, finite_per_asset
from .._model.limits import Limits, OtherSettings
from .._model.risk import Risk, as_risk
from .._model.solution import Solution
from .._search.conflicts import (
    find_conflict,
    require_room_in_bounds,
)
from .._search.curve import Curve
from .max_sharpe import max_sharpe

_UNKNOWN_TO_FRONTIER = OtherSettings(
    "lower",
    "upper",
    "rows",
    "row_lower",
    "row_upper",
    "row_names",
    "current",
    "costs",
    "max_turnover",
    "max_gross",
    "benchmark",
    "net_lower",
    "net_upper",
    "words",
    "periods_per_year",
)


def efficient_frontier(
    risk: Any,
    mean: PerAsset,
    lower: PerAsset = 0.0,
    upper: PerAsset = None,
    *,
    constraints: Constraints | Limits | None = None,
) -> "Frontier":
    """The portfolio of least variance for every attainable expected return.

    Parameters
    ----------
    risk : FactorModel, DenseCovariance, matrix or fitted estimator
        The covariance Σ of the assets' returns over one period, such as a day or a year. Returns
        are fractions: a volatility of 20% is a variance of 0.04.
    mean : array, Series or dict
        μ, each asset's expected return, as a fraction, over the same period as `risk`.
    lower : float, array, Series, dict or None, default 0
        The least weight of each asset, as a fraction of the portfolio. None allows shorts of any
        size. Assets that a Series or dict leaves out get 0.
    upper : float, array, Series or dict, optional
        The greatest weight of each asset, as a fraction of the portfolio. By default there is none.
    constraints : Constraints, optional
        Limits on the net, groups, exposures and `max_gross`.

    Returns
    -------
    Frontier
        The whole curve, from which any portfolio can be read.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed, or limits turnover, holdings or tracking error.
    InfeasibleError
        If the constraints conflict.
    NonConvexError
        If the covariance is not positive semidefinite.
    NumericalError
        If rounding keeps the answer from passing its check.

    Examples
    --------
    >>> from thetafolio.optimizers import efficient_frontier
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> frontier = efficient_frontier(covariance, [0.08, 0.04])
    >>> frontier.at(0.06).weights.round(4).tolist()
    [0.5, 0.5]
    """
    risk = as_risk(risk)
    returns = finite_per_asset(mean, risk.labels, len(risk), "mean")
    if isinstance(constraints, Constraints) and constraints.max_turnover is not None:
        raise _cannot_honour("max_turnover")
    limits = as_limits(risk, lower, upper, constraints)
    problem = limits.problem(risk)
    if problem.turnover < math.inf:
        raise _cannot_honour(limits.word("max_turnover"))
    if problem.costs.any():
        raise _cannot_honour(limits.word("costs"))
    if field := _UNKNOWN_TO_FRONTIER.first_set(limits):
        raise _cannot_honour(limits.word(field))
    require_room_in_bounds(risk, limits)
    try:
        return Frontier(risk, returns, limits)
    except InfeasibleError as error:
        raise find_conflict(risk, limits) or error from None


def _cannot_honour(name: str) -> InvalidProblemError:
    return InvalidProblemError(
        f"a frontier cannot honour {name}; leave it out, or call mean_variance for each return"
    )


class Frontier:
    """The mean-variance frontier. Get one from `efficient_frontier`, which checks the arguments.

    The weights move in straight lines between a few corner portfolios, so the corners describe the
    whole curve exactly. Each portfolio is checked when it is asked for.

    Parameters
    ----------
    risk : FactorModel or DenseCovariance
        The covariance of returns over one period.
    mean : ndarray
        The expected returns over that period, in the order of `risk`.
    limits : Limits
        The bounds and constraints, as arrays in that order.

    Examples
    --------
    >>> from thetafolio.optimizers import efficient_frontier
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> frontier = efficient_frontier(covariance, [0.08, 0.04])
    >>> [round(corner.expected_return, 4) for corner in frontier.corners]
    [0.04, 0.048, 0.08]
    >>> frontier.tangency(risk_free=0.02).weights.round(4).tolist()
    [0.4286, 0.5714]
    """

    def __init__(self, risk: Risk, mean: Array, limits: Limits) -> None:
        self._curve = Curve(risk, mean, limits)

    @property
    def corners(self) -> Sequence[Solution]:
        """The portfolios where a limit starts or stops binding, and that of least variance.

        They are in order of return, and `iterations` counts the pivots that reached each.
        """
        return _Corners(self._curve.corner, self._curve.corners)

    @property
    def return_range(self) -> tuple[float, float]:
        """The least and the greatest attainable return, either of which may be infinite."""
        return self._curve.return_range

    @property
    def min_variance(self) -> Solution:
        """The `Solution` of least variance. If there are several, that with the highest return."""
        return self._curve.corner(self._curve.first_efficient())

    def at(self, target_return: float) -> Solution:
        """The portfolio of least variance with exactly this expected return.

        Parameters
        ----------
        target_return : float
            A fraction, over the same period as the means.

        Returns
        -------
        Solution
            The portfolio.

        Raises
        ------
        InvalidProblemError
            If the target is not a finite number.
        InfeasibleError
            If it is outside `return_range`.
        NumericalError
            If rounding keeps the answer from passing its check.
        """
        return self._curve.at(finite_number(target_return, "target_return"))

    def tangency(self, risk_free: float = 0.0) -> Solution:
        """The portfolio with the highest Sharpe ratio, as `max_sharpe` defines it.

        Parameters
        ----------
        risk_free : float, default 0
            The return on cash, as a fraction, over the same period as the means.

        Returns
        -------
        Solution
            The portfolio.

        Raises
        ------
        InvalidProblemError
            If the rate is not a finite number.
        InfeasibleError
            If no portfolio beats the rate.
        UnboundedError
            If a riskless portfolio beats it, or the ratio rises for ever with leverage.
        NumericalError
            If rounding keeps the answer from passing its check.
        """
        rate, curve = finite_number(risk_free, "risk_free"), self._curve
        if curve.limits.fully_invested:
            return curve.tangency(rate)
        return max_sharpe(curve.problem.risk, curve.mean, risk_free=rate, constraints=curve.limits)

    def __repr__(self) -> str:
        low, high = self.return_range
        return f"Frontier({len(self.corners)} corners, returns from {low:.6g} to {high:.6g})"


class _Corners(Sequence[Solution]):
    """Built on demand: n assets can have 2n corners, which together would be a dense matrix."""

    def __init__(self, build: Callable[[int], Solution], indices: range) -> None:
        self._build, self._indices = build, indices

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | Sequence[Solution]:
        chosen = self._indices[index]
        return _Corners(self._build, chosen) if isinstance(chosen, range) else self._build(chosen)

    def __repr__(self) -> str:
        return f"<{len(self)} corner portfolios>"
