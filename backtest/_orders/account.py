"""A live account: holdings and prices from the user's files, on the panel's assets."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data import DataError, ReturnPanel
from ...data.internal import (
    Holdings,
    Message,
    Timeline,
    match_assets,
    message_of,
    read_holdings,
    read_quotes,
    with_amounts,
)
from ...optimizers.internal import Array, listed
from ...strategies.internal import (
    AccountFile,
    DataSection,
    Market,
    OrdersSection,
    Settings,
    load_market,
    load_panel,
    read_closes,
)

_SURPRISING_MOVE = 0.25
# A value divided by a price is a whole number of shares if only rounding says otherwise.
_SHARE_DECIMALS = 6
_SAME_CASH = 1.0  # people leave off the cents
_SIGNS = {"$": "USD CAD AUD NZD HKD SGD TWD MXN BRL", "€": "EUR", "£": "GBP", "¥": "JPY CNY CNH"}


class LiveAccount(NamedTuple):
    """`panel` has gained an empty column for each holding that it lacked.

    A price that is not `current` is an old one: it values a holding, but nothing trades at it.
    `prices` and `cash` are in the account's currency, and `local_prices` in each asset's own.
    """

    panel: ReturnPanel
    shares: Array
    prices: Array
    local_prices: Array
    current: NDArray[np.bool_]
    cash: float
    warnings: list[str]

    def values(self, orders: Array | float = 0.0) -> Array:
        """Each holding in money, after these orders in shares."""
        return np.nan_to_num((self.shares + orders) * self.prices)


def read_account(
    settings: Settings, frame: pd.DataFrame | None, holdings: Any, quotes: Any, cash: float | None
) -> tuple[Market, LiveAccount]:
    panel, rules, warnings = load_panel(settings.data, frame), settings.orders, list[str]()
    offered = _quotes(quotes, rules, warnings)
    file = _holdings(holdings, rules, [*panel.assets, *offered.index, *rules.names], warnings)
    held = _without_ignored(_renamed(file.table, rules), rules, warnings)
    held = held[held["shares"].fillna(held["value"]) != 0]
    panel = _with_columns_for(panel, held.index[match_assets(held.index, panel.assets) < 0])
    assets = panel.assets
    prices, current = _last_closes(panel, settings.data, frame)
    quoted = _quoted(offered, assets, prices, warnings)
    panel = _with_quotes_as_closes(panel, quoted, prices)
    prices, current = np.where(np.isnan(quoted), prices, quoted), current | ~np.isnan(quoted)

    shares, values, marks = (_on_assets(held[column], assets, "holdings") for column in held)
    _require_prices(assets, shares, np.where(np.isnan(values), shares * marks, values), prices)
    market = load_market(settings, frame, panel)
    rates = _rates_today(market, current | ~(np.isnan(shares) & np.isnan(values)), warnings)
    if (in_money := np.isnan(shares) & ~np.isnan(values)).any():
        converted = np.round(values / _share_prices(marks, prices, rates), _SHARE_DECIMALS)
        shares = np.where(in_money, converted, shares)
        counts = with_amounts(zip(assets[in_money], shares[in_money], strict=True), ",.10g", 20)
        warnings.append(
            "the holdings give values and no shares, so each value was converted at its price. "
            f"Check these numbers of shares before you sell: {counts}"
        )
    shares = np.nan_to_num(shares)
    warnings += _disagreements(assets, shares, values, marks, prices, rates)
    if (halted := (shares != 0) & ~current).any():
        warnings.append(
            f"there is no price for {listed(assets[halted], 100)} on {panel.dates[-1]:%Y-%m-%d}: "
            "kept at the last known price, and not traded. A quote would let it be traded"
        )
    cash = _cash(cash, file, market.currencies and market.currencies.account, warnings)
    return market, LiveAccount(panel, shares, prices * rates, prices, current, cash, warnings)


def _cash(given: float | None, file: Holdings, currency: str | None, warnings: list[str]) -> float:
    codes = file.cash_currencies
    meant = {code for one in codes for code in _SIGNS.get(one, one).split()}
    is_foreign = len(codes) > 1 or bool(currency and meant and currency not in meant)
    if given is None and (file.cash is None or is_foreign):
        cause = f"state cash in {listed(sorted(codes))}" if is_foreign else "do not state the cash"
        raise DataError(
            f"the holdings {cause}; give it with --cash, in {currency or 'one currency'}"
        )
    if given is None:
        assert file.cash is not None
        return file.cash
    if file.cash is not None and not is_foreign and abs(file.cash - given) >= _SAME_CASH:
        warnings.append(
            f"the holdings show {file.cash:,.2f} in cash and money market funds, but the orders "
            f"use the {given:,.2f} that was given as the cash"
        )
    return float(given)


def _rates_today(market: Market, needed: NDArray[np.bool_], warnings: list[str]) -> Array:
    """What a unit of each asset's price is worth in the account's currency."""
    if (currencies := market.currencies) is None:
        return np.ones(len(needed))
    rates, assets = currencies.rates[-1, currencies.columns], market.panel.assets
    for i in np.flatnonzero(needed & np.isnan(rates))[:1]:
        raise DataError(
            f"data.fx has no rate for {currencies.names[currencies.columns[i]]} on "
            f"{market.day(-1)}, which {assets[i]} needs; add the latest rates"
        )
    if len(assumed := assets[needed & assets.isin(currencies.assumed)]):
        warnings.append(
            f"data.currencies does not name {listed(assumed)}, whose quote is taken to be in "
            f"{currencies.account}"
        )
    return np.asarray(rates)


def _share_prices(marks: Array, prices: Array, rates: Array) -> Array:
    """In the account's currency. A broker's mark may be in that already, or in the asset's own."""
    with np.errstate(divide="ignore", invalid="ignore"):
        is_local = np.abs(np.log(marks / prices)) <= np.abs(np.log(marks / prices / rates))
    return np.where(marks > 0, np.where(is_local, marks * rates, marks), prices * rates)


