"""What an objective is handed, and what it must provide."""

import math
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from ...optimizers import InvalidProblemError, Solution
from ...optimizers.internal import Array, Limits, Positions, Risk, Start, per_asset
from .._estimates.eligibility import WHY_NOT_HELD
from .._estimates.estimate import Estimate
from .._estimates.means import ExpectedReturnsSection
from .._estimates.scenarios import scenarios_of
from .._market.past import Known, Past, undeclared
from .._schema.constraints import ALL_CONSTRAINTS, BOUNDS, CONVEX
from .._schema.needs import EVERY_SIGNAL, Needs
from .._schema.section import Number, Section

__all__ = ["ALL_CONSTRAINTS", "BOUNDS", "Objective", "Programme", "Situation", "SolvedObjective"]


class Situation:
    """All that an objective is given for one decision. Every array follows `assets`.

    The engine makes it. Returns and risk are for one bar, as decimals.

    Attributes
    ----------
    past : Past
        The data up to the decision.
    assets : pandas.Index
        The assets that may be held: those that are eligible, and that [select] chose.
    risk : FactorModel or DenseCovariance
        Their risk model. Reading it fails the rebalance if none could be estimated.
    holdings : numpy.ndarray
        Their weights before this rebalance. Reading it needs `Needs(holdings=True)`.
    limits
        The constraints, with arrays `lower` and `upper`. Pass it to a solver as `constraints`.
    start
        The last solution, or None. Pass it to a solver as `warm_start`.

    Examples
    --------
    >>> from thetafolio.backtest import run
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.optimizers import min_variance
    >>> from thetafolio.strategies import Objective, Strategy
    >>> class HalfInCash(Objective):
    ...     def allocate(self, situation):
    ...         return min_variance(situation.risk, warm_start=situation.start).weights / 2
    >>> result = run(Strategy(optimizer=HalfInCash()), simulate_market(10, 300).prices)
    >>> print(result.weights.iloc[0].sum().round(6))
    0.5
    """

    __slots__ = ("_estimate", "_holdings", "_known", "_means", "_scale", "limits", "start")

    def __init__(
        self,
        known: Known,
        estimate: Estimate,
        means: ExpectedReturnsSection,
        *,
        limits: Limits,
        start: Start | None,
        holdings: Array | None,
        scale: float = 1.0,
    ) -> None:
        self._known, self._estimate, self._means, self._holdings = known, estimate, means, holdings
        self.limits, self.start, self._scale = limits, start, scale

    @property
    def past(self) -> Past:
        return Past(self._known, self.columns, self._holdings)

    @property
    def risk(self) -> Risk:
        if self._estimate.risk is None:
            raise InvalidProblemError(self._estimate.failure)
        return self._estimate.risk

    @property
    def columns(self) -> Positions:
        """The positions of `assets` among all the assets of the data."""
        return self._estimate.columns

    @property
    def assets(self) -> pd.Index:
        return self._known.assets[self.columns]

    @property
    def holdings(self) -> Array:
        if self._holdings is None:
            raise undeclared("the holdings", "holdings")
        return self._holdings / self._scale

    @property
    def mandate(self) -> Limits:
        """Another name for `limits`."""
        return self.limits

    def mean(self) -> Array:
        """The expected returns for one bar, by the strategy's [expected_returns] table."""
        return self._means.of(self._known, self._estimate)

    def window(self) -> pd.DataFrame:
        """The returns in the strategy's window: dates by assets, with NaN in the gaps."""
        return self.past.returns(self._estimate.length)

    def scenarios(self) -> Array:
        """The same returns as an array that must not be changed, with the gaps filled."""
        return scenarios_of(self._known, self._estimate, self.columns)

    def variance(self, weights: Array) -> float:
        """What the risk model predicts for an array of weights, or NaN if there is no model."""
        risk = self._estimate.risk
        return math.nan if risk is None else risk.quadratic(weights)

    def scores(self, name: str) -> Array:
        """The same as `past.signal(name)`, as an array."""
        return self._known.score(name)[self.columns]

    def side_row(self, key: str) -> pd.Series:
        """The row in force of the side file with this key, for every asset of the data."""
        return pd.Series(self._known.rows[key], self._known.assets, copy=True)

    def groups(self) -> pd.DataFrame | None:
        """The same as `past.groups()`."""
        return self.past.groups()

    def why_not(self, asset: str) -> str | None:
        """Why the asset of this name may not be held, or None if it may."""
        verdict = int(self._estimate.verdicts[self._known.assets.get_loc(asset)])
        return WHY_NOT_HELD.get(verdict)

    def by_rule(self, weights: Any, rule: str) -> Solution:
        """Wrap weights that follow from a formula, with no solver involved.

        Parameters
        ----------
        weights : array, Series or mapping
            Shares of the portfolio's value. Assets that a Series or a mapping leaves out get 0.
        rule : str
            The name to record in the `solver` column of the results.

        Returns
        -------
        Solution

        Raises
        ------
        InvalidProblemError
            If a weight is not finite, or is for an asset that may not be held.
        """
        name, labels = "the weight function's result", None
        if isinstance(weights, Mapping | pd.Series):
            weights = pd.Series(weights, dtype=object).rename(str)  # the panel's names are text
            for asset in weights.index.difference(self.assets).intersection(self._known.assets):
                raise InvalidProblemError(
                    f"{name} names {asset}, which may not be held ({self.why_not(asset)}); it may "
                    "name only the columns of its window"
                )
        if not (isinstance(weights, np.ndarray) and np.isfinite(weights).all()):
            labels = self.assets
        weights = per_asset(weights, labels, len(self.columns), name, 0.0)
        if np.isinf(weights).any():
            raise InvalidProblemError("the weight function returned an infinite weight")
        variance = self.variance(weights)
        return Solution(
            weights=weights, variance=variance, iterations=0, kkt_residual=0.0, solver=rule
        )


