"""The most return over cash for each unit of risk."""

import math
from functools import cache, partial

import numpy as np

from .._engines.dispatch import Optimum
from .._engines.kkt import TOLERANCE
from .._errors import InfeasibleError, NumericalError, UnboundedError
from .._linalg.arrays import Array
from .._linalg.rounding import roundings
from .._model.limits import Limits
from .._model.problem import Problem
from .chain import ON_TARGET, STRIDE, Chain, ascent, first_parameter, gain, root, scaled
from .conflicts import gain_range, risk_free_unbeaten, riskless_gain
from .goal import Goal
from .multiple import largest_multiple

# An excess return below this share of the largest asset's is rounding.
_NO_GAIN = roundings(50)
# A variance below this share of the mean variance, at a gross exposure of 1, is rounding.
_RISKLESS = roundings(500)
# A t from the last portfolio is used only between these multiples of the usual one. Far from it,
# solves lose digits.
_LEAST_GUESS = 1e-4
_MOST_GUESS = 1e2
# Each t is set this share above the best ratio so far, which is also the accuracy of the answer.
_BEYOND = 1e-8
# If nothing has gained at this multiple of the usual t, where risk hardly counts, nothing can.
_RISK_IGNORED = 1e9
_MOST_ROUNDS = 200


class Tangency(Goal):
    """On the frontier x(t), the Sharpe ratio rises while t·gain < variance and falls afterwards.

    The difference is piecewise linear in t, since its terms in t² cancel.
    """

    mean: Array
    ratio = True

    def __init__(self, mean: Array, risk_free: float) -> None:
        self.mean, self._risk_free = mean, risk_free

    def pose(self, problem: Problem) -> Problem:
        return problem._replace(q=self.mean - self._risk_free)

    def optimum(self, chain: Chain, problem: Problem) -> Optimum:
        @cache
        def at(t: float) -> Optimum:
            return chain.minimise(scaled(problem, t))

        def overshoot(t: float) -> float:
            return t * gain(problem, at(t).x) - at(t).variance

        low = high = _guess(problem, chain)
        if overshoot(high) < -ON_TARGET * at(high).variance or at(high).variance == 0:
            for high in ascent(chain.minimise, problem, at, low):
                if overshoot(high) > 0:
                    break
                low = high
            else:
                if gain(problem, at(high).x) <= _NO_GAIN * np.abs(problem.q).max():
                    raise InfeasibleError("no portfolio beats the risk-free rate")
                while overshoot(high) < 0:
                    low, high = high, STRIDE * high
        while overshoot(low) > ON_TARGET * at(low).variance:
            _require_risk(chain, at(low))
            high, low = low, low / STRIDE
        unit = max(at(low).variance, at(high).variance)
        t = root(lambda t: overshoot(t) / unit, low, high, power=1)
        x = at(t).x
        return at(t * largest_multiple(problem, x, partial(chain.tracking_excess, problem.risk)))

    def loss(self, problem: Problem, optimum: Optimum) -> float:
        return -gain(problem, optimum.x) / math.pow(optimum.variance, 1 / optimum.degree)

    def reach(self, problem: Problem, optimum: Optimum, loss: float, limits: Limits) -> float:
        # The ratio of any portfolio is at most the best one's times their correlation.
        return optimum.variance * (1 - (loss / self.loss(problem, optimum)) ** 2)

    def out_of_reach(self, problem: Problem, limits: Limits) -> InfeasibleError:
        low, high = gain_range(problem, limits, self.mean - self._risk_free)
        attainable = min(low, high) + self._risk_free, high + self._risk_free
        return risk_free_unbeaten(self._risk_free, attainable, limits, bool(problem.costs.any()))


class LinearTangency(Tangency):
    """The same for a risk that is in proportion to the weights, by Dinkelbach's method.

    The least of risk - t·gain is negative just if some portfolio has less than t of risk for each
    unit of gain. So t is set to the ratio of the last answer, until that stops falling. A t a hair
    above it makes the largest of the portfolios with the best ratio the only optimum.
    """

    def optimum(self, chain: Chain, problem: Problem) -> Optimum:
        unit, most = math.sqrt(problem.risk.diagonal().mean()), np.abs(problem.q).max()
        usual = unit / (most or unit)
        t, low, endless = _last_ratio(problem, chain, usual) or STRIDE * usual, 0.0, math.inf
        for _ in range(_MOST_ROUNDS):
            try:
                optimum = chain.solve(scaled(problem, t))
            except UnboundedError:
                endless, wanted = t, math.inf
            else:
                gained, gross = gain(problem, optimum.x), np.abs(optimum.x).sum()
                if gained <= _NO_GAIN * most * gross:
                    if t > _RISK_IGNORED * usual:
                        raise InfeasibleError("no portfolio beats the risk-free rate")
                    low, wanted = t, STRIDE**2 * t
                elif optimum.variance <= TOLERANCE * unit * gross:
                    raise _never_loses()
                else:
                    wanted = (1 + _BEYOND) * optimum.variance / gained
                    if abs(wanted / t - 1) < _BEYOND / 2:
                        return optimum
                    low = t if wanted > t else low
            if endless < (1 + _BEYOND) * low or endless < usual / _RISK_IGNORED:
                raise UnboundedError(
                    "the ratio does not fall however large the long and short positions are; set "
                    "max_gross, or bound the weights"
                )
            t = wanted if wanted < endless else (low + endless) / 2
        raise NumericalError("the search for the best ratio did not settle; bound the weights")


def _never_loses() -> UnboundedError:
    return UnboundedError(
        "a portfolio with no risk in these scenarios beats the risk-free rate, so the ratio has no "
        "maximum; use more scenarios, fewer assets or tighter bounds"
    )


def _guess(problem: Problem, chain: Chain) -> float:
    usual = first_parameter(problem) or 1.0
    return _last_ratio(problem, chain, usual) or usual


def _last_ratio(problem: Problem, chain: Chain, usual: float) -> float | None:
    """The t at which the last portfolio would be tangent, where the answer cannot depend on it."""
    if chain.start is None or not problem.risk.always_definite:
        return None
    x, measure = chain.start.weights, chain.measure
    excess = gain(problem, x)
    if measure is None:
        variance = problem.risk.quadratic(x)
    else:
        variance = measure.degree * measure.of(measure.returns @ x) * (1 + _BEYOND)
    if _LEAST_GUESS * usual * excess < variance < _MOST_GUESS * usual * excess:
        return variance / excess
    return None


def _require_risk(chain: Chain, optimum: Optimum) -> None:
    """Under a factor model every portfolio has some, however little."""
    risk, gross = optimum.problem.risk, np.abs(optimum.x).sum()
    if risk.always_definite and chain.measure is None:
        return
    if optimum.variance <= _RISKLESS * risk.diagonal().mean() * gross**2:
        raise riskless_gain() if chain.measure is None else _never_loses()
