"""Side files as the first release aligned them, since its checkpoints hold hashes of that.

This serves only to tell whether the files of such a run have changed. No result depends on it.
"""

import numpy as np
import pandas as pd

from ...data import read_panel
from ...data.internal import match_assets, read_dated, read_membership, read_rates
from ...optimizers.internal import Array
from .._config.settings import Settings
from .._market.market import Market
from .._schema.data import BenchmarkFile, SideFile
from .market import read_closes
from .names import Names

_PERIODS = {52: "W-SUN", 12: "M", 4: "Q", 1: "Y"}


def inputs_as_first_released(
    settings: Settings, market: Market, frame: pd.DataFrame | None
) -> dict[str, pd.DataFrame]:
    """Those of `Market.inputs` that it derived in another way."""
    data, dates, assets = settings.data, market.panel.dates, market.panel.assets
    rates = np.full(len(dates), data.cash_rate)
    if isinstance(file := data.cash_rate, SideFile):
        published = read_rates(file.path, file.options)
        rates = published.reindex(dates, method="ffill").fillna(0.0).to_numpy()
    window = settings.window.at(market.periods_per_year).bars
    per_year = data.periods_per_year or _per_year(dates[:window])
    inputs = {
        "data.cash_rate": pd.DataFrame({"the rate": (1 + rates) ** (1 / per_year) - 1}, dates)
    }
    if data.benchmark:
        returns = _benchmark(data.benchmark, settings, dates)
        inputs["data.benchmark"] = pd.DataFrame({"the benchmark": returns}, dates)
    if data.membership:
        members = _members(data.membership, dates, assets) * (market.panel.returns * 0 + 1)
        inputs["data.membership"] = pd.DataFrame(members, dates, assets)
    if data.volumes:
        volumes = read_dated(data.volumes.path, "volume", data.volumes.options)
        values = Names(market.panel).aligned(volumes, "data.volumes").reindex(dates)
        if data.volumes.kind == "shares":
            values = values * read_closes(data, frame, assets).reindex(dates).to_numpy()
        inputs["data.volumes"] = values
    return inputs


def _per_year(dates: pd.DatetimeIndex) -> float:
    gaps = np.diff(dates.to_numpy().astype("datetime64[D]")).astype(float)
    if not len(gaps):
        return 252.0
    if (usual := np.median(gaps)) < 4:
        if gaps.mean() < 1.1 and np.isin([5, 6], dates.day_of_week).all():
            return 365.0
        if usual == 1 or len(dates) < 6:
            return 252.0
    counts = (count for count in (52, 26, 12, 4, 2, 1) if abs(usual * count / 365.25 - 1) < 0.15)
    return float(next(counts, 365.25 / gaps.mean()))


def _benchmark(file: BenchmarkFile, settings: Settings, dates: pd.DatetimeIndex) -> Array:
    chosen = None if file.asset is None else [file.asset]
    series = read_panel(file.path, file.kind or settings.data.kind, assets=chosen, **file.keywords)
    returns = series.to_frame().iloc[:, 0].dropna()
    is_finer = _per_year(returns.index) > 1.5 * _per_year(dates)
    bars, period = dates.searchsorted(returns.index), _PERIODS.get(round(_per_year(dates)))
    if period and not is_finer and (periods := dates.to_period(period)).is_unique:
        bars = periods.get_indexer(returns.index.to_period(period))
    growth = (1 + returns).groupby(bars).prod()
    if is_finer:
        ends_early = returns.index[-1] < dates[-1] - pd.Timedelta(days=4)
        growth = growth.iloc[1 : -1 if ends_early else None]
    return np.asarray(growth.reindex(range(len(dates))).to_numpy() - 1)


def _members(file: SideFile, dates: pd.DatetimeIndex, assets: pd.Index) -> Array:
    spells = read_membership(file.path, file.options)
    first = dates.searchsorted(spells["start"].fillna(dates[0]))
    stop = dates.searchsorted(spells["end"].fillna(dates[-1] + pd.Timedelta(days=1)))
    members = np.full((len(dates), len(assets)), np.nan)
    for column, start, end in zip(match_assets(spells["asset"], assets), first, stop, strict=True):
        if column >= 0:
            members[start:end, column] = 1
    return members