def _holdings(source: Any, rules: OrdersSection, known: list[str], warnings: list[str]) -> Holdings:
    file = rules.holdings
    with _advising("holdings", file):
        table = _as_table(source, "shares", "holdings")
        holdings = read_holdings(table, known, file.columns, file.options(rules.decimal))
    warnings += [_advice(note, "holdings", file) for note in holdings.notes]
    return holdings


def _quotes(source: Any, rules: OrdersSection, warnings: list[str]) -> pd.Series:
    if source is None:
        return pd.Series(dtype=float)
    file = rules.quotes
    with _advising("quotes", file):
        table = _as_table(source, "price", "quotes")
        prices, notes = read_quotes(table, file.columns, file.options(rules.decimal))
    warnings += [_advice(note, "quotes", file) for note in notes]
    return _renamed(prices, rules)


def _as_table(source: Any, column: str, name: str) -> pd.DataFrame | Path:
    if isinstance(source, Mapping | pd.Series):
        return pd.Series(source, dtype=object).rename_axis("asset").reset_index(name=column)
    if not isinstance(source, str | PathLike | pd.DataFrame):
        raise DataError(f"{name} must be a path, a DataFrame, a Series or a mapping")
    return source if isinstance(source, pd.DataFrame) else Path(source)


def _advice(message: Message, name: str, file: AccountFile) -> str:
    """A reader's advice, with each option where the [orders] table has it."""
    return message.under("orders", ["decimal"]).under(f"orders.{name}", type(file).model_fields)


@contextlib.contextmanager
def _advising(name: str, file: AccountFile) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(_advice(message_of(error), name, file)) from None


def _renamed(table: Any, rules: OrdersSection) -> Any:
    names, positions = list(rules.names.values()), match_assets(table.index, rules.names)
    return table.set_axis(
        [old if i < 0 else names[i] for old, i in zip(table.index, positions, strict=True)]
    )


def _without_ignored(held: pd.DataFrame, rules: OrdersSection, warnings: list[str]) -> pd.DataFrame:
    ignored = match_assets(held.index, rules.ignore) >= 0
    if ignored.any():
        values = with_amounts(held["value"][ignored].items(), ",.2f", 20)
        warnings.append(f"orders.ignore leaves {values} out of the account's value")
    return held[~ignored]


def _with_columns_for(panel: ReturnPanel, strangers: pd.Index) -> ReturnPanel:
    if not len(strangers):
        return panel
    padding = np.full((len(panel.dates), len(strangers)), np.nan)
    returns = np.ascontiguousarray(np.hstack([panel.returns, padding]))
    returns.flags.writeable = False
    return replace(panel, assets=panel.assets.append(strangers), returns=returns)


