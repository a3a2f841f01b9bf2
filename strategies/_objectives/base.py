"""What an objective is handed, and what it must provide."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from ...optimizers import Solution
from ...optimizers._labels import Array, Positions
from ...optimizers._risk import Risk
from ...optimizers._solution import Start
from .._estimates import Estimate
from .._market import Market
from .._schema import Section


@dataclass(frozen=True, slots=True, eq=False)
class Situation:
    """One decision's view of the past. Every array follows `columns`, the eligible assets."""

    market: Market
    estimate: Estimate
    risk: Risk
    start: Start | None

    @property
    def columns(self) -> Positions:
        return self.estimate.columns

    @property
    def assets(self) -> pd.Index:
        return self.market.panel.assets[self.columns]

    def window(self) -> pd.DataFrame:
        return self.market.window(self.estimate.start, self.estimate.bar, self.columns)

    def by_rule(self, weights: Array, rule: str) -> Solution:
        """Weights that follow from a formula, with no solver involved."""
        variance = self.risk._variance(weights)
        return Solution(
            weights=weights, variance=variance, iterations=0, kkt_residual=0.0, solver=rule
        )


class Objective(Section):
    kind: str
    warm_start: bool = True

    # The keys of [constraints] that it obeys. Any other is refused when the strategy is read.
    honours: ClassVar[frozenset[str]] = frozenset()

    def allocate(self, situation: Situation) -> Solution:
        """Unlabelled weights for the eligible assets, or an OptimizerError."""
        raise NotImplementedError
