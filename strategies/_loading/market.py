"""Read the files that a strategy names, and align them on its panel."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data import DataError, ReturnPanel
from ...data.internal import Timeline, read_dated, short_warnings
from .._config.settings import Settings
from .._errors import ConfigError
from .._market.market import CLOSES, GIVEN_WEIGHTS, Market
from .._market.opening import first_price_bars, with_opening_bar
from .._schema.data import DataSection, SideFile
from .._schema.section import files_named
from .accounts.flows import flow_tables
from .accounts.restating import Restated, read_prices
from .factor_file import read_factors
from .given_weights import given_weights
from .side_files import SideFiles
from .vendor_model import factor_tables
from .views import load_views

# The default window is meant to be a year. One that is this long was not chosen on purpose.
_SURPRISING_YEARS = 9


def load_panel(data: DataSection, frame: pd.DataFrame | None = None) -> ReturnPanel:
    """In each asset's own currency, and without data.dividends and data.splits."""
    return read_prices(_source(data, frame), data)


def load_market(
    settings: Settings, frame: pd.DataFrame | None = None, panel: ReturnPanel | None = None
) -> Market:
    """`frame` takes the place of data.path, and `panel` is its result if it was read already."""
    panel = panel or load_panel(settings.data, frame)
    exact = settings.data.dates == "exact"
    timeline = Timeline(panel.dates, exact=exact)
    frequency = settings.data.periods_per_year or timeline.per_year
    window_warnings = _check_window(settings, frequency, len(panel.dates))
    source = settings.data.path if frame is None else frame
    restated = Restated(panel, timeline, settings.data, source, settings.account.currency)
    panel = restated.panel
    listed, panel_warnings = first_price_bars(panel), short_warnings(panel)
    if opened := settings.needs_no_history:
        panel, listed = with_opening_bar(panel, timeline, listed), listed + 1
        timeline = Timeline(panel.dates, exact=exact)
    data = settings.data.at(frequency)
    files = SideFiles(panel, timeline, data)
    closes = functools.cache(lambda: read_closes(data, frame, panel.assets))
    currencies, tables = restated.currencies(opened), {}
    if data.volumes:
        tables["data.volumes"] = files.value_traded(data.volumes, closes)
    if settings.account.whole_lots:
        tables[CLOSES] = pd.DataFrame(
            timeline.latest(closes(), exact=exact), panel.dates, panel.assets
        )
    if currencies:
        tables = {key: currencies.converted(table) for key, table in tables.items()}
    if CLOSES in tables:
        tables[CLOSES] = tables[CLOSES].ffill()
    tables |= flow_tables(settings.flows, panel.dates, timeline, files.warnings)
    market = Market(
        panel=panel,
        source="a DataFrame" if frame is not None or data.path is None else data.path.name,
        periods_per_year=frequency,
        timeline=timeline,
        cash=files.cash(frequency),
        listed=listed,
        opened=opened,
        benchmark=files.benchmark(data.benchmark, restated) if data.benchmark else None,
        dividends=restated.dividends(opened),
        currencies=currencies,
        tables=tables,
        factor_returns=read_factors(data.factors, timeline, files.warnings),
    )
    market = _with_side_files(market, settings, data)
    warnings = (*panel_warnings, *window_warnings, *_dating(settings, timeline), *market.warnings)
    return replace(market, warnings=(*warnings, *restated.warnings, *files.warnings))


