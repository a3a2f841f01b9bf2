"""`thetafolio download`: daily prices from Yahoo Finance, and a strategy file to start from."""

import contextlib
import datetime
import json
import shlex
import zoneinfo
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ...data import DataError
from ...data.internal import (
    counted,
    exchange_of,
    parse_currency,
    parse_pair,
    read_dated,
    some,
    time_zone,
)
from .._store.folder import replace_file
from .console import say, warn
from .saving import require_writable, save_table

_FIELDS = {"adj_close": "prices", "close": "close", "volume": "volume"}
# Without a start, yfinance gives one month.
_EARLIEST = datetime.date(1962, 1, 1)


def download(
    words: Sequence[str], to: Path, start: str | None, end: str | None, *, overwrite: bool
) -> None:
    require_writable(to, overwrite)
    tickers = list(dict.fromkeys(" ".join(words).replace(",", " ").upper().split()))
    if not tickers:
        raise DataError(
            "name at least one ticker, as in: thetafolio download SPY TLT --to prices.csv"
        )
    yesterday = _last_finished_day(tickers)
    first, last = _date("--start", start, _EARLIEST), _date("--end", end, yesterday)
    if first >= last:
        raise DataError(f"--start must be before the last day, {last}")
    table = _fetch(tickers, first, last)
    found = set(table.index.get_level_values("ticker"))
    if failed := [ticker for ticker in tickers if ticker not in found]:
        if to.exists():
            raise DataError(f"{_nothing_for(failed)}. {to} is left as it was")
        warn(_nothing_for(failed))
    currencies = _currencies([ticker for ticker in tickers if ticker in found])
    table["currency"] = table.index.get_level_values("ticker").map(currencies.get)
    save_table(table, to)
    dates = table.index.get_level_values("date")
    say(f"{to}: {counted(len(found), 'ticker')}, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}")
    if dates[-1].date() > yesterday:
        warn(f"{dates[-1]:%Y-%m-%d} is not over at the exchange, so its prices may not be closes")
    _suggest_a_run(to, _conversion(to, currencies))


def _last_finished_day(tickers: list[str]) -> datetime.date:
    """Yesterday at the exchange that is furthest behind. Today's row holds a trade, not a close."""
    now = datetime.datetime.now(datetime.UTC)
    days = (now.astimezone(zoneinfo.ZoneInfo(time_zone(ticker))).date() for ticker in tickers)
    return min(days) - datetime.timedelta(1)


def _date(flag: str, text: str | None, default: datetime.date) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text) if text else default
    except ValueError:
        raise DataError(f"{flag} must be a date such as 2015-01-31, not {text!r}") from None


def _yfinance() -> Any:
    try:
        import yfinance
    except ImportError:
        raise DataError("download needs yfinance; install it with: pip install yfinance") from None
    return yfinance


def _fetch(tickers: list[str], first: datetime.date, last: datetime.date) -> pd.DataFrame:
    """A row for each date and ticker. yfinance gives empty columns for a ticker that fails."""
    yfinance = _yfinance()
    latest = datetime.date.today() + datetime.timedelta(2)  # no exchange is further ahead
    try:
        frame = yfinance.download(
            tickers,
            start=first.isoformat(),
            end=(min(last, latest) + datetime.timedelta(1)).isoformat(),
            auto_adjust=False,  # keeps Close, which orders need, beside Adj Close
            actions=True,
            ignore_tz=True,
            progress=False,
        )
    except Exception as error:
        raise DataError(f"the download failed ({error}); try again later") from None
    if frame is not None and len(frame):  # Yahoo may add the live row to any period
        frame = frame[frame.index.date <= last]
    if frame is None or not frame.notna().any(axis=None):
        raise DataError(_nothing_for(tickers))
    fields = {name: read_dated(frame, role).stack() for name, role in _FIELDS.items()}
    # The splits are not saved: Close and Dividends are adjusted for them already.
    if "Dividends" in frame.columns.get_level_values(0):
        fields["dividend"] = read_dated(frame, "dividends").stack()
    table = pd.DataFrame(fields).rename_axis(["date", "ticker"])
    return table.dropna(subset="adj_close").sort_index()


def _currencies(tickers: list[str]) -> dict[str, str]:
    """Each as Yahoo states it, or else as its ticker suggests. The prices are kept either way."""
    stated = {ticker: _stated_currency(ticker) for ticker in tickers}
    if silent := [ticker for ticker in tickers if not stated[ticker]]:
        warn(
            f"Yahoo Finance gave no currency for {some(silent, 20)}; the column currency has what "
            "each ticker suggests, if anything, so check it"
        )
    guesses = {ticker: found.currency for ticker in silent if (found := exchange_of(ticker))}
    return {ticker: name for ticker, name in (stated | guesses).items() if name}


def _stated_currency(ticker: str) -> str | None:
    for source in ("history_metadata", "fast_info"):
        with contextlib.suppress(Exception):  # yfinance raises many kinds, from any property
            return parse_currency(getattr(_yfinance().Ticker(ticker), source)["currency"]).name
    return None


def _conversion(data: Path, currencies: dict[str, str]) -> str:
    """The lines of a strategy that put all prices in one currency. Without rates, as comments."""
    quoted: dict[str, list[str]] = {}
    for ticker in (ticker for ticker in currencies if not ticker.endswith("=X")):
        quoted.setdefault(currencies[ticker], []).append(ticker)
    codes = list(dict.fromkeys(parse_currency(name).code for name in quoted))
    if len(codes) < 2:
        return 'currencies = "currency"\n' if set(quoted) - set(codes) else ""
    lines = ['currencies = "currency"', f"fx = {_quoted(data)}", "", "[account]"]
    lines.append(f'currency = "{codes[0]}"')
    pairs = [set(pair) for ticker in currencies if (pair := parse_pair(ticker))]
    if not (missing := [code for code in codes[1:] if {code, codes[0]} not in pairs]):
        return "".join(f"{line}\n" for line in lines)
    listing = "; ".join(f"{some(tickers, 3)} in {name}" for name, tickers in quoted.items())
    warn(
        f"the currencies differ: {listing}. To convert them, download "
        f"{' '.join(f'{code}{codes[0]}=X' for code in missing)} with the rest, and set "
        f"data.{lines[0]}, data.{lines[1]} and account.{lines[-1]}"
    )
    return "".join(f"# {line}\n" if line else "\n" for line in lines)


def _quoted(path: Path) -> str:
    return json.dumps(path.name, ensure_ascii=False)


def _nothing_for(tickers: list[str]) -> str:
    return (
        f"Yahoo Finance gave no prices for {some(tickers, 20)}; check the connection, the dates "
        "and the spelling (BRK-B, VOD.L), or wait if it limits your requests"
    )


def _suggest_a_run(data: Path, conversion: str) -> None:
    strategy = data.with_suffix(".toml")
    if not strategy.exists():
        text = (
            f"[data]\npath = {_quoted(data)}\n{conversion}\n"
            '[optimizer]\nkind = "min_variance"\n\n[rebalance]\nevery = "month"\n\n'
            "[costs]\nbps = 5\n"
        )
        replace_file(strategy, text.encode())
        say(f"{strategy}: a strategy to start from")
    say(f"\nNext:\n  thetafolio run {shlex.quote(strategy.as_posix())} --out runs/first")
