"""The portfolio of least variance, or of least variance against a benchmark."""

import math
from typing import Any

import numpy as np

from .._engines.dispatch import Optimum
from .._engines.kkt import TOLERANCE
from .._engines.theta import certify, long_only, long_short
from .._linalg.arrays import Array
from .._model.constraints import Constraints, as_limits
from .._model.costs import Costs
from .._model.labels import PerAsset, finite_per_asset, labelled
from .._model.limits import Limits, OtherSettings
from .._model.problem import Problem
from .._model.risk import FactorModel, as_risk
from .._model.solution import Solution, as_start
from .._search.goal import Goal
from .._search.optimise import optimise

_COLD = np.empty(0)
# `_suits_fixed_point` looks at these fields, or knows that they change no answer.
_UNKNOWN_TO_FIXED_POINT = OtherSettings(
    "lower",
    "upper",
    "rows",
    "row_lower",
    "row_upper",
    "row_names",
    "current",
    "costs",
    "max_turnover",
    "words",
    "periods_per_year",
)


def min_variance(
    risk: Any,
    lower: PerAsset = 0.0,
    upper: PerAsset = None,
    warm_start: Any = None,
    *,
    constraints: Constraints | Limits | None = None,
    costs: Costs | None = None,
    current: PerAsset = None,
    solver: str = "auto",
) -> Solution:
    """The portfolio of least variance.

    It minimises ½xᵀΣx plus the costs of trading from `current`.

    Parameters
    ----------
    risk : FactorModel, DenseCovariance, matrix or fitted estimator
        The covariance Σ of the assets' returns over one period, such as a day or a year. Returns
        are fractions: a volatility of 20% is a variance of 0.04.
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
        The weights, their variance and the result of their check.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed.
    InfeasibleError
        If the constraints conflict.
    NonConvexError
        If the covariance is not positive semidefinite.
    NumericalError
        If rounding keeps the answer from passing its check.
    OptimizerError
        If the search under `max_holdings` or `min_holding` finds no portfolio, though one may
        exist.

    Examples
    --------
    >>> from thetafolio.optimizers import min_variance
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> min_variance(covariance).weights.round(4).tolist()
    [0.2, 0.8]
    >>> min_variance(covariance, upper=0.7).weights.round(4).tolist()
    [0.3, 0.7]
    """
    risk = as_risk(risk)
    bare = upper is None and constraints is None and costs is None and current is None
    limits = None
    if bare and (lower is None or (isinstance(lower, float | int) and lower == 0)):
        plain, shorts = True, lower is None
    else:
        limits = as_limits(risk, lower, upper, constraints, costs, current)
        plain, shorts = _suits_fixed_point(limits), limits.lower.item(0) < 0
    if plain and solver in ("auto", "theta") and (model := risk.factor_form()) is not None:
        solution = _by_fixed_point(model, shorts, warm_start)
        if solution is not None:
            return solution
    limits = limits or as_limits(risk, lower, upper, constraints, costs, current)
    return optimise(risk, Goal(), limits, warm_start, solver)


def min_tracking_error(
    risk: Any,
    benchmark: PerAsset,
    *,
    lower: PerAsset = 0.0,
    upper: PerAsset = None,
    warm_start: Any = None,
    constraints: Constraints | Limits | None = None,
    costs: Costs | None = None,
    current: PerAsset = None,
    solver: str = "auto",
) -> Solution:
    """The portfolio that follows a benchmark most closely.

    It minimises ½(x - benchmark)ᵀΣ(x - benchmark) plus costs.

    Parameters
    ----------
    risk : FactorModel, DenseCovariance, matrix or fitted estimator
        The covariance Σ of the assets' returns over one period, such as a day or a year. Returns
        are fractions: a volatility of 20% is a variance of 0.04.
    benchmark : float, array, Series or dict
        The benchmark's weights, as fractions. Assets that a Series or dict leaves out get 0.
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
        The weights, with their `tracking_error`.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed.
    InfeasibleError
        If the constraints conflict.
    NonConvexError
        If the covariance is not positive semidefinite.
    NumericalError
        If rounding keeps the answer from passing its check.
    OptimizerError
        If the search under `max_holdings` or `min_holding` finds no portfolio, though one may
        exist.

    Examples
    --------
    >>> from thetafolio.optimizers import min_tracking_error
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> solution = min_tracking_error(covariance, [0.7, 0.3], upper=0.6)
    >>> solution.weights.round(4).tolist(), round(solution.tracking_error, 4)
    ([0.6, 0.4], 0.0224)
    """
    risk = as_risk(risk)
    weights = finite_per_asset(benchmark, risk.labels, len(risk), "benchmark", default=0.0)
    limits = as_limits(risk, lower, upper, constraints, costs, current)
    return optimise(risk, _Tracking(weights), limits, warm_start, solver)


class _Tracking(Goal):
    benchmark: Array

    def __init__(self, benchmark: Array) -> None:
        self.benchmark = benchmark

    def pose(self, problem: Problem) -> Problem:
        return problem._replace(q=problem.risk.times(self.benchmark))

    def loss(self, problem: Problem, optimum: Optimum) -> float:
        costs = float(problem.costs.dot(np.abs(optimum.x - problem.anchor)))
        return problem.risk.quadratic(optimum.x - self.benchmark) / 2 + costs


def _suits_fixed_point(limits: Limits) -> bool:
    """Whether the limits ask for nothing but a net of 1 and, at most, a ban on all shorts."""
    # On short arrays, indexing by argmin is several times faster than min.
    lower, upper, costs = limits.lower, limits.upper, limits.costs
    if limits.current is not None and (
        limits.max_turnover < math.inf or (costs is not None and costs[costs.argmax()] > 0)
    ):
        return False
    if len(limits.rows) or upper.item(upper.argmin()) < math.inf:
        return False
    if _UNKNOWN_TO_FIXED_POINT.first_set(limits):
        return False
    highest: float = lower.item(lower.argmax())
    return highest == -math.inf or highest == 0 == lower.item(lower.argmin())


def _by_fixed_point(risk: FactorModel, shorts: bool, warm_start: Any) -> Solution | None:
    """None where Δ is too small beside B for these kernels, which need no multipliers."""
    B, delta = risk.kernel_loadings(), risk.delta
    start = as_start(warm_start, risk.labels, len(delta))
    if start is not None and (shorts or start.weights.item(start.weights.argmax()) <= 0):
        start = None
    if shorts:
        x, steps = long_short(B, delta), 1
    else:
        x, steps = long_only(B, delta, _COLD if start is None else start.weights)
    variance, theta, residual = certify(B, delta, x, shorts)
    if not residual < TOLERANCE:
        return None
    multipliers = np.zeros(3)  # of the net, turnover and gross exposure
    multipliers[0] = variance
    return Solution(
        weights=labelled(x, risk.labels),
        variance=variance,
        theta=theta if B is risk.B else theta[:0],
        iterations=steps,
        kkt_residual=residual,
        solver="theta",
        warm_started=start is not None,
        multipliers=multipliers,
    )