def _with_side_files(market: Market, settings: Settings, account: DataSection) -> Market:
    """With the files that decisions read, and only their warnings."""
    data, means, panel = settings.data, settings.expected_returns, market.panel
    files, tables = SideFiles(panel, market.timeline, account), {}
    if groups := files.groups(data.groups) if data.groups else None:
        tables["data.groups"] = groups.as_numbers()
    if data.exposures:
        names = [name for name in settings.constraints.exposures if name not in settings.signals]
        tables |= files.exposures(data.exposures, names)
    for name, signal in settings.signals.items():
        if signal.table() is not None:
            tables[f"signals.{name}"] = files.scores(signal, f"signals.{name}")
    if (given := settings.optimizer.dated_file()) is not None:
        tables[GIVEN_WEIGHTS] = given_weights(given, files, market, account)
    tables |= market.tables
    if isinstance(data.benchmark_weights, SideFile):
        key = "data.benchmark_weights"
        tables[key] = files.by_asset(data.benchmark_weights, "weight", key).dropna(how="all")
    if means.path:
        tables["expected_returns.path"] = files.expected_returns(means)
    views, marks = load_views(means.views, files, groups, market.timeline, account)
    members = files.members(data.membership) if data.membership else None
    if (data.assets, data.exclude) != (account.assets, account.exclude):
        own = np.broadcast_to(files.chosen(data.assets, data.exclude), panel.returns.shape)
        members = own if members is None else members & own
    if named := settings.estimator.side_files:
        tables |= factor_tables(named, files, market, members)
    sleeves = {
        name: _sleeve(name, replace(market, tables={}), sleeve.strategy, account)
        for name, sleeve in settings.blend.items()
    }
    of_sleeves = (
        f"{name}: {warning}"
        for name, sleeve in sleeves.items()
        for warning in sleeve.warnings
        if warning not in files.warnings
    )
    return replace(
        market,
        groups=groups,
        views=views,
        members=members,
        tables=tables | marks,
        factors=settings.estimator.inputs(),
        warnings=(*files.warnings, *of_sleeves),
        sleeves=sleeves,
    )


def _sleeve(name: str, market: Market, settings: Settings, account: DataSection) -> Market:
    try:
        bars = len(market.panel.dates) - market.opened
        warnings = _check_window(settings, market.periods_per_year, bars)
        market = _with_side_files(market, settings, account)
    except (ConfigError, DataError) as error:
        raise type(error)(f"{name}: {error}") from None
    return replace(market, warnings=(*warnings, *market.warnings))


def _check_window(settings: Settings, frequency: float, available: int) -> list[str]:
    """Refuse a window that is longer than the data, and warn of a default that is very long."""
    if not settings.has_window:
        return []
    length, advice = settings.window.at(frequency).bars, ""
    if "length" not in settings.window.model_fields_set and length > _SURPRISING_YEARS * frequency:
        advice = (
            f"the default window of {length} bars is {length / frequency:.0f} years of this data; "
            'for a shorter one, set window.length = "5y"'
        )
    if length > available:
        raise ConfigError(
            f"window.length = {length} is longer than the data, which has {available} returns; "
            + (advice or "shorten the window, or supply more history")
        )
    return [advice] if advice else []


def _dating(settings: Settings, timeline: Timeline) -> list[str]:
    """The labels matter only where another file is matched to them."""
    data, period = settings.data, timeline.period
    others = (
        data.benchmark,
        data.factors,
        data.volumes,
        data.membership,
        files_named(settings.estimator),
    )
    if not timeline.labels_starts or data.dates is not None or not any(others):
        return []
    return [
        f"the rows are dated at the start of each {period}, and are taken to hold its close, as "
        'Yahoo Finance gives them; data.dates = "periods" confirms that, and data.dates = "exact" '
        "says that they are the prices of those days"
    ]


def read_closes(data: DataSection, frame: pd.DataFrame | None, assets: pd.Index) -> pd.DataFrame:
    """The prices that shares traded at: unadjusted, where the file has both kinds."""
    options = data.options
    if "adj" in (options.field or "").lower():
        options = replace(options, field=None)
    return read_dated(_source(data, frame), "close", options).reindex(columns=assets)


def _source(data: DataSection, frame: pd.DataFrame | None) -> Any:
    if frame is None and data.path is None:
        raise ConfigError('data.path is required: add path = "prices.csv" under [data]')
    return data.path if frame is None else frame
