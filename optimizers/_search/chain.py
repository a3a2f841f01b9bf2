"""Chains of warm-started solves along a parameter, for what is not a quadratic program.

Where x(t) minimises ½xᵀΣx - t·gain(x), x is piecewise linear in t and its variance is piecewise
linear in t². So an interpolating root finder is exact once it has two points on the right piece.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import TypeAlias

import numpy as np

from .._engines.dispatch import Optimum, solve
from .._engines.measures import Measure
from .._errors import ConflictError, NumericalError, UnboundedError
from .._linalg.arrays import Array
from .._linalg.rounding import TINY, roundings
from .._model.limits import Limits
from .._model.problem import Problem
from .._model.risk import Risk
from .._model.solution import Start

# A search ends once a variance is within this share of its target.
ON_TARGET = 1e-12
# Where rounding prevents that, it may miss by this share, which is the accuracy of one solve.
_NEAR_TARGET = 1e-9
# The factor by which the parameter moves until the answer is bracketed.
STRIDE = 4.0
# A larger weight is taken to mean that the weights grow for ever.
_LARGEST_WEIGHT = 1e6
# Gains that differ by less than this share of the largest are equal but for rounding.
_SAME_GAIN = roundings(50)
# The error in a portfolio's gain, as a share of the largest gain times the gross exposure.
_GAIN_NOISE = 1e-12
# A weight is a difference of terms of the size of t × gain / variance, and keeps this share of them
# as error. So the error in the gain grows with t.
_NOISE_GROWTH = roundings(150)
# This share of the usual t ranks portfolios of equal variance by gain. The variance rises with the
# square of t, so it stays within ON_TARGET.
_TIE_BREAK = 1e-7
# The relative accuracy of a root. SciPy accepts no less than four times EPSILON.
_ROOT_ACCURACY = roundings(5)


Minimise: TypeAlias = Callable[[Problem], Optimum]


class Chain:
    """Solves one problem after another within the tracking error limit, each from the last.

    A `measure` takes the place of the variance, and the problem's risk then gives only a scale.
    """

    __slots__ = ("_limit", "_solver", "benchmark", "measure", "start", "steps")

    def __init__(
        self,
        limits: Limits,
        start: Start | None = None,
        solver: str = "auto",
        measure: Measure | None = None,
    ) -> None:
        self.benchmark, self._limit = limits.benchmark, limits.max_tracking_error
        self._solver, self.measure = solver, measure
        self.start = start
        self.steps = 0

    def minimise(self, problem: Problem) -> Optimum:
        """The optimum of `problem` within the limit on tracking error.

        That limit is quadratic, and the engines take only linear ones. So the objective is blended
        with half the squared tracking error, in the shares s and 1 - s. The blend is an ordinary
        problem, whose q is s q + (1 - s) Σb for the benchmark b and whose costs are scaled by s.
        At s = 1 the limit is ignored, and at s = 0 the tracking error is least. The answer is at
        the largest s that meets the limit.
        """
        free = self.solve(problem)
        benchmark, risk = self.benchmark, problem.risk
        if benchmark is None or self._limit == math.inf:
            return free
        toward = risk.times(benchmark)

        @cache
        def at(s: float) -> Optimum:
            q = s * problem.q + (1 - s) * toward
            return free if s == 1 else self.solve(problem._replace(q=q, costs=s * problem.costs))

        return self.within_tracking(at, risk, first_parameter(problem))

    def within_tracking(self, at: Callable[[float], Optimum], risk: Risk, first: float) -> Optimum:
        """`at(s)` for the largest s from 0 to 1 that meets the limit. `first` is a guess at s."""

        def excess(s: float) -> float:
            return self.tracking_excess(risk, at(s).x)

        if excess(1.0) <= ON_TARGET:
            return at(1.0)
        if excess(0.0) > _NEAR_TARGET:
            raise ConflictError("the tracking error limit cannot hold")
        if excess(0.0) >= -ON_TARGET:
            return at(0.0)
        high, low = 1.0, min(1 / STRIDE, first or 1.0)
        while excess(low) > 0:
            high, low = low, low / STRIDE
        return at(root(excess, low, high, power=2))

    def tracking_excess(self, risk: Risk, x: Array) -> float:
        """The share by which the squared tracking error exceeds its limit; -1 without one."""
        if self.benchmark is None or self._limit == math.inf:
            return -1.0
        return risk.quadratic(x - self.benchmark) / self._limit**2 - 1

    def greatest_gain(self, problem: Problem, volatility: float = math.inf) -> Optimum:
        """Maximise gain(x) with at most this volatility: without one, a linear program."""
        if self.benchmark is not None and self._limit < math.inf:
            tracking = _gain_within(self.solve, problem, self.benchmark, self._limit)
            if tracking.variance <= volatility**2:
                return tracking
        return _gain_within(self.minimise, problem, np.zeros(len(problem.q)), volatility)

    def solve(self, problem: Problem) -> Optimum:
        """The optimum of `problem` alone, whatever its tracking error."""
        if self.measure is None:
            optimum = solve(problem, self.start, self._solver)
        else:
            optimum = self.measure.solve(problem, self.start)
        self.start = optimum.start
        self.steps += optimum.iterations
        return optimum


def gain(problem: Problem, x: Array) -> float:
    """qᵀx less the costs of trading to x."""
    return float(problem.q.dot(x) - problem.costs.dot(np.abs(x - problem.anchor)))


def scaled(problem: Problem, t: float) -> Problem:
    """The problem of minimising ½xᵀΣx - t·gain(x)."""
    return problem._replace(q=t * problem.q, costs=t * problem.costs)


def first_parameter(problem: Problem) -> float:
    """A t at which gain and variance pull about equally hard; 0 if every gain is the same."""
    # Where the net may vary, cash is one more choice, with a gain of 0.
    gains = problem.q if problem.fixed_net is not None else np.append(problem.q, 0.0)
    pull = float(np.ptp(gains) + problem.costs.max())
    return _typical_variance(problem) / pull if pull > _SAME_GAIN * np.abs(problem.q).max() else 0.0


def _typical_variance(problem: Problem) -> float:
    return float(problem.risk.diagonal().mean()) or 1.0


def ascent(
    minimise: Minimise, problem: Problem, at: Callable[[float], Optimum], t: float
) -> Iterator[float]:
    """Ever larger t, until `at(t)` has the greatest gain that there is.

    x has the greatest gain if and only if it stays put when the variance is measured from x itself.
    That is tested whenever a larger t has gained nothing.
    """
    last, unit = -math.inf, float(np.abs(problem.q).max() + problem.costs.max())
    variance = _typical_variance(problem)
    for _ in range(60):
        yield t
        optimum = at(t)
        reached = gain(problem, optimum.x)
        if np.abs(optimum.x).max() > _LARGEST_WEIGHT:
            raise UnboundedError("the weights grow without limit; bound them, or set max_gross")
        # The weights lose digits as the gain outweighs the variance.
        noise = unit * (_GAIN_NOISE + _NOISE_GROWTH * t * unit / variance) * np.abs(optimum.x).sum()
        if reached - last <= noise:
            bold = scaled(problem, STRIDE**3 * t)
            moved = minimise(bold._replace(q=bold.q + optimum.gradient))
            if gain(problem, moved.x) - reached <= noise:
                return
        last, t = reached, STRIDE * t
    raise NumericalError("the search for the greatest return did not settle")


def _gain_within(minimise: Minimise, problem: Problem, centre: Array, limit: float) -> Optimum:
    """The greatest gain at which the volatility of x - centre is at most `limit`."""
    toward = problem.risk.times(centre)

    @cache
    def at(t: float) -> Optimum:
        return minimise(problem._replace(q=t * problem.q + toward, costs=t * problem.costs))

    def excess(t: float) -> float:
        return problem.risk.quadratic(at(t).x - centre) / limit**2 - 1

    low, first = 0.0, first_parameter(problem) / STRIDE
    if limit == math.inf:
        first *= STRIDE**3
    elif excess(0.0) > _NEAR_TARGET:
        raise ConflictError("the limit on volatility cannot hold")
    elif excess(0.0) >= -ON_TARGET:
        # A singular Σ may have many portfolios of least variance, with different gains.
        return at(_TIE_BREAK * first if excess(_TIE_BREAK * first) <= ON_TARGET else 0.0)
    for t in ascent(minimise, problem, at, first):
        if excess(t) >= 0:
            return at(root(excess, low, t, power=2))
        low = t
    return at(low)


def root(excess: Callable[[float], float], low: float, high: float, power: int) -> float:
    """The t between `low` and `high` where `excess`, piecewise linear in t**power, is zero."""
    from scipy.optimize import brentq

    tried = {low**power: low, high**power: high}

    def snapped(u: float) -> float:
        value = excess(tried.setdefault(u, u ** (1 / power)))
        return 0.0 if abs(value) <= ON_TARGET else value

    found = brentq(
        snapped, low**power, high**power, xtol=TINY, rtol=_ROOT_ACCURACY, maxiter=200, disp=False
    )
    t = tried[found]
    if not abs(excess(t)) < _NEAR_TARGET:
        raise NumericalError("rounding keeps the target from being met; regularise the risk model")
    return t
