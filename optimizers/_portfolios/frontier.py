"""The whole mean-variance frontier, exactly: its corners, and the straight lines between them."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any, overload

import numpy as np

from .._engines.dispatch import checked, solve
from .._engines.pivoting import Segments, trace_frontier
from .._errors import InfeasibleError, InvalidProblemError, NumericalError, UnboundedError
from .._linalg.arrays import Array
from .._linalg.rounding import roundings
from .._model.constraints import Constraints, as_limits
from .._model.labels import PerAsset, finite_number, finite_per_asset, labelled
from .._model.limits import Limits, OtherSettings
from .._model.problem import Answer
from .._model.risk import Risk, as_risk
from .._model.solution import Solution, Start
from .._search.conflicts import (
    find_conflict,
    gain_range,
    require_room_in_bounds,
    return_out_of_reach,
    risk_free_unbeaten,
    riskless_gain,
)
from .max_sharpe import max_sharpe

# The rounding in a return, as a share of the largest mean.
_MEAN_ROUNDING = roundings(50)
# A return within this many such roundings of an end of the range is at that end.
_END_MARGIN = 100
# A riskless portfolio must beat the risk-free rate by this many for the ratio to be unbounded.
_CLEAR_MARGIN = 1e4
# Means closer than this share of their range are tied. Ranking them would take a multiplier so
# large that the weights lose their digits.
_TIED_MEANS = 1e-11
# A variance below this share of what it would be with no diversification is rounding.
_RISKLESS = roundings(50)
# The error in a variance that was summed along the segments, as a share of it.
_VARIANCE_ROUNDING = 1e-11
# An end whose weights miss their net by more than this has gathered too much rounding.
_DRIFT = roundings(500)
# A segment is flat if the return's pull is below this share of the largest possible gradient.
_FLAT = 1e-12

_RETURN_ROW = 1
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


def _tie(values: Array, tolerance: float) -> Array:
    """Neighbours within `tolerance` are made equal, so that rounding does not rank them."""
    order = np.argsort(values)
    apart = np.append(True, np.diff(values[order]) > tolerance)
    tied = np.empty(len(values))
    tied[order] = values[order[apart]][np.cumsum(apart) - 1]
    return tied if apart[1:].any() or abs(tied[0]) > tolerance else np.zeros(len(values))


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
        # Portfolios are built later, when the caller may have reused these arrays.
        self._limits, self._mean = deepcopy(limits._replace(words=dict(limits.words))), mean.copy()
        problem = self._limits.problem(deepcopy(risk))
        # Means are measured from their middle, so that close ones do not mimic the row of the net.
        # That shifts every return alike only if the net is fixed.
        net = problem.fixed_net
        self._middle = 0.0 if net is None else float(mean.max() + mean.min()) / 2
        self._centre = self._middle * (net or 0.0)
        self._rounding = _MEAN_ROUNDING * float(np.abs(mean).max())
        spread = _tie(mean - self._middle, self._rounding + _TIED_MEANS * float(np.ptp(mean)))
        self._problem = problem.with_return_row(spread, -math.inf, math.inf)
        # The engine in θ finds the least variance in a few steps, where pivots take one per asset.
        start = None if risk.factor_form() is None else solve(self._problem, None).start
        self._segments: Segments = trace_frontier(self._problem, _RETURN_ROW, start)
        if self._ends_have_drifted():
            levels, (low, high) = self._segments.levels, gain_range(problem, limits, spread)
            levels[:] = np.clip(levels, low, high)
            levels[[0, -1]] = np.where(self._segments.endless, levels[[0, -1]], (low, high))

    @property
    def corners(self) -> Sequence[Solution]:
        """The portfolios where a limit starts or stops binding, and that of least variance.

        They are in order of return, and `iterations` counts the pivots that reached each.
        """
        below, above = self._segments.endless
        return _Corners(self._corner, range(below, len(self._segments.levels) - above))

    @property
    def return_range(self) -> tuple[float, float]:
        """The least and the greatest attainable return, either of which may be infinite."""
        below, above = self._segments.endless
        low, high = self._segments.levels[[0, -1]] + self._centre
        return -math.inf if below else float(low), math.inf if above else float(high)

    @property
    def min_variance(self) -> Solution:
        """The `Solution` of least variance. If there are several, that with the highest return."""
        return self._corner(self._first_efficient())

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
        target = finite_number(target_return, "target_return")
        (low, high), levels = self.return_range, self._segments.levels
        if not low - _END_MARGIN * self._rounding <= target <= high + _END_MARGIN * self._rounding:
            raise return_out_of_reach("target_return", target, (low, high), self._limits)
        if len(levels) == 1:
            return self._corner(0)
        level = target - self._centre
        segment = int(np.clip(np.searchsorted(levels, level) - 1, 0, len(levels) - 2))
        start, end = levels[segment : segment + 2]
        share = float((level - start) / (end - start)) if end > start else 0.0
        if target <= low or target >= high:
            share = float(target >= high)
        return self._between(segment, share)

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
        rate = finite_number(risk_free, "risk_free")
        if not self._limits.fully_invested:
            return max_sharpe(
                self._problem.risk, self._mean, risk_free=rate, constraints=self._limits
            )
        segments, first, high = self._segments, self._first_efficient(), self.return_range[1]
        if high <= rate + _END_MARGIN * self._rounding:
            raise risk_free_unbeaten(rate, self.return_range, self._limits)
        # With V the variance at the return r, and λ = ½ dV/dr the return's multiplier, the ratio
        # rises while V > λ (r - rate). Along a segment the difference between the two sides is
        # linear in r, so the point where it changes sign is found exactly.
        excess = segments.levels[first:] + self._centre - rate
        slopes = segments.multipliers[first:, :, _RETURN_ROW]
        least = self._corner(first)
        riskless = (
            least.variance <= _RISKLESS * self._gross_volatility(np.asarray(least.weights)) ** 2
        )
        if riskless and (
            excess[0] > _CLEAR_MARGIN * self._rounding or self._is_flat()[first:].any()
        ):
            raise riskless_gain()
        variance = least.variance + np.cumsum(np.append(0.0, np.diff(excess) * slopes.sum(axis=1)))
        for i, (near, far) in enumerate(slopes):
            before, after = variance[i] - near * excess[i], variance[i + 1] - far * excess[i + 1]
            rounding = _VARIANCE_ROUNDING * variance[i + 1]
            endless = segments.endless[1] and i == len(slopes) - 1
            if before < -rounding:
                return self._corner(first + i)
            if after < -rounding or (endless and after < before - rounding):
                share = max(before / (before - after), 0.0)
                return self._between(first + i, share)
            if endless and after > rounding:
                raise UnboundedError(
                    "the Sharpe ratio rises for ever with leverage, since the risk-free rate is "
                    "not below the return at the least variance; bound the weights"
                )
        return self._corner(len(segments.levels) - 1)

    def __repr__(self) -> str:
        low, high = self.return_range
        return f"Frontier({len(self.corners)} corners, returns from {low:.6g} to {high:.6g})"

    def _ends_have_drifted(self) -> bool:
        """The ends are reached at a huge multiplier if variances differ by many orders."""
        segments = self._segments
        last = len(segments.levels) - 1
        least, most = self._limits.net_lower - _DRIFT, self._limits.net_upper + _DRIFT
        return last > 0 and any(
            not least <= segments.corner(end).x.sum() <= most for end in (0, last)
        )

    def _gross_volatility(self, x: Array) -> float:
        return float(np.sqrt(np.abs(self._problem.risk.diagonal())) @ np.abs(x))

    def _is_flat(self) -> Any:
        """For each segment, whether the variance stays the same along it, up to rounding."""
        segments, problem = self._segments, self._problem
        pull = np.abs(segments.multipliers[:, :, _RETURN_ROW]).max(axis=1, initial=0.0)
        pull *= np.abs(problem.rows[_RETURN_ROW]).max()
        volatility = self._gross_volatility(segments.corner(segments.start).x)
        flat = pull <= _FLAT * volatility * math.sqrt(np.abs(problem.risk.diagonal()).max())
        return flat & (not problem.risk.always_definite)

    def _first_efficient(self) -> int:
        segments = self._segments
        flat = self._is_flat()[segments.start : len(segments.levels) - 1 - segments.endless[1]]
        return segments.start + int(np.argmin(np.append(flat, False)))

    def _corner(self, index: int) -> Solution:
        return self._solution(self._segments.corner(index), self._segments.levels[index])

    def _between(self, segment: int, share: float) -> Solution:
        start, end = self._segments.levels[segment : segment + 2]
        level = (1 - share) * start + share * end
        return self._solution(self._segments.between(segment, share), level)

    def _solution(self, answer: Answer, level: float) -> Solution:
        problem, risk = self._problem, self._problem.risk
        floors, ceilings = problem.row_lower.copy(), problem.row_upper.copy()
        floors[_RETURN_ROW] = ceilings[_RETURN_ROW] = level
        posed = problem._replace(row_lower=floors, row_upper=ceilings)
        try:
            optimum = checked(posed, answer, "pivoting")
        except NumericalError:
            # The path gathers rounding, which a solve from its basis removes.
            optimum = solve(posed, Start(answer.x, answer.multipliers))
        x, multipliers, variance = optimum.x, optimum.multipliers, optimum.variance
        multipliers[0] -= self._middle * multipliers[_RETURN_ROW]
        return Solution(
            weights=labelled(x, risk.labels),
            variance=variance,
            expected_return=float(self._mean.dot(x)),
            theta=risk.theta(x, variance),
            iterations=answer.iterations,
            kkt_residual=optimum.residual,
            solver=optimum.solver,
            multipliers=multipliers,
        )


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
