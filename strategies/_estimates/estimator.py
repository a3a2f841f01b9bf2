"""What a run asks of an [estimator] table, of whatever kind."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import pandas as pd

from ...estimators.internal import can_roll, named_factor_returns
from .._market.market import Market
from .._schema.data import SideFile
from .._schema.section import Section
from .._schema.window import WindowSection
from .factors.named import NamedFactors
from .factors.time_series import TimeSeries
from .signals.kinds import Signal
from .signals.scores import Scores

# The first bar on which something is known, its key, and how to have it sooner.
Wait = tuple[int, str, str]


class EstimatorSection(Section):
    """Its risk models come from what `build` gives, or else from `named_factors`."""

    kind: str
    models_risk: ClassVar[bool] = True

    @property
    def key(self) -> object:
        """Equal for tables that describe the same estimator."""
        return self.model_dump()

    @property
    def signals(self) -> list[str]:
        """The names of those that it reads."""
        return []

    @property
    def side_files(self) -> dict[str, SideFile]:
        """Those of a vendor's model, by their keys."""
        return {}

    def inputs(self) -> dict[str, pd.DataFrame]:
        """The dated returns that it reads, by their keys."""
        return {}

    def build(self, tables: Mapping[str, pd.DataFrame]) -> Any:
        """An object with `fit`, if it has one. `tables` is what `inputs` gave."""
        return None

    def on_market(self, market: Market) -> Any:
        """What `build` gives, with any factor returns gathered into the market's bars."""
        estimator = self.build(market.factors)
        if getattr(estimator, "factor_returns", None) is not None and can_roll(estimator):
            estimator.check_settings()
            estimator.set_params(factor_returns=market.on_bars(estimator.factor_returns))
        return estimator

    def named_factors(
        self, market: Market, window: WindowSection, signals: Mapping[str, Signal]
    ) -> NamedFactors | None:
        """Those of its model, if they have names."""
        estimator = self.on_market(market)
        named = named_factor_returns(estimator, market.panel.dates, market.panel.returns)
        return named and TimeSeries(market, window, *named)

    def waits(self, market: Market, scores: Scores, window: int) -> Iterator[Wait]:
        """What it needs beside a window of so many bars."""
        return iter(())
