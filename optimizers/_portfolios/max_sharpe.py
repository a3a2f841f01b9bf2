"""The tangency portfolio."""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from .._engines.dispatch import Optimum
from .._errors import InfeasibleError
from .._linalg.arrays import Array
from .._linalg.rounding import roundings
from .._model.constraints import Constraints, as_limits
from .._model.costs import Costs
from .._model.labels import PerAsset, finite_number, finite_per_asset
from .._model.limits import Limits
from .._model.problem import Problem
from .._model.risk import as_risk
from .._model.solution import Solution
from .._search.chain import ON_TARGET, STRIDE, Chain, ascent, first_parameter, gain, root, scaled
from .._search.conflicts import gain_range, risk_free_unbeaten, riskless_gain
from .._search.goal import Goal
from .._search.multiple import largest_multiple
from .._search.optimise import optimise

# An excess return below this share of the largest asset's is rounding.
_NO_GAIN = roundings(50)
# A variance below this share of the mean variance, at a gross exposure of 1, is rounding.
_RISKLESS = roundings(500)
# A t from the last portfolio is used only between these multiples of the usual one. Far from it,
# solves lose digits.
_LEAST_GUESS = 1e-4
_MOST_GUESS = 1e2


def max_sharpe(
    risk: Any,
    mean: PerAsset,
    *,
    risk_free: float = 0.0,
    lower: PerAsset = 0.0,
    upper: PerAsset = None,
    warm_start: Any = None,
    constraints: Constraints | Limits | None = None,
    costs: Costs | None = None,
    current: PerAsset = None,
    solver: str = "auto",
) -> Solution:
    """The portfolio with the highest Sharpe ratio.

    It maximises ((μ - risk_free)ᵀx - costs) / √(xᵀΣx): what is not invested earns `risk_free`.
    Where the net is 0 or a range, larger and smaller copies of a portfolio may have the same ratio,
    and the answer is the largest that the limits allow.

    Parameters
    ----------
    risk : FactorModel, DenseCovariance, matrix or fitted estimator
        The covariance Σ of the assets' returns over one period, such as a day or a year. Returns
        are fractions: a volatility of 20% is a variance of 0.04.
    mean : array, Series or dict
        μ, each asset's expected return, as a fraction, over the same period as `risk`.
    risk_free : float, default 0
        The return on cash, as a fraction, over the same period as the means.
    lower : float, array, Series, dict or None, default 0
        The least weight of each asset, as a fraction of the portfolio. None allows shorts of any
        size. Assets that a Series or dict leaves out get 0.
    upper : float, array, Series or dict, optional
        The greatest weight of each asset, as a fraction of the portfolio. By default there is none.
    warm_start : Solution or weights, optional
        An earlier answer, which may be for other assets. It saves time and does not change the
        answer.
    constraints : Constraints, optional
        Limits on the net, groups, exposures, turnover, gross exposure, holdings and tracking error.
    costs : Costs, optional
        Its `bps` are charged once on the weight traded from `current`, and weighed against one
        period's risk and return.
    current : float, array, Series or dict, optional
        The weights held now, or 0 for all cash. `costs` and `max_turnover` need them.
    solver : {"auto", "theta", "pivoting"}, default "auto"
        The engine. "theta" needs a factor model. "auto" takes it for one, and takes pivoting for a
        matrix or where "theta" stalls.

    Returns
    -------
    Solution
        The weights, with their `expected_return`.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed.
    InfeasibleError
        If the constraints conflict, or no portfolio beats the risk-free rate.
    UnboundedError
        If a riskless portfolio beats that rate, the ratio rises for ever with leverage, or nothing
        limits the size of the portfolio.
    NonConvexError
        If the covariance is not positive semidefinite.
    NumericalError
        If rounding keeps the answer from passing its check.
    OptimizerError
        If the search under `max_holdings` or `min_holding` finds no portfolio, though one may
        exist.

    Examples
    --------
    >>> from thetafolio.optimizers import max_sharpe
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> max_sharpe(covariance, [0.08, 0.04], risk_free=0.02).weights.round(4).tolist()
    [0.4286, 0.5714]
    """
    risk = as_risk(risk)
    returns = finite_per_asset(mean, risk.labels, len(risk), "mean")
    goal = _Tangency(returns, finite_number(risk_free, "risk_free"))
    limits = as_limits(risk, lower, upper, constraints, costs, current)
    return optimise(risk, goal, limits, warm_start, solver)


class _Tangency(Goal):
    """On the frontier x(t), the Sharpe ratio rises while t·gain < variance and falls afterwards.

    The difference is piecewise linear in t, since its terms in t² cancel.
    """

    mean: Array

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
            _require_risk(problem, at(low))
            high, low = low, low / STRIDE
        unit = max(at(low).variance, at(high).variance)
        t = root(lambda t: overshoot(t) / unit, low, high, power=1)
        x = at(t).x
        return at(t * largest_multiple(problem, x, partial(chain.tracking_excess, problem.risk)))

    def loss(self, problem: Problem, optimum: Optimum) -> float:
        return -gain(problem, optimum.x) / math.sqrt(optimum.variance)

    def out_of_reach(self, problem: Problem, limits: Limits) -> InfeasibleError:
        low, high = gain_range(problem, limits, self.mean - self._risk_free)
        attainable = min(low, high) + self._risk_free, high + self._risk_free
        return risk_free_unbeaten(self._risk_free, attainable, limits, bool(problem.costs.any()))


def _guess(problem: Problem, chain: Chain) -> float:
    """The t at which the last portfolio would be tangent, where the answer cannot depend on it."""
    usual = first_parameter(problem) or 1.0
    if chain.start is not None and problem.risk.always_definite:
        x = chain.start.weights
        excess, variance = gain(problem, x), problem.risk.quadratic(x)
        if _LEAST_GUESS * usual * excess < variance < _MOST_GUESS * usual * excess:
            return variance / excess
    return usual


def _require_risk(problem: Problem, optimum: Optimum) -> None:
    """Under a factor model every portfolio has some, however little."""
    risk, gross = problem.risk, np.abs(optimum.x).sum()
    if risk.always_definite:
        return
    if optimum.variance <= _RISKLESS * risk.diagonal().mean() * gross**2:
        raise riskless_gain()
