"""Everything that a strategy reads, aligned on the panel's dates and assets."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data import ReturnPanel
from ...data.internal import Timeline
from ...optimizers.internal import Array, Positions
from .._errors import ConfigError
from .._schema.section import suggestion
from .accounts import Currencies, Dividends
from .cash import Cash
from .factors import FactorReturns
from .groups import Groups
from .views import Views

# The key of the table of prices as traded, in the account's currency. Only whole lots need it.
CLOSES = "the closes"
GIVEN_WEIGHTS = "optimizer.path"
_LATELY = 10  # bars, which is more than any holiday


@dataclass(frozen=True, eq=False)
class Market:
    """`tables` holds the other files by their key, with a column for each asset of the panel.

    Its rows are dates, or the names of groups or exposures. `factors` holds the estimator's files.
    `listed` is the bar of each asset's first price. If `opened`, bar 0 is the close before the
    data's first return. `sleeves` has the same bars for each strategy of a blend, with its files.
    """

    panel: ReturnPanel
    source: str
    periods_per_year: float
    timeline: Timeline
    cash: Cash
    listed: Positions
    opened: bool = False
    groups: Groups | None = None
    views: Views | None = None
    benchmark: Array | None = None
    dividends: Dividends | None = None
    currencies: Currencies | None = None
    members: NDArray[np.bool_] | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    factors: dict[str, pd.DataFrame] = field(default_factory=dict)
    factor_returns: FactorReturns | None = None
    warnings: tuple[str, ...] = ()
    sleeves: "dict[str, Market]" = field(default_factory=dict)
    _first_bars: dict[str, Positions] = field(default_factory=dict, init=False, repr=False)

    def day(self, bar: int) -> str:
        return f"{self.panel.dates[bar]:%Y-%m-%d}"

    def window(self, start: int, bar: int, columns: Positions) -> pd.DataFrame:
        """A copy of the returns from `start` to `bar`, both included."""
        rows, panel = slice(start, bar + 1), self.panel
        return pd.DataFrame(
            panel.returns[rows, columns], panel.dates[rows], panel.assets[columns], copy=False
        )

    def bar_of_return(self, count: int) -> int:
        """The first bar by whose close there are this many returns."""
        return max(count - 1 + self.opened, 0)

    @cached_property
    def first_tradable(self) -> Positions:
        """The first bar on which each asset has a number in the panel."""
        if self.opened and self.panel.reading.opening is not None:
            return self.listed
        return np.where(self.opened & (self.listed == 0), 0, self.listed + 1)

    def has_begun(self, bar: int) -> NDArray[np.bool_]:
        return np.asarray(self.first_tradable <= bar)

    def priced_lately(self, bar: int) -> NDArray[np.bool_]:
        returns = self.panel.returns[max(bar + 1 - _LATELY, 0) : bar + 1]
        return np.asarray(~np.isnan(returns).all(axis=0))

    def members_at(self, bar: int) -> NDArray[np.bool_]:
        size = len(self.panel.assets)
        return np.ones(size, bool) if self.members is None else np.asarray(self.members[bar])

    def row_bars(self, key: str) -> Positions:
        """The first bar at which each row of a table is known."""
        if key not in self._first_bars:
            index = self.tables[key].index
            is_dated = isinstance(index, pd.DatetimeIndex)
            bars = self.timeline.first_knowing(index) if is_dated else np.zeros(1, np.int64)
            self._first_bars[key] = bars
        return self._first_bars[key]

    def first_known(self, key: str) -> int:
        return int(self.row_bars(key)[0])

    def latest(self, key: str, bar: int) -> Array:
        """The last row of a table that is not dated after the bar; NaN where there is none."""
        table, row = self.tables[key], int(self.row_bars(key).searchsorted(bar, "right")) - 1
        return np.full(table.shape[1], np.nan) if row < 0 else np.array(table.to_numpy()[row])

    def on_bars(self, returns: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        """Factor returns with a row for each bar, where the bars are longer than a day."""
        if self.timeline.is_daily or len(returns) < 2:
            return returns
        table = pd.DataFrame(returns).select_dtypes("number").tz_localize(None).sort_index()
        rows = self.timeline.compounded(table, exact=self.timeline.period is None)
        return pd.DataFrame(rows, self.panel.dates, table.columns).dropna(how="all")

    def position(self, asset: str, key: str) -> int:
        """The column of an asset that the strategy's `key` names."""
        assets = self.panel.assets
        if asset not in assets:
            raise ConfigError(f"{key}: the data has no {asset!r}; {suggestion(asset, assets)}")
        return int(assets.get_loc(asset))

    def by_name(self, vector: NDArray[Any], default: float = 0) -> dict[str, float]:
        """For a checkpoint, which must still hold after the data has gained columns."""
        named = np.flatnonzero(vector != default)
        return dict(zip(self.panel.assets[named].tolist(), vector[named].tolist(), strict=True))

    def by_column(self, values: Mapping[str, float], default: float = 0) -> Array:
        return np.array([values.get(name, default) for name in self.panel.assets.tolist()], float)

    def delisting_bars(self) -> Positions:
        """The bar whose return includes each asset's delisting, or one past the last bar."""
        panel, days = self.panel, self.panel.reading.delistings
        bars = np.full(len(panel.assets), len(panel.dates))
        if days:
            columns = panel.assets.get_indexer(list(days))
            found = self.timeline.days.searchsorted(list(days.values()))
            bars[columns[columns >= 0]] = found[columns >= 0]
        return bars

    def main_groups(self) -> list[str | None]:
        """Each asset's first group at the end, if it has one."""
        groups = self.groups.at(len(self.panel.dates) - 1) if self.groups else None
        if groups is None or groups.empty:
            return [None] * len(self.panel.assets)
        names, member = groups.index.tolist(), groups.to_numpy() > 0
        return [names[row] if member[row, i] else None for i, row in enumerate(member.argmax(0))]

    def inputs(self) -> dict[str, pd.DataFrame]:
        """All that results depend on, by the name that the user knows it by."""
        dates, assets = self.panel.dates, self.panel.assets
        inputs = {"the data": pd.DataFrame(self.panel.returns, dates, assets, copy=False)}
        inputs["data.cash_rate"] = pd.DataFrame({"the rate": self.cash.published}, dates)
        if self.benchmark is not None:
            inputs["data.benchmark"] = pd.DataFrame({"the benchmark": self.benchmark}, dates)
        if self.dividends is not None:  # the returns tell whose they are
            parts = np.bincount(self.dividends.bars, self.dividends.parts, len(dates))
            inputs["the data's dividends"] = pd.DataFrame({"their sum": parts}, dates)
        return inputs | self._side_inputs()

    def _side_inputs(self) -> dict[str, pd.DataFrame]:
        dates, assets, inputs = self.panel.dates, self.panel.assets, {}
        if self.members is not None:
            priced_members = np.where(self.members, self.panel.returns * 0 + 1, np.nan)
            inputs["data.membership"] = pd.DataFrame(priced_members, dates, assets, copy=False)
        for key, table in (self.tables | self.factors).items():
            dated = isinstance(table.index, pd.DatetimeIndex)
            inputs[key] = table.sort_index().loc[: dates[-1]] if dated else table.where(table != 0)
        for name, sleeve in self.sleeves.items():
            own = Market._side_inputs(sleeve)
            inputs |= {f"{key} of {name}": table for key, table in own.items()}
        return inputs