class Objective(Section):
    """A rule that gives weights. Subclass it, and pass an instance as a strategy's `optimizer`.

    Annotated class attributes become its parameters, which are checked and stored with the
    results. `honours` is the set of keys of [constraints] that it obeys; any other is refused.
    With `is_rule = True` it takes every convex constraint, as its weights are moved to the nearest
    allowed ones.

    Parameters
    ----------
    kind : str
        Its name in the results. The default is the name of the class.
    warm_start : bool
        Whether `Situation.start` holds the last solution.

    Examples
    --------
    >>> from thetafolio.backtest import run
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Objective, Strategy
    >>> class InverseVariance(Objective):
    ...     power: float = 1.0
    ...
    ...     def allocate(self, situation):
    ...         weights = situation.window().var() ** -self.power
    ...         return weights / weights.sum()
    >>> result = run(Strategy(optimizer=InverseVariance(power=2)), simulate_market(10, 300).prices)
    >>> result.rebalances["solver"][0]
    'InverseVariance'
    """

    kind: str = ""
    warm_start: bool = True

    honours: ClassVar[frozenset[str]] = frozenset()
    is_rule: ClassVar[bool] = False
    # Whether its weights may hold cash and shorts, which constraints then leave it unless they say.
    chooses_net: ClassVar[bool] = True

    @model_validator(mode="before")
    @classmethod
    def _named_after_the_class(cls, table: Any) -> Any:
        return {"kind": cls.__name__, **table} if isinstance(table, Mapping) else table

    def needs(self) -> Needs:
        """What it needs in order to decide. The default is every past return, and the signals."""
        return Needs(returns=True, signals={EVERY_SIGNAL})

    def accepts(self) -> frozenset[str]:
        """The keys of [constraints] that a strategy may give it."""
        return self.honours | CONVEX if self.is_rule else self.honours

    def check(self, past: Past) -> None:
        """Refuse settings that do not fit the data, before the run.

        Parameters
        ----------
        past : Past
            It ends at the first bar, and its `assets` are all those of the data.

        Raises
        ------
        ConfigError
            If a setting names an asset or a group that the data lacks, for example.
        """

    def allocate(self, situation: Situation) -> Any:
        """Choose the weights for one decision.

        Parameters
        ----------
        situation : Situation
            The past, the risk model and the limits.

        Returns
        -------
        Solution, array, Series, mapping or None
            The weights of `situation.assets`, as shares of the portfolio. The rest is cash. None
            keeps the holdings.

        Raises
        ------
        OptimizerError
            To fail this rebalance. `rebalance.on_failure` then decides what follows.
        """
        raise NotImplementedError

    def holds_riskless(self) -> bool:
        """Whether it can hold an asset, such as a deposit, whose return never varies."""
        return False

    def cautions(self) -> list[str]:
        """What a reader of the results should know about its settings."""
        return []

    def scenario_measure(self) -> tuple[str, float] | None:
        """A `measure` of `min_risk` and its confidence, if the results should forecast one."""
        return None

    def required_assets(self) -> Collection[str]:
        """The assets that it cannot do without. With no window, the run waits for their prices."""
        return ()

    def dated_file(self) -> Any:
        """Its own table, if that names a file of targets whose dates are the decisions."""
        return None

    def named_assets(self) -> Collection[str]:
        """The assets that it is told to hold, and so may hold even if their prices stand still."""
        return ()

    def trades_a_year(self) -> float:
        """How many times it counts the cost of a trade against a year's gain. 0 ignores costs."""
        return 0.0


class SolvedObjective(Objective):
    """An objective that a solver minimises, under any of the constraints."""

    solver: Literal["auto", "theta", "pivoting"] = "auto"
    cost_weight: Number = Field(default=0.0, ge=0)

    honours: ClassVar[frozenset[str]] = ALL_CONSTRAINTS
    chooses_net: ClassVar[bool] = False

    def trades_a_year(self) -> float:
        return self.cost_weight


Programme = SolvedObjective  # users' objectives import it by this name
