"""The traced frontier, and the search along it for a return or for the best ratio."""

import math
from copy import deepcopy
from typing import Any

import numpy as np

from .._engines.critical_line import critical_line
from .._engines.dispatch import checked, solve
from .._engines.pivoting import Segments, trace_frontier
from .._errors import NumericalError, UnboundedError
from .._linalg.arrays import Array
from .._linalg.rounding import roundings
from .._model.labels import labelled
from .._model.limits import Limits
from .._model.problem import Answer, Problem
from .._model.risk import Risk
from .._model.solution import Solution, Start
from .conflicts import gain_range, return_out_of_reach, risk_free_unbeaten, riskless_gain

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


class Curve:
    """What a `Frontier` reads its portfolios from. Corners are numbered in order of return."""

    def __init__(self, risk: Risk, mean: Array, limits: Limits) -> None:
        # Portfolios are built later, when the caller may have reused these arrays.
        self.limits, self.mean = _copied(limits), mean.copy()
        problem = self.limits.problem(deepcopy(risk))
        # Means are measured from their middle, so that close ones do not mimic the row of the net.
        # That shifts every return alike only if the net is fixed.
        net = problem.fixed_net
        self._middle = 0.0 if net is None else float(mean.max() + mean.min()) / 2
        self._centre = self._middle * (net or 0.0)
        self._rounding = _MEAN_ROUNDING * float(np.abs(mean).max())
        spread = _tie(mean - self._middle, self._rounding + _TIED_MEANS * float(np.ptp(mean)))
        self.problem = problem.with_return_row(spread, -math.inf, math.inf)
        self._segments = _traced(self.problem)
        if self._ends_have_drifted():
            levels, (low, high) = self._segments.levels, gain_range(problem, limits, spread)
            levels[:] = np.clip(levels, low, high)
            levels[[0, -1]] = np.where(self._segments.endless, levels[[0, -1]], (low, high))

    @property
    def corners(self) -> range:
        below, above = self._segments.endless
        return range(below, len(self._segments.levels) - above)

    @property
    def return_range(self) -> tuple[float, float]:
        below, above = self._segments.endless
        low, high = self._segments.levels[[0, -1]] + self._centre
        return -math.inf if below else float(low), math.inf if above else float(high)

    def at(self, target: float) -> Solution:
        (low, high), levels = self.return_range, self._segments.levels
        if not low - _END_MARGIN * self._rounding <= target <= high + _END_MARGIN * self._rounding:
            raise return_out_of_reach("target_return", target, (low, high), self.limits)
        if len(levels) == 1:
            return self.corner(0)
        level = target - self._centre
        segment = int(np.clip(np.searchsorted(levels, level) - 1, 0, len(levels) - 2))
        start, end = levels[segment : segment + 2]
        share = float((level - start) / (end - start)) if end > start else 0.0
        if target <= low or target >= high:
            share = float(target >= high)
        return self._between(segment, share)

    def tangency(self, rate: float) -> Solution:
        """For weights that sum to 1."""
        segments, first, high = self._segments, self.first_efficient(), self.return_range[1]
        if high <= rate + _END_MARGIN * self._rounding:
            raise risk_free_unbeaten(rate, self.return_range, self.limits)
        # With V the variance at the return r, and λ = ½ dV/dr the return's multiplier, the ratio
        # rises while V > λ (r - rate). Along a segment the difference between the two sides is
        # linear in r, so the point where it changes sign is found exactly.
        excess = segments.levels[first:] + self._centre - rate
        slopes = segments.multipliers[first:, :, _RETURN_ROW]
        least = self.corner(first)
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
                return self.corner(first + i)
            if after < -rounding or (endless and after < before - rounding):
                share = max(before / (before - after), 0.0)
                return self._between(first + i, share)
            if endless and after > rounding:
                raise UnboundedError(
                    "the Sharpe ratio rises for ever with leverage, since the risk-free rate is "
                    "not below the return at the least variance; bound the weights"
                )
        return self.corner(len(segments.levels) - 1)

    def _ends_have_drifted(self) -> bool:
        """The ends are reached at a huge multiplier if variances differ by many orders."""
        segments = self._segments
        last = len(segments.levels) - 1
        least, most = self.limits.net_lower - _DRIFT, self.limits.net_upper + _DRIFT
        return last > 0 and any(
            not least <= segments.corner(end).x.sum() <= most for end in (0, last)
        )

    def _gross_volatility(self, x: Array) -> float:
        return float(np.sqrt(np.abs(self.problem.risk.diagonal())) @ np.abs(x))

    def _is_flat(self) -> Any:
        """For each segment, whether the variance stays the same along it, up to rounding."""
        segments, problem = self._segments, self.problem
        pull = np.abs(segments.multipliers[:, :, _RETURN_ROW]).max(axis=1, initial=0.0)
        pull *= np.abs(problem.rows[_RETURN_ROW]).max()
        volatility = self._gross_volatility(segments.corner(segments.start).x)
        flat = pull <= _FLAT * volatility * math.sqrt(np.abs(problem.risk.diagonal()).max())
        return flat & (not problem.risk.always_definite)

    def first_efficient(self) -> int:
        segments = self._segments
        flat = self._is_flat()[segments.start : len(segments.levels) - 1 - segments.endless[1]]
        return segments.start + int(np.argmin(np.append(flat, False)))

    def corner(self, index: int) -> Solution:
        return self._solution(self._segments.corner(index), self._segments.levels[index])

    def _between(self, segment: int, share: float) -> Solution:
        start, end = self._segments.levels[segment : segment + 2]
        level = (1 - share) * start + share * end
        return self._solution(self._segments.between(segment, share), level)

    def _solution(self, answer: Answer, level: float) -> Solution:
        problem, risk = self.problem, self.problem.risk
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
            expected_return=float(self.mean.dot(x)),
            theta=risk.theta(x, variance),
            iterations=answer.iterations,
            kkt_residual=optimum.residual,
            solver=optimum.solver,
            multipliers=multipliers,
        )


def _traced(problem: Problem) -> Segments:
    if segments := critical_line(problem, _RETURN_ROW):
        return segments
    # The engine in θ finds the least variance in a few steps, where pivots take one per asset.
    start = None if problem.risk.factor_form() is None else solve(problem, None).start
    return trace_frontier(problem, _RETURN_ROW, start)


def _tie(values: Array, tolerance: float) -> Array:
    """Neighbours within `tolerance` are made equal, so that rounding does not rank them."""
    order = np.argsort(values)
    apart = np.append(True, np.diff(values[order]) > tolerance)
    tied = np.empty(len(values))
    tied[order] = values[order[apart]][np.cumsum(apart) - 1]
    return tied if apart[1:].any() or abs(tied[0]) > tolerance else np.zeros(len(values))


def _copied(limits: Limits) -> Limits:
    fields = (x.copy() if isinstance(x, np.ndarray) else x for x in limits)
    return Limits._make(fields)._replace(words=dict(limits.words))
