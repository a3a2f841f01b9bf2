"""From each asset's own currency to the account's."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....data import DataError, ReturnPanel
from ....data.internal import (
    LONGEST_HOLIDAY,
    Currency,
    Timeline,
    exchange_of,
    match_assets,
    parse_currency,
    parse_pair,
    read_currency_column,
    read_currency_file,
    read_exchange_rates,
)
from ....optimizers.internal import Array, Positions, listed
from ..._errors import ConfigError
from ..._market.accounts import Currencies, convert_returns
from ..._market.opening import first_price_bars
from ..._schema.data import BenchmarkFile, DataSection

_ALL_OTHERS = "*"


class Converter:
    """`timeline` begins at the first prices, a bar before the panel. `source` holds the prices."""

    def __init__(
        self,
        panel: ReturnPanel,
        timeline: Timeline,
        data: DataSection,
        source: Any,
        account: str | None,
        warnings: list[str],
    ) -> None:
        self._timeline, self._data, self._warnings = timeline, data, warnings
        self._stated, self._listed = self._read(source), first_price_bars(panel)
        self._assets, found = panel.assets, self._look_up(panel.assets)
        is_priced = self._listed < len(panel.dates)
        if missing := [a for a in panel.assets[is_priced] if a not in found]:
            raise DataError(
                f"data.currencies has no currency for {listed(missing)}; add them, or give all "
                'others one, as in "*" = "USD"'
            )
        self._account = parse_currency(account or _the_only(found))
        self._assumed = [asset for asset in panel.assets if asset not in found]
        own = [found.get(asset, self._account) for asset in panel.assets]
        self._quoted = list(dict.fromkeys(own))
        self._columns = np.array([self._quoted.index(currency) for currency in own], np.int64)
        self._pairs = self._read_pairs()
        warnings += self._cautions(found)

    def converted(self, panel: ReturnPanel) -> tuple[ReturnPanel, Currencies]:
        """The rates have a row for the first prices, and then one for each bar of the panel."""
        rates = np.column_stack([self._rates(currency) for currency in self._quoted])
        starts, opening = self._starts(panel), panel.reading.opening
        returns = self._convert(panel.returns, rates, self._columns, starts, self._quoted)
        returns.flags.writeable = False
        if opening is not None:
            prices = opening.first_prices * rates[starts, self._columns]
            opening = opening._replace(first_prices=prices)
        names = [currency.name for currency in self._quoted]
        return (
            replace(panel, returns=returns, reading=replace(panel.reading, opening=opening)),
            Currencies(self._account.name, names, self._columns, rates, self._assumed),
        )

    def benchmark(self, returns: Array, file: BenchmarkFile, name: str) -> Array:
        """`returns` are for the panel's bars, and `name` is the series' own."""
        currency = file.currency and parse_currency(file.currency)
        if not currency:
            currency = self._look_up(pd.Index([name])).get(name, self._account)
            if match_assets([name], [*self._stated, *self._assets])[0] < 0:
                self._warnings.append(
                    f"data.benchmark is taken to be in {currency.name}; settle that with "
                    f'benchmark = {{ path = "{file.path.name}", currency = "{currency.name}" }}'
                )
        starts, columns = np.array([np.isnan(returns).argmin()]), np.zeros(1, np.int64)
        rates, table = self._rates(currency)[:, None].copy(), returns[:, None].copy()
        table.flags.writeable = False
        return self._convert(table, rates, columns, starts, [currency])[:, 0]

    def _read(self, source: Any) -> dict[str, str]:
        given = self._data.currencies
        assert given is not None
        if isinstance(given, dict):
            return given
        if isinstance(given, str):
            return dict(read_currency_column(source, given, self._data.options))
        table = read_currency_file(given.path, given.options)
        self._warnings += table.attrs.get("notes", [])
        return dict(table)

    def _look_up(self, assets: pd.Index) -> dict[str, Currency]:
        """By an asset's own name, or else by the longest pattern that fits it."""
        found, names = dict[str, Currency](), [name for name in self._stated if "*" not in name]
        for pattern in sorted((name for name in self._stated if "*" in name), key=len):
            fits = re.compile(re.escape(pattern).replace(r"\*", ".*"), re.IGNORECASE).fullmatch
            currency = parse_currency(self._stated[pattern])
            found |= {asset: currency for asset in assets.tolist() if fits(asset)}
        for name, position in zip(names, match_assets(names, assets), strict=True):
            if position >= 0:
                found[assets[position]] = parse_currency(self._stated[name])
        return found

    def _read_pairs(self) -> dict[tuple[str, str], pd.Series]:
        if (file := self._data.fx) is None:
            return {}
        table = read_exchange_rates(file.path, file.options)
        self._warnings += table.attrs.pop("notes") if file.path != self._data.path else []
        return {pair: table[name] for name in table if (pair := parse_pair(name))}

    def _cautions(self, found: dict[str, Currency]) -> Iterator[str]:
        data, names = self._data, [name for name in self._stated if "*" not in name]
        positions = match_assets(names, self._assets)
        unused = [name for name, position in zip(names, positions, strict=True) if position < 0]
        if unused and isinstance(data.currencies, dict) and not (data.assets or data.exclude):
            yield f"data.currencies: left out {listed(unused)}, which the data lacks"
        if rest := self._stated.get(_ALL_OTHERS):
            named, currency = set(self._assets[positions[positions >= 0]]), parse_currency(rest)
            abroad = [
                f"{asset} ({exchange.currency})"
                for asset, own in found.items()
                if "." in asset and own == currency and asset not in named
                if (exchange := exchange_of(asset)) and exchange.currency != currency.name
            ]
            if abroad:
                yield (
                    f'data.currencies: "*" puts {listed(abroad)} in {rest}, but the ticker '
                    "suggests the currency in brackets; name each to settle that"
                )
        needed = {currency.code for currency in self._quoted} - {self._account.code}
        if data.fx and not needed and not (data.benchmark and data.benchmark.currency):
            yield f"data.fx has no effect, as all prices are in {self._account.code}"
        rates = {pair[0] + pair[1] for pair in self._pairs}
        if held := [a for a in self._assets.tolist() if a.removesuffix("=X") in rates]:
            yield f"{listed(held)} is both a rate and an asset; data.exclude leaves it out"

    def _starts(self, panel: ReturnPanel) -> Positions:
        """The row of the timeline from which each asset's first return runs."""
        rows = np.minimum(self._listed, len(panel.dates) - 1)
        # A first price on a day that is no bar is counted from the bar before.
        has_return = (rows >= 0) & ~np.isnan(panel.returns[rows, np.arange(len(rows))])
        return np.asarray(rows + 1 - has_return)

    def _convert(
        self,
        returns: Array,
        rates: Array,
        columns: Positions,
        starts: Positions,
        currencies: list[Currency],
    ) -> Array:
        converted = np.empty(returns.shape)
        row, asset = convert_returns(returns, rates, columns, starts, converted)
        if row >= 0:
            raise self._no_rate(currencies[columns[asset]].code, row)
        return converted

    def _rates(self, currency: Currency) -> Array:
        rates = np.full(len(self._timeline.days), currency.unit / self._account.unit)
        for pair, is_inverse in self._route(currency.code):
            leg = self._on_bars(self._pairs[pair].dropna())
            rates = rates / leg if is_inverse else rates * leg
        return rates

    def _route(self, code: str) -> list[tuple[tuple[str, str], bool]]:
        """The fewest pairs that lead from a currency to the account's, and which are inverted."""
        goal, reached = self._account.code, [code]
        routes: dict[str, list[tuple[tuple[str, str], bool]]] = {code: []}
        for here in reached:
            for pair in self._pairs:
                if here in pair and (there := pair[pair[0] == here]) not in routes:
                    routes[there] = [*routes[here], (pair, pair[1] == here)]
                    reached.append(there)
        if goal in routes:
            return routes[goal]
        if self._data.fx is None:
            raise ConfigError(
                f"prices in {code} need exchange rates, as the account is in {goal}; set data.fx "
                f"to the ECB's eurofxref-hist.zip, or to a file with a column {code}{goal}=X"
            )
        raise DataError(
            f"data.fx has no rate from {code} to {goal}, on {self._timeline.days[0]} or any other "
            f"day; add a column {code}{goal}=X, or check data.currencies"
        )

    def _on_bars(self, rates: pd.Series) -> Array:
        """The last rate that is known at each close, or NaN if that is stale."""
        if rates.empty:
            return np.full(len(self._timeline.days), np.nan)
        rows, days = self._rows_known(rates)
        # The last row of a download may stand for a month that has not ended.
        closes = np.minimum(
            self._timeline.closes, np.maximum(self._timeline.days, np.datetime64("today"))
        )
        is_fresh = (rows >= 0) & (closes - days[rows] <= LONGEST_HOLIDAY)
        return np.where(is_fresh, rates.to_numpy()[rows], np.nan)

    def _rows_known(self, rates: pd.Series) -> tuple[Positions, np.ndarray]:
        """For each close, the last row of the rates that is known. And the day of each row."""
        file, timeline = self._data.fx, self._timeline
        assert file is not None
        days = Timeline(rates.index, exact=(file.dates or self._data.dates) == "exact").closes
        bars = timeline.first_knowing(days, finer=len(days) < 3 or None)
        return bars.searchsorted(np.arange(len(timeline.days)), "right") - 1, days

    def _no_rate(self, code: str, row: int) -> DataError:
        day = self._timeline.days[row]
        for pair, is_inverse in self._route(code):
            lacking = code if code in pair else pair[not is_inverse]
            words = f"data.fx has no rate for {lacking} on {day}"
            if (rates := self._pairs[pair].dropna()).empty:
                return DataError(f"{words}: {''.join(pair)} is empty; add its rates")
            if np.isnan(self._on_bars(rates)[row]):
                rows, days = self._rows_known(rates)
                if rows[row] < 0:
                    cause = f"begins on {days[0]}; add earlier rates, or set a later data.start"
                else:
                    cause = (
                        f"was last given on {days[rows[row]]}, which is over {LONGEST_HOLIDAY} "
                        "before; add the rates since, or set an earlier data.end"
                    )
                return DataError(f"{words}: {''.join(pair)} {cause}")
        return DataError(f"data.fx has no rate for {code} on {day}; check its rates")


def _the_only(found: dict[str, Currency]) -> str:
    codes = sorted({currency.code for currency in found.values()})
    if len(codes) > 1:
        raise ConfigError(
            f"the prices are in {listed(codes)}, so the account needs a currency of its own; add "
            f'currency = "{codes[0]}" under [account]'
        )
    return codes[0]
