"""Portfolios chosen by their returns in scenarios, with no covariance."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engines.measures import MEASURES, Measure
from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .._model.constraints import Constraints, as_limits
from .._model.costs import Costs
from .._model.display import Display
from .._model.labels import PerAsset, finite_number, finite_per_asset, labelled, require_choice
from .._model.limits import Limits
from .._model.risk import FactorModel
from .._model.scenarios import Scenarios, as_scenarios
from .._model.solution import Solution
from .._search.goal import Goal, ReturnTarget
from .._search.optimise import optimise
from .._search.tangency import LinearTangency, Tangency

_ENOUGH_IN_TAIL = 10


@dataclass(frozen=True, slots=True, eq=False, repr=False, kw_only=True)
class ScenarioSolution(Solution):
    """What `min_risk` returns: a `Solution`, and its risk.

    It has every attribute of `Solution`. `variance` and `tracking_error` are those of the sample of
    scenarios, and `theta` is None.

    Attributes
    ----------
    risk : float
        The measure's value for these weights, before costs. A loss is positive.

    Examples
    --------
    >>> from thetafolio.optimizers import min_risk
    >>> round(min_risk([[-0.02, 0.01], [0.02, -0.03]], "worst").risk, 4)
    0.005
    """

    risk: float

    def _display(self) -> Display:
        shown = super(ScenarioSolution, self)._display()
        return shown._replace(figures={"Risk": f"{self.risk:.3%}", **shown.figures})


def min_risk(
    scenarios: Any,
    measure: str = "cvar",
    confidence: float = 0.95,
    lower: PerAsset = 0.0,
    upper: PerAsset = None,
    mean: PerAsset = None,
    min_return: float | None = None,
    constraints: Constraints | Limits | None = None,
    costs: Costs | None = None,
    current: PerAsset = None,
    warm_start: Any = None,
) -> ScenarioSolution:
    """The portfolio with the least risk over a table of returns.

    It minimises the measure plus the costs of trading from `current`.

    Parameters
    ----------
    scenarios : array or DataFrame of shape (bars, assets)
        Returns as fractions, oldest first. Rows with dates may come in any order. A missing return
        is filled from the asset's regression on the others, plus one of its own residuals.
    measure : {"cvar", "cdar", "semivariance", "mad", "worst"}, default "cvar"
        For the portfolio's returns r: the mean of the worst 1 - `confidence` of the losses; the
        same of the drawdowns of the summed returns; Σ min(r - mean r, 0)² / (bars - 1); the mean of
        |r - mean r|; or the largest loss.
    confidence : float, default 0.95
        Between 0 and 1. Only "cvar" and "cdar" have one.
    lower : float, array, Series, dict or None, default 0
        The least weight of each asset. None allows shorts of any size.
    upper : float, array, Series or dict, optional
        The greatest weight of each asset. By default there is none.
    mean : array, Series or dict, optional
        Each asset's expected return over one bar. By default it is the mean of its scenarios.
    min_return : float, optional
        The least expected return of the portfolio over one bar.
    constraints : Constraints, optional
        Limits on the net, groups, exposures, turnover, gross exposure and holdings.
    costs : Costs, optional
        Its `bps` are charged once on the weight traded from `current`, and added to the risk.
    current : float, array, Series or dict, optional
        The weights held now, or 0 for all cash. `costs` and `max_turnover` need them.
    warm_start : Solution or weights, optional
        An earlier answer, which may be for other assets and bars. It saves time and does not change
        the answer.

    Returns
    -------
    ScenarioSolution
        The weights, with their `risk`. `expected_return` is set if `mean` or `min_return` is given.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed, or limits tracking error.
    InfeasibleError
        If the constraints conflict, or `min_return` is out of reach.
    UnboundedError
        If shorts of any size can lower the risk for ever.
    NumericalError
        If rounding keeps the answer from passing its check.

    Warns
    -----
    UserWarning
        If the tail holds fewer than 10 scenarios.

    Examples
    --------
    >>> import numpy as np
    >>> from thetafolio.optimizers import min_risk
    >>> returns = np.random.default_rng(0).normal(0, [0.02, 0.01], (500, 2))
    >>> solution = min_risk(returns, "cvar", upper=0.7)
    >>> solution.weights.round(4).tolist()
    [0.3, 0.7]
    """
    table = as_scenarios(scenarios)
    measured, scale = _measure(table, measure, confidence), _scale_of(table)
    limits = as_limits(scale, lower, upper, constraints, costs, current)
    goal = Goal()
    if mean is not None or min_return is not None:
        goal.mean = _means(table, mean)
        if min_return is not None:
            goal = ReturnTarget(goal.mean, finite_number(min_return, "min_return"), exact=False)
    solution = _solve(scale, measured, goal, limits, warm_start)
    # A backtest, which passes Limits, gives this caution once and in its own way.
    caution = thin_tail(len(table.returns), measure, confidence)
    if caution and not isinstance(constraints, Limits):
        warnings.warn(caution, stacklevel=2)
    return solution


def max_ratio(
    scenarios: Any,
    measure: str = "cvar",
    confidence: float = 0.95,
    *,
    constraints: Limits,
    mean: PerAsset = None,
    risk_free: float = 0.0,
    warm_start: Any = None,
) -> ScenarioSolution:
    """The most ((mean - risk_free)ᵀx - costs) / risk, with the arguments of `min_risk`.

    Semivariance counts by its root, so that the ratio does not depend on leverage. Of several
    portfolios that differ only in size, the answer is the largest.
    """
    table = as_scenarios(scenarios)
    measured = _measure(table, measure, confidence)
    kind = LinearTangency if measured.degree == 1 else Tangency
    goal = kind(_means(table, mean), finite_number(risk_free, "risk_free"))
    return _solve(_scale_of(table), measured, goal, constraints, warm_start)


def risk_of(series: Array, measure: str, confidence: float = 0.95) -> float:
    """The measure of one series of returns, such as those that a backtest realised."""
    return MEASURES[measure](Scenarios(series[:, None], 1.0, None), confidence).of(series)


def without_gaps(returns: Array) -> Array:
    """The scenarios that `min_risk` would use for this table."""
    return as_scenarios(returns).returns


def thin_tail(
    bars: int, measure: str, confidence: float, what: str = "the number of bars"
) -> str | None:
    """A caution if the measure would rest on too few of this many scenarios."""
    tail = round((1 - confidence) * bars, 6)
    if tail >= _ENOUGH_IN_TAIL or not MEASURES[measure].has_tail:
        return None
    needed = math.ceil(round(_ENOUGH_IN_TAIL / (1 - confidence), 6))
    return (
        f"at a confidence of {confidence:g}, the tail holds only {tail:.3g} of the {bars:,} "
        f"scenarios, so the weights may be fitted to chance; raise {what} to {needed:,}, or "
        "lower the confidence"
    )


def _measure(table: Scenarios, name: str, confidence: float) -> Measure:
    require_choice("measure", name, (*MEASURES,))
    if not 0 < finite_number(confidence, "confidence") < 1:
        raise InvalidProblemError(
            f"confidence must be between 0 and 1, such as 0.95, not {confidence:g}"
        )
    return MEASURES[name](table, confidence)


def _means(table: Scenarios, mean: PerAsset) -> Array:
    if mean is None:
        return np.asarray(table.returns.mean(axis=0))
    return finite_per_asset(mean, table.labels, table.returns.shape[1], "mean")


def _scale_of(table: Scenarios) -> FactorModel:
    """The search's stand-in for a risk model: the assets' names, and the size of a return."""
    size = table.returns.shape[1]
    return FactorModel(np.empty((size, 0)), labelled(np.full(size, table.unit**2), table.labels))


def _solve(
    scale: FactorModel, measure: Measure, goal: Goal, limits: Limits, warm_start: Any
) -> ScenarioSolution:
    if limits.max_tracking_error < math.inf:
        raise InvalidProblemError(
            f"a measure over scenarios cannot honour {limits.word('max_tracking_error')}; leave it "
            "out, or keep near the benchmark with bounds and groups"
        )
    found = optimise(scale, goal, limits, warm_start, "auto", measure)
    series, tracking = measure.returns @ np.asarray(found.weights), None
    if limits.benchmark is not None:
        tracking = float((series - measure.returns @ limits.benchmark).std(ddof=1))
    return ScenarioSolution(
        weights=found.weights,
        risk=measure.of(series),
        variance=float(series.var(ddof=1)),
        expected_return=found.expected_return,
        tracking_error=tracking,
        iterations=found.iterations,
        kkt_residual=found.kkt_residual,
        solver=found.solver,
        warm_started=found.warm_started,
        gap=found.gap,
        proved=found.proved,
        multipliers=found.multipliers,
    )
