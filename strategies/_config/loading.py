"""Read the files that a strategy names, and align them on its panel."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data import DataError, ReturnPanel, read_panel
from ...data.internal import periods_per_year, read_rates, same_periods, short_warnings
from ...data.internal import side_tables as side
from ...optimizers.internal import Array, listed
from .._errors import ConfigError
from .._market.market import Market
from .._schema.data import BenchmarkFile, DataSection, SideFile, VolumeFile
from .names import Names
from .strategy import Settings

_LONG_WEEKEND = pd.Timedelta(days=4)
_STALE_RATE = pd.Timedelta(days=95)


def load_panel(data: DataSection, frame: pd.DataFrame | None = None) -> ReturnPanel:
    return read_panel(_source(data, frame), data.kind, **data.panel_keywords)


def load_market(
    settings: Settings, frame: pd.DataFrame | None = None, panel: ReturnPanel | None = None
) -> Market:
    """`frame` takes the place of data.path, and `panel` is its result if it was read already."""
    data, length, views = settings.data, settings.window.length, settings.expected_returns
    panel = panel or load_panel(data, frame)
    if length > len(panel.dates):
        raise ConfigError(
            f"window.length = {length} is longer than the data, which has "
            f"{len(panel.dates)} returns; shorten the window, or supply more history"
        )
    # Only the first window's dates count, so that later rows cannot change an earlier result.
    frequency = data.periods_per_year or periods_per_year(panel.dates[:length])
    files, tables = _Files(panel), {}
    if data.groups:
        tables["data.groups"] = files.groups(data.groups)
    if data.exposures:
        exposures = side.read_by_asset(data.exposures.path, None, data.exposures.options)
        tables["data.exposures"] = files.aligned(files.noted(exposures).T, "data.exposures")
    if data.volumes:
        tables["data.volumes"] = files.value_traded(data.volumes, data, frame)
    if isinstance(data.benchmark_weights, SideFile):
        key = "data.benchmark_weights"
        tables[key] = files.by_asset(data.benchmark_weights, "weight", key).dropna(how="all")
    if views.path:
        tables["expected_returns.path"] = files.expected_returns(views)
    annual_rates = files.cash_rates(data.cash_rate, min(settings.warm_up, len(panel.dates)) - 1)
    return Market(
        panel=panel,
        source="a DataFrame" if frame is not None or data.path is None else data.path.name,
        periods_per_year=frequency,
        cash_rates=(1 + annual_rates) ** (1 / frequency) - 1,
        benchmark=files.benchmark(data.benchmark, data) if data.benchmark else None,
        members=files.members(data.membership) if data.membership else None,
        tables=tables,
        factors=settings.estimator.inputs(),
        warnings=(*short_warnings(panel), *files.warnings),
    )


def read_closes(data: DataSection, frame: pd.DataFrame | None, assets: pd.Index) -> pd.DataFrame:
    """The prices that shares traded at: unadjusted, where the file has both kinds."""
    options = data.options
    if "adj" in (options.field or "").lower():
        options = replace(options, field=None)
    return side.read_dated(_source(data, frame), "close", options).reindex(columns=assets)


def _source(data: DataSection, frame: pd.DataFrame | None) -> Any:
    if frame is None and data.path is None:
        raise ConfigError('data.path is required: add path = "prices.csv" under [data]')
    return data.path if frame is None else frame


class _Files(Names):
    def __init__(self, panel: ReturnPanel) -> None:
        super().__init__(panel.assets)
        self._dates = panel.dates

    def by_asset(self, file: Any, column: str, key: str) -> pd.DataFrame:
        """Rows by date, or a single row that holds for every date."""
        if side.is_dated(file.path, file.options):
            return self.aligned(self.noted(side.read_dated(file.path, None, file.options)), key)
        return self.aligned(self.noted(side.read_by_asset(file.path, column, file.options)).T, key)

    def expected_returns(self, file: Any) -> pd.DataFrame:
        table = self.by_asset(file, "expected_return", "expected_returns.path").ffill()
        if (usual := table.abs().stack().median()) > 1:
            raise DataError(
                f"expected_returns.path: a usual value is {usual:g}, or {usual:.0%} a year; "
                'write decimals, or add units = "percent"'
            )
        return table.copy()

    def members(self, file: SideFile) -> NDArray[np.bool_]:
        spells = self.noted(side.read_membership(file.path, file.options))
        positions, dates = self.positions(spells["asset"], "data.membership"), self._dates
        first = dates.searchsorted(spells["start"].fillna(dates[0]))
        stop = dates.searchsorted(spells["end"].fillna(dates[-1] + pd.Timedelta(days=1)))
        members = np.zeros((len(dates), len(self._assets)), bool)
        for position, start, end in zip(positions, first, stop, strict=True):
            if position >= 0:
                members[start:end, position] = True
        if len(unpriced := spells["asset"][(positions < 0) & (stop > first)].unique()):
            self.warnings.append(
                f"the data has no prices for {len(unpriced):,} of the period's members "
                f"({listed(unpriced)}), which may mean survivorship bias"
            )
        if (never := ~np.isin(np.arange(len(self._assets)), positions)).any():
            self.warnings.append(
                f"data.membership does not name {listed(self._assets[never])}, so they are not held"
            )
        return members

    def value_traded(
        self, file: VolumeFile, data: DataSection, frame: pd.DataFrame | None
    ) -> pd.DataFrame:
        volumes = self.noted(side.read_dated(file.path, "volume", file.options))
        values = self.aligned(volumes, "data.volumes").reindex(self._dates).to_numpy()
        if (values < 0).any():
            culprits = listed(self._assets[(values < 0).any(axis=0)])
            raise DataError(f"data.volumes is negative for {culprits}; correct that")
        if file.kind == "shares":
            if data.kind != "prices":
                raise ConfigError(
                    "data.volumes in shares need prices; with returns, give the value traded, "
                    'as in volumes = { path = "volumes.csv", kind = "value" }'
                )
            values = values * read_closes(data, frame, self._assets).reindex(self._dates).to_numpy()
        return pd.DataFrame(values, self._dates, self._assets)

    def cash_rates(self, rate: float | SideFile, first_decision: int) -> Array:
        """The annual rate known at each close."""
        if not isinstance(rate, SideFile):
            return np.full(len(self._dates), rate)
        rates = self.noted(read_rates(rate.path, rate.options))
        if rates.index[0] > self._dates[first_decision]:
            raise DataError(
                f"data.cash_rate begins on {rates.index[0]:%Y-%m-%d}, after the first decision on "
                f"{self._dates[first_decision]:%Y-%m-%d}; add earlier rates, or set data.start"
            )
        if rates.index[-1] < self._dates[-1] - _STALE_RATE:
            self.warnings.append(
                f"data.cash_rate ends on {rates.index[-1]:%Y-%m-%d}; its last rate is used after"
            )
        return np.asarray(rates.reindex(self._dates, method="ffill").fillna(0.0))

    def benchmark(self, file: BenchmarkFile, data: DataSection) -> Array:
        """Its returns compounded into the panel's bars; NaN for a bar in which it has none."""
        chosen = None if file.asset is None else [file.asset]
        series = read_panel(file.path, file.kind or data.kind, assets=chosen, **file.keywords)
        if len(series.assets) > 1:
            raise DataError(
                f"data.benchmark holds several series; choose one, as in benchmark = "
                f'{{ path = "{file.path.name}", asset = "{series.assets[0]}" }}'
            )
        returns, dates = series.to_frame().iloc[:, 0].dropna(), self._dates
        finer = periods_per_year(returns.index) / periods_per_year(dates)
        if finer < 0.6:
            raise DataError("data.benchmark has fewer dates than the data; give it as frequently")
        bars = dates.searchsorted(returns.index)
        if finer <= 1.5 and (same := same_periods(dates, returns.index)) is not None:
            bars = same
        growth = (1 + returns).groupby(bars).prod()
        if finer > 1.5:  # it may cover only a part of its first and last bars
            ends_early = returns.index[-1] < dates[-1] - _LONG_WEEKEND
            growth = growth.iloc[1 : -1 if ends_early else None]
        aligned = growth.reindex(range(len(dates))).to_numpy() - 1
        if np.isnan(aligned[1:]).all():
            raise DataError("data.benchmark has no date within those of the data; check the file")
        return np.asarray(aligned)
