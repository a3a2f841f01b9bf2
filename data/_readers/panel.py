"""The return panel: dates by assets, checked once and then read-only."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._cells.names import counted
from .._cells.numbers import Values
from .._cells.options import Calendar, Kind
from .._errors import DataError
from .dated import Dated, date_index
from .trading_days import fold_closed_rows, open_rows

__all__ = ["Kind", "Reading", "ReturnPanel", "build_panel", "row_blocks"]

_BLOCK_CELLS = 65_536
_HUGE = 1e100  # as good as infinite, and no ratio of two prices overflows


@dataclass(frozen=True)
class Reading:
    """How a panel was read, and what the reader had to leave out or assume."""

    kind: Kind = "returns"
    facts: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ReturnPanel:
    """Simple returns. NaN means no price on that bar; the next return holds the whole move."""

    dates: pd.DatetimeIndex
    assets: pd.Index
    returns: NDArray[np.float64]
    reading: Reading = field(default_factory=Reading, repr=False)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.returns, index=self.dates, columns=self.assets)


def build_panel(
    table: Dated,
    kind: Kind,
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    calendar: Calendar | None = None,
) -> ReturnPanel:
    """The returns take the place of the table's values, so that there is one copy in memory."""
    facts, notes = dict(table.origin.facts), list(table.origin.notes)
    first = 0 if start is None else np.searchsorted(table.days, _day("start", start))
    stop = None if end is None else np.searchsorted(table.days, _day("end", end), "right")
    days, values = table.days[first:stop], table.values[first:stop]
    filled = _filled_rows(table, days, values, kind)
    if (empty := len(days) - filled.sum()) > (kind == "returns"):
        facts["empty rows"] = f"{empty:,}, left out"
    days, values = days[filled], _compact(values, filled)
    if len(days) < 2:
        remedy = "check data.start and data.end" if start or end else "at least 2 are needed"
        raise DataError(
            f"{table.origin.source} gives {counted(len(days), 'dated row')} with values; {remedy}"
        )
    is_open = open_rows(days, values, calendar)
    if kind == "prices":
        _to_returns(values)
        days, values, is_open = days[1:], values[1:], is_open[1:]
    if not is_open.all():
        fold_closed_rows(values, is_open)
        facts["calendar"] = (
            f"{counted((~is_open).sum(), 'day')} on which only some assets trade, first "
            f"{days[~is_open][0]}, counted into the next bar"
        )
        if calendar is None:
            notes.append(f'{facts["calendar"]}; calendar = "all" makes them bars')
        days, values = days[is_open], _compact(values, is_open)
    if not len(days):
        raise DataError(f'{table.origin.source} has no day left to trade on; set calendar = "all"')
    if 2 * values.size < table.values.size:
        values = values.copy()
    values.flags.writeable = False
    reading = Reading(kind, facts, tuple(notes))
    return ReturnPanel(date_index(days), pd.Index(table.assets), values, reading)


def row_blocks(values: Values) -> Iterator[slice]:
    """Blocks small enough for the processor's cache."""
    size = max(1, _BLOCK_CELLS // max(values.shape[1], 1))
    return (slice(start, start + size) for start in range(0, len(values), size))


def _day(key: str, value: datetime.date | str) -> np.datetime64:
    try:
        day = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        return np.datetime64(pd.Timestamp(day).date().isoformat(), "D")
    except (ValueError, TypeError):
        raise DataError(f"{key} must be a date such as 2015-01-31, not {value!r}") from None


def _filled_rows(
    table: Dated, days: NDArray[np.datetime64], values: Values, kind: Kind
) -> NDArray[np.bool_]:
    """Which rows hold a value. Values out of range are refused on the way."""
    least = 1 / _HUGE if kind == "prices" else -1
    lowest = np.fmin.reduce(values, axis=1)
    unusable = (lowest < least) | (np.fmax.reduce(values, axis=1) > _HUGE)
    if not unusable.any():
        return np.asarray(~np.isnan(lowest))
    row = unusable.argmax()
    column = ((values[row] < least) | (values[row] > _HUGE)).argmax()
    remedy = (
        'a price must be positive and finite. Empty the cell, or set kind = "returns" for returns'
        if kind == "prices"
        else 'a return must be finite and at least -1. Empty the cell, or set units = "percent" '
        "if 1 means 1%"
    )
    raise DataError(
        f"{table.origin.source}: {table.assets[column]} is {values[row, column]:g} on "
        f"{days[row]}, but {remedy}"
    )


def _compact(values: Values, kept: NDArray[np.bool_]) -> Values:
    """Move the kept rows to the top, in place."""
    if kept.all():
        return values
    rows = np.flatnonzero(kept)
    top = values[: len(rows)]
    for block in row_blocks(top):
        top[block] = values[rows[block]]
    return top


def _to_returns(prices: Values) -> None:
    """Replace each price by its return since the asset's last price."""
    last = np.full(prices.shape[1], np.nan)
    for rows in row_blocks(prices):
        block = prices[rows]
        before = np.concatenate([last[None], block])
        missing = np.isnan(before)
        # Only an asset that has a price and then lacks one needs it carried forward.
        if len(gappy := np.flatnonzero((missing[1:] & ~missing[:-1]).any(axis=0))):
            latest = np.where(missing[:, gappy], 0, np.arange(len(before))[:, None])
            before[:, gappy] = before[np.maximum.accumulate(latest), gappy]
        last = before[-1]
        block /= before[:-1]
        block -= 1