def _quoted(offered: pd.Series, assets: pd.Index, closes: Array, warnings: list[str]) -> Array:
    if len(unused := offered.index[match_assets(offered.index, assets) < 0]):
        warnings.append(f"the quote for {listed(unused)} is not used: no such asset is known")
    quoted = _on_assets(offered, assets, "quotes")
    if (quoted <= 0).any():
        raise DataError(f"quotes: the price of {listed(assets[quoted <= 0])} is not positive")
    if (moved := np.abs(quoted / closes - 1) > _SURPRISING_MOVE).any():
        warnings.append(
            f"the quote for {listed(assets[moved])} is over {_SURPRISING_MOVE:.0%} from the "
            "last close; check for a split, or for another currency unit"
        )
    return quoted


def _with_quotes_as_closes(panel: ReturnPanel, quoted: Array, closes: Array) -> ReturnPanel:
    """A quote stands in for a missing last close, where the bars are longer than a day.

    A missing day is a holiday, but a missing week or month would count as the asset's end.
    """
    if len(panel.dates) < 2 or Timeline(panel.dates).is_daily:
        return panel
    late = np.isnan(panel.returns[-1]) & ~np.isnan(panel.returns[-2]) & ~np.isnan(quoted)
    if not late.any():
        return panel
    returns = panel.returns.copy()
    returns[-1, late] = np.nan_to_num(quoted / closes - 1)[late]
    returns.flags.writeable = False
    return replace(panel, returns=returns)


def _require_prices(assets: pd.Index, shares: Array, values: Array, prices: Array) -> None:
    if (unknown := ~(np.isnan(shares) & np.isnan(values)) & np.isnan(prices)).any():
        names = with_amounts(zip(assets[unknown], values[unknown], strict=True), ",.2f", 100)
        first = json.dumps(assets[unknown][0], ensure_ascii=False)
        raise DataError(
            f"there is no price for {names}, so the account cannot be valued. If the data has it "
            f'under another name, set orders.names = {{ {first} = "ITS NAME" }}. Otherwise give a '
            f"price with --quotes, or leave it alone with orders.ignore = [{first}]"
        )


def _disagreements(
    assets: pd.Index, shares: Array, values: Array, marks: Array, prices: Array, rates: Array
) -> list[str]:
    """The broker's figures show a wrong currency, a split, or a ticker that means another asset."""
    with np.errstate(divide="ignore", invalid="ignore"):
        theirs = np.where(np.isnan(values), marks, np.abs(values / shares))
        differs = (shares != 0) & (np.abs(theirs / prices - 1) > _SURPRISING_MOVE)
        # It may give them in the account's currency, or in pounds where prices are in pence.
        for scale in (rates, np.where(rates == 1, 1.0, 0.01)):
            differs &= np.abs(theirs / (prices * scale) - 1) > _SURPRISING_MOVE
    pairs = [
        f"{assets[i]} at {theirs[i]:,.6g} and not {prices[i]:,.6g}" for i in np.flatnonzero(differs)
    ]
    if not pairs:
        return []
    return [
        f"the holdings value a share of {listed(pairs, 20)}, the price that the orders use; "
        "check for another currency or unit, or for a split"
    ]


def _on_assets(values: pd.Series, assets: pd.Index, name: str) -> Array:
    positions = np.asarray(match_assets(values.index, assets))
    found = positions >= 0
    if (twice := pd.Index(positions).duplicated(keep=False) & found).any():
        raise DataError(f"{name}: {listed(values.index[twice])} name the same asset; keep one row")
    aligned = np.full(len(assets), np.nan)
    aligned[positions[found]] = values.to_numpy(dtype=float)[found]
    return aligned


def _last_closes(
    panel: ReturnPanel, data: DataSection, frame: pd.DataFrame | None
) -> tuple[Array, NDArray[np.bool_]]:
    if data.kind != "prices":
        return np.full(len(panel.assets), np.nan), np.zeros(len(panel.assets), bool)
    closes = read_closes(data, frame, panel.assets).loc[: panel.dates[-1]]
    # One bar may join several rows, as when assets date the same month by different days.
    in_last_bar = closes[closes.index > panel.dates[-2]] if len(panel.dates) > 1 else closes[-1:]
    return closes.ffill().iloc[-1].to_numpy(), in_last_bar.notna().any().to_numpy()
