"""A panel as an account earns it: with dividends and splits, and in the account's currency."""

from pathlib import Path
from typing import Any

import numpy as np

from ....data import DataError, ReturnPanel, read_panel
from ....data.internal import (
    Selection,
    Timeline,
    read_exchange_rates,
    read_traded_panel,
)
from ....optimizers.internal import Array
from ..._market.accounts import Currencies, Dividends
from ..._market.opening import opening_day
from ..._schema.data import BenchmarkFile, DataSection
from .actions import with_actions
from .currencies import Converter

_SAME_RETURN = 1e-12


def read_prices(source: Any, data: DataSection) -> ReturnPanel:
    """As the file gives them. Yahoo's pairs are no assets in a file that holds the rates too."""
    if data.fx and isinstance(source, Path) and source == data.fx.path and not data.assets:
        pairs = [x for x in read_exchange_rates(source, data.fx.options) if x.endswith("=X")]
        data = data.model_copy(update={"exclude": (*data.exclude, *pairs)})
    if not data.is_unadjusted:
        return read_panel(source, data.kind, **data.panel_keywords)
    period = {"start": data.start, "end": data.end, "calendar": data.calendar}
    return read_traded_panel(source, data.options, Selection(data.assets, data.exclude), **period)


class Restated:
    """`panel` holds total returns in the account's currency. `source` holds its prices."""

    def __init__(
        self,
        panel: ReturnPanel,
        timeline: Timeline,
        data: DataSection,
        source: Any,
        currency: str | None,
    ) -> None:
        self.panel, self.warnings, self._data = panel, list[str](), data
        self._dividends: Dividends | None = None
        self._currencies: Currencies | None = None
        self._converter: Converter | None = None
        if data.is_unadjusted or data.currencies:
            timeline = _from_the_first_prices(panel, timeline, data)
        if data.is_unadjusted:
            self.panel, self._dividends = with_actions(panel, timeline, data, source, self.warnings)
        if data.currencies:
            self._converter = Converter(panel, timeline, data, source, currency, self.warnings)
            self.panel, self._currencies = self._converter.converted(self.panel)

    def dividends(self, opened: bool) -> Dividends | None:
        """If `opened`, the market has a bar before the panel's first."""
        return self._dividends and self._dividends._replace(bars=self._dividends.bars + opened)

    def currencies(self, opened: bool) -> Currencies | None:
        found = self._currencies
        return found and found._replace(rates=found.rates[0 if opened else 1 :])

    def benchmark_series(self, file: BenchmarkFile, warnings: list[str]) -> ReturnPanel:
        """It gets dividends and splits if it is in the price file, or in one with their columns."""
        data, chosen = self._data, None if file.asset is None else (file.asset,)
        is_close = file.kind != "returns" and file.field in (None, data.field)
        if data.is_unadjusted and is_close and file.path == data.path:
            return self._with_actions(file.path, chosen)
        series = read_panel(file.path, file.kind or data.kind, assets=chosen, **file.keywords)
        if not (data.is_unadjusted and is_close and len(series.assets) == 1):
            return series
        try:
            restated = self._with_actions(file.path, chosen)
        except DataError:  # it lacks the columns, or shows that it is adjusted already
            return series
        if isinstance(data.dividends, str) or isinstance(data.splits, str):
            return restated
        own, theirs = series.to_frame().align(restated.to_frame(), "inner", axis=0)
        if (np.abs(own.to_numpy() - theirs.to_numpy()) > _SAME_RETURN).any():
            warnings.append(
                f"data.benchmark is taken to be adjusted, though {series.assets[0]} has dividends "
                "or splits. If it holds closes as traded, give it the same path as data.path"
            )
        return series

    def benchmark(self, returns: Array, file: BenchmarkFile, name: str) -> Array:
        """In the account's currency. `returns` are by the market's bars."""
        if self._converter is None:
            return returns
        before = len(returns) - len(self.panel.dates)
        return np.append(returns[:before], self._converter.benchmark(returns[before:], file, name))

    def _with_actions(self, path: Path, assets: tuple[str, ...] | None) -> ReturnPanel:
        data = self._data.model_copy(update={"assets": assets, "exclude": (), "currencies": None})
        series = read_prices(path, data)
        timeline = Timeline(series.dates, exact=data.dates == "exact")
        return Restated(series, timeline, data, path, None).panel


def _from_the_first_prices(panel: ReturnPanel, timeline: Timeline, data: DataSection) -> Timeline:
    days = np.r_[opening_day(panel, timeline), timeline.days]
    return Timeline(days, exact=data.dates == "exact")
