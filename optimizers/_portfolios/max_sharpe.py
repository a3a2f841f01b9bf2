"""The tangency portfolio."""

from typing import Any

from .._model.constraints import Constraints, as_limits
from .._model.costs import Costs
from .._model.labels import PerAsset, finite_number, finite_per_asset
from .._model.limits import Limits
from .._model.risk import as_risk
from .._model.solution import Solution
from .._search.optimise import optimise
from .._search.tangency import Tangency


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
    goal = Tangency(returns, finite_number(risk_free, "risk_free"))
    limits = as_limits(risk, lower, upper, constraints, costs, current)
    return optimise(risk, goal, limits, warm_start, solver)
