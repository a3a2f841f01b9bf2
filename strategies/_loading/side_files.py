"""The files that stand beside the prices, aligned on the panel's assets and bars."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data import DataError, ReturnPanel
from ...data.internal import (
    Rates,
    Timeline,
    bars_ahead,
    is_dated,
    is_wide,
    read_by_asset,
    read_dated,
    read_groups,
    read_membership,
    read_rates,
)
from ...optimizers.internal import Array, listed
from .._errors import ConfigError
from .._market import cash
from .._market.groups import Changes, Groups
from .._schema.data import BenchmarkFile, DataSection, ReadingKeys, SideFile, VolumeFile
from .accounts.restating import Restated
from .names import Names

_STALE_RATE = np.timedelta64(95, "D")  # a quarter, and a few days to publish it


class SideFiles(Names):
    def __init__(self, panel: ReturnPanel, timeline: Timeline, data: DataSection) -> None:
        super().__init__(panel)
        self._returns, self._timeline, self._data = panel.returns, timeline, data

    def by_asset(self, file: Any, column: str, key: str) -> pd.DataFrame:
        """Rows by date, or a single row that holds for every date."""
        return self.aligned(self.read_by_asset(file.path, column, file), key)

    def read_by_asset(self, source: Any, column: str, keys: ReadingKeys) -> pd.DataFrame:
        if is_dated(source, keys.options):
            role = None if column == "expected_return" else column
            return self.noted(read_dated(source, role, keys.options))
        return self.noted(read_by_asset(source, column, keys.options)).T

    def scores(self, signal: Any, key: str) -> pd.DataFrame:
        """A value holds until that asset's next."""
        source = signal.table()
        if isinstance(source, pd.Series) and source.index.nlevels == 1:
            table = pd.to_numeric(source).rename(str).to_frame().T.reset_index(drop=True)
        else:
            table = self.read_by_asset(source, "score", signal)
        if not len(table := self.aligned(table, key).dropna(how="all")):
            raise DataError(f"{key} has no score for any asset of the data; check its values")
        filled = table.ffill().copy()
        if isinstance(source, pd.DataFrame) and is_wide(source, signal.options):
            self._warn_of_masks(table.isna() & filled.notna(), key)
        return filled

    def exposures(self, file: SideFile, names: Sequence[str]) -> dict[str, pd.DataFrame]:
        """One table with a row for each exposure or, if they are dated, a table for each name."""
        key = "data.exposures"
        try:
            exposures = read_by_asset(file.path, None, file.options)
            return {key: self.aligned(self.noted(exposures).T, key)}
        except DataError:
            if not is_dated(file.path, file.options):
                raise
        tables = {}
        for name in names:
            try:
                table = read_dated(file.path, None, replace(file.options, field=name))
            except DataError:
                if len(names) > 1 or not is_wide(file.path, file.options):
                    raise
                # A column for each asset leaves no room for the exposure's name.
                table = read_dated(file.path, None, file.options)
            tables[f"{key}.{name}"] = self.aligned(self.noted(table), key).ffill().copy()
        return tables

    def expected_returns(self, file: Any) -> pd.DataFrame:
        key = "expected_returns.path"
        table = self.by_asset(file, "expected_return", key).ffill()
        if (usual := table.abs().stack().median()) > 1:
            raise DataError(
                f"{key}: a usual value is {usual:g}, or {usual:.0%} a year; "
                'write decimals, or add units = "percent"'
            )
        largest = table.abs().max()
        if len(odd := largest[largest > 1].sort_values(ascending=False)):
            places = listed(f"{asset} ({value:,.0%})" for asset, value in odd.items())
            self.warnings.append(
                f"{key} has returns beyond 100% a year, for {places}; they will decide the "
                "portfolio, so check that they are decimals"
            )
        return table.copy()

    def groups(self, file: SideFile) -> Groups:
        rows = self.noted(read_groups(file.path, file.options))
        ever, assets, codes = self.grouped(rows)
        if "date" not in rows:
            return Groups(ever)
        known = np.flatnonzero(assets >= 0)
        known = known[rows["date"].to_numpy()[known].argsort(kind="stable")]
        dates = pd.DatetimeIndex(rows["date"].iloc[known])
        places, distinct = dates.factorize()
        bars = self._timeline.first_knowing(distinct)[places]
        return Groups(ever, Changes(dates, bars, assets[known], codes[known]))

    def members(self, file: SideFile) -> NDArray[np.bool_]:
        spells = self.noted(read_membership(file.path, file.options))
        positions, dates = self.positions(spells["asset"], "data.membership"), self._dates
        first, stop = (
            self._timeline.first_knowing(spells[end], finer=False) for end in ("start", "end")
        )
        first[spells["start"].isna()], stop[spells["end"].isna()] = 0, len(dates)
        members = np.zeros((len(dates), len(self.assets)), bool)
        for position, start, end in zip(positions, first, stop, strict=True):
            if position >= 0:
                members[start:end, position] = True
        if len(unpriced := spells["asset"][(positions < 0) & (stop > first)].unique()):
            self.warnings.append(
                f"the data has no prices for {len(unpriced):,} of the period's members "
                f"({listed(unpriced)}), which may mean survivorship bias"
            )
        if (never := ~np.isin(np.arange(len(self.assets)), positions)).any():
            self.warnings.append(
                f"data.membership does not name {listed(self.assets[never])}, so they are not held"
            )
        return members

    def value_traded(self, file: VolumeFile, closes: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        key, timeline = "data.volumes", self._timeline
        volumes = self.aligned(self.noted(read_dated(file.path, "volume", file.options)), key)
        if (negative := (volumes < 0).any()).any():
            raise DataError(f"{key} is negative for {listed(self.assets[negative])}; correct that")
        if self._is_coarser(volumes.index):
            self.warnings.append(
                f"{key} has fewer dates than the data, so each value is taken as one bar's volume"
            )
        values = timeline.summed(volumes, exact=self._is_exact(file))
        if file.kind == "shares":
            if self._data.kind != "prices":
                raise ConfigError(
                    "data.volumes in shares need prices; with returns, give the value traded, "
                    'as in volumes = { path = "volumes.csv", kind = "value" }'
                )
            values = values * timeline.latest(closes(), exact=self._is_exact(self._data))
        return pd.DataFrame(values, self._dates, self.assets)

    def cash(self, periods_per_year: float) -> cash.Cash:
        file, timeline = self._data.cash_rate, self._timeline
        if not isinstance(file, SideFile):
            return cash.at_a_fixed_rate(file, timeline, periods_per_year)
        published = self.noted(read_rates(file.path, file.options))
        rates = Rates(published, **published.attrs["basis"])
        own = Timeline(published.index, exact=self._is_exact(file) and not rates.averaged)
        if own.ends[-1] < timeline.ends[-1] - _STALE_RATE:
            self.warnings.append(
                f"data.cash_rate ends on {own.days[-1]}; its last rate is used after"
            )
        return cash.at_dated_rates(rates, own, timeline, periods_per_year)

    def benchmark(self, file: BenchmarkFile, restated: Restated) -> Array:
        """Its returns compounded into the panel's bars; NaN for a bar in which it has none."""
        self._refuse_a_column(file)
        series = restated.benchmark_series(file, self.warnings)
        if len(series.assets) > 1:
            raise DataError(
                f"data.benchmark holds several series; choose one, as in benchmark = "
                f'{{ path = "{file.path.name}", asset = "{series.assets[0]}" }}'
            )
        returns, timeline = series.to_frame().dropna(), self._timeline
        if self._is_coarser(returns.index):
            raise DataError("data.benchmark has fewer dates than the data; give it as frequently")
        opening = series.reading.opening
        since = None if opening is None else opening.first_days[0]
        aligned = timeline.compounded(returns, since, exact=self._is_exact(file))[:, 0]
        if np.isnan(aligned[1:]).all():
            raise DataError("data.benchmark has no date within those of the data; check the file")
        aligned = restated.benchmark(aligned, file, series.assets[0])
        if ahead := bars_ahead(self._returns, aligned):
            self.warnings.append(
                f"data.benchmark moves one bar {'before' if ahead > 0 else 'after'} the data, so "
                "beta and tracking error mislead; date the rows of both files by the day of their "
                "close"
            )
        return aligned

    def _warn_of_masks(self, is_filled: pd.DataFrame, key: str) -> None:
        """In pandas, NaN is also how a score is struck out, and only its author can tell."""
        if not isinstance(is_filled.index, pd.DatetimeIndex):
            return
        bars = self._timeline.first_knowing(is_filled.index)
        rows = np.flatnonzero(bars < len(self._returns))
        cells = is_filled.to_numpy()[rows] & ~np.isnan(self._returns[bars[rows]])
        if cells.any():
            self.warnings.append(
                f"{key} has NaN after a score for {listed(self.assets[cells.any(axis=0)])}, so "
                "that score holds on. If NaN means no score, give a function, as in "
                "lambda past: table.loc[: past.date].iloc[-1]. If not, fill it with table.ffill()"
            )

    def _refuse_a_column(self, file: BenchmarkFile) -> None:
        name, path = file.path.name, self._data.path
        if name in self.assets and not file.path.exists():
            saved = path.name if path else "prices.csv"
            raise ConfigError(
                f"data.benchmark names a file, and {name} is a column of the data; write "
                f'benchmark = {{ path = "{saved}", asset = "{name}" }}'
                + ("" if path else ", with the data saved in that file")
            )

    def _is_exact(self, file: ReadingKeys) -> bool:
        return (file.dates or self._data.dates) == "exact"

    def _is_coarser(self, dates: pd.DatetimeIndex) -> bool:
        return Timeline(dates).is_coarser_than(self._timeline)
