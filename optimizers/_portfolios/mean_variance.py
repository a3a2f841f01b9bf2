"""Portfolios on the efficient frontier, chosen by return, risk aversion or volatility."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from .._engines.dispatch import Optimum
from .._errors import InfeasibleError, InvalidProblemError, NumericalError
from .._linalg.arrays import Array
from .._model.constraints import Constraints, as_limits
from .._model.costs import Costs
from .._model.labels import PerAsset, finite_number, finite_per_asset
from .._model.limits import Limits
from .._model.problem import Problem
from .._model.risk import as_risk
from .._model.solution import Solution
from .._search.chain import Chain, gain, scaled
from .._search.goal import Goal, ReturnTarget
from .._search.optimise import optimise
from .frontier import efficient_frontier


def mean_variance(
    risk: Any,
    mean: PerAsset,
    *,
    target_return: float | None = None,
    min_return: float | None = None,
    risk_aversion: float | None = None,
    target_volatility: float | None = None,
    lower: PerAsset = 0.0,
    upper: PerAsset = None,
    warm_start: Any = None,
    constraints: Constraints | Limits | None = None,
    costs: Costs | None = None,
    current: PerAsset = None,
    solver: str = "auto",
) -> Solution:
    """A portfolio that trades expected return against variance.

    Give exactly one of `target_return`, `min_return`, `risk_aversion` and `target_volatility`.
    What is not invested earns nothing: to count interest on it, give returns over cash.

    Parameters
    ----------
    risk : FactorModel, DenseCovariance, matrix or fitted estimator
        The covariance Σ of the assets' returns over one period, such as a day or a year. Returns
        are fractions: a volatility of 20% is a variance of 0.04.
    mean : array, Series or dict
        μ, each asset's expected return, as a fraction, over the same period as `risk`.
    target_return : float, optional
        Minimise ½xᵀΣx + costs, with μᵀx equal to this. In the units of `mean`.
    min_return : float, optional
        The same, with μᵀx at least this.
    risk_aversion : float, optional
        γ, a pure number above 0. Maximise μᵀx - ½γ xᵀΣx - costs.
    target_volatility : float, optional
        Maximise μᵀx - costs, with at most this volatility over the period of `risk`.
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
        If the constraints conflict, or the target is out of reach.
    UnboundedError
        If the return can grow without limit at no more risk.
    NonConvexError
        If the covariance is not positive semidefinite.
    NumericalError
        If rounding keeps the answer from passing its check.
    OptimizerError
        If the search under `max_holdings` or `min_holding` finds no portfolio, though one may
        exist.

    Examples
    --------
    >>> from thetafolio.optimizers import mean_variance
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> mean_variance(covariance, [0.08, 0.04], target_return=0.06).weights.round(4).tolist()
    [0.5, 0.5]
    >>> mean_variance(covariance, [0.08, 0.04], risk_aversion=4).weights.round(4).tolist()
    [0.4, 0.6]
    """
    choices = {
        "target_return": target_return,
        "min_return": min_return,
        "risk_aversion": risk_aversion,
        "target_volatility": target_volatility,
    }
    given = [name for name, value in choices.items() if value is not None]
    if len(given) != 1:
        raise InvalidProblemError(f"give exactly one of {', '.join(choices)}")
    name = given[0]
    value = finite_number(choices[name], name)
    risk = as_risk(risk)
    returns = finite_per_asset(mean, risk.labels, len(risk), "mean")
    exact = target_return is not None
    by_return = exact or min_return is not None
    goal: Goal
    if by_return:
        goal = ReturnTarget(returns, value, exact)
    elif value <= 0:
        raise InvalidProblemError(f"{name} must be above 0, not {value}")
    elif risk_aversion is not None:
        goal = _Utility(returns, value)
    else:
        goal = _VolatilityTarget(returns, value)
    limits = as_limits(risk, lower, upper, constraints, costs, current)
    try:
        return optimise(risk, goal, limits, warm_start, solver)
    except NumericalError:
        # At the edge of reach one portfolio is left, and close means make it hard to find from
        # outside. The frontier walks there through feasible ones.
        if by_return and solver != "theta":
            with suppress(InvalidProblemError):
                frontier = efficient_frontier(risk, returns, constraints=limits)
                if exact or value > (frontier.min_variance.expected_return or 0):
                    return frontier.at(value)
        raise


class _Utility(Goal):
    mean: Array

    def __init__(self, mean: Array, aversion: float) -> None:
        self.mean, self._aversion = mean, aversion

    def pose(self, problem: Problem) -> Problem:
        return scaled(problem._replace(q=self.mean), 1 / self._aversion)


class _VolatilityTarget(Goal):
    mean: Array

    def __init__(self, mean: Array, target: float) -> None:
        self.mean, self._target = mean, target

    def pose(self, problem: Problem) -> Problem:
        return problem._replace(q=self.mean)

    def optimum(self, chain: Chain, problem: Problem) -> Optimum:
        return chain.greatest_gain(problem, self._target)

    def loss(self, problem: Problem, optimum: Optimum) -> float:
        return -gain(problem, optimum.x)

    def reach(self, problem: Problem, optimum: Optimum, loss: float, limits: Limits) -> float:
        # The optimum minimises half the variance less t times the gain.
        size = np.abs(problem.q).max()
        if limits.max_tracking_error < math.inf or size == 0:
            return math.inf
        t = float(np.abs(optimum.problem.q).max() / size)
        return 2 * t * (loss - self.loss(problem, optimum)) + self._target**2 - optimum.variance

    def out_of_reach(self, problem: Problem, limits: Limits) -> InfeasibleError:
        least = math.sqrt(Chain(limits).minimise(scaled(problem, 0.0)).variance)
        year, name = math.sqrt(limits.periods_per_year), limits.word("target_volatility")
        return InfeasibleError(
            f"the attainable volatilities start at {least * year:.6g}, "
            f"so {name} = {self._target * year:.6g} is out of reach",
            (name,),
            (least, math.inf),
        )
