"""What an objective is handed, and what it must provide."""

import math
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

import pandas as pd
from pydantic import Field

from ...optimizers import InvalidProblemError, Solution
from ...optimizers.internal import Array, Limits, Positions, Risk, Start
from .._estimates.stream import Estimate
from .._market.market import Market
from .._schema.constraints import ALL_CONSTRAINTS, BOUNDS
from .._schema.section import Number, Section

__all__ = ["ALL_CONSTRAINTS", "BOUNDS", "Objective", "Programme", "Situation"]


class Situation(NamedTuple):
    """One decision's view of the past. Every array follows `columns`, the eligible assets."""

    market: Market
    estimate: Estimate
    limits: Limits
    start: Start | None
    expected_returns: Callable[[Estimate], Array]

    @property
    def risk(self) -> Risk:
        if self.estimate.risk is None:
            raise InvalidProblemError(self.estimate.failure)
        return self.estimate.risk

    @property
    def columns(self) -> Positions:
        return self.estimate.columns

    @property
    def assets(self) -> pd.Index:
        return self.market.panel.assets[self.columns]

    def mean(self) -> Array:
        """Expected returns for one bar."""
        return self.expected_returns(self.estimate)

    def window(self) -> pd.DataFrame:
        return self.market.window(self.estimate.start, self.estimate.bar, self.columns)

    def groups(self) -> pd.DataFrame | None:
        """Groups by assets: 1 for a member, else 0."""
        table = self.market.tables.get("data.groups")
        return None if table is None else table.iloc[:, self.columns]

    def by_rule(self, weights: Array, rule: str) -> Solution:
        """Weights that follow from a formula, with no solver involved."""
        risk = self.estimate.risk
        variance = math.nan if risk is None else risk.quadratic(weights)
        return Solution(
            weights=weights, variance=variance, iterations=0, kkt_residual=0.0, solver=rule
        )


class Objective(Section):
    kind: str
    warm_start: bool = True

    # The keys of [constraints] that it obeys. Any other is refused when the strategy is read.
    honours: ClassVar[frozenset[str]] = frozenset()

    def check(self, market: Market) -> None:
        """Raise a ConfigError, before the run, if the settings do not fit the data."""

    def allocate(self, situation: Situation) -> Solution:
        """Unlabelled weights for the eligible assets, or an OptimizerError."""
        raise NotImplementedError


class Programme(Objective):
    """An objective that a solver minimises, under any of the constraints.

    `cost_weight` is how many times a year the objective reckons with the cost of this trade.
    """

    solver: Literal["auto", "theta", "pivoting"] = "auto"
    cost_weight: Number = Field(default=0.0, ge=0)

    honours: ClassVar[frozenset[str]] = ALL_CONSTRAINTS
