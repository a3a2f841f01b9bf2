"""Prices or returns from a file, a folder or a DataFrame."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._cells.names import counted
from .._cells.numbers import Values
from .._cells.options import (
    Calendar,
    DateOrder,
    DecimalMark,
    Kind,
    Layout,
    ReadOptions,
    Units,
    require_choice,
)
from .._errors import DataError, Message, Option, advising
from .._formats.files import Source
from .dated import Dated, Selection, date_index, read_table
from .panel import Opening, Reading, ReturnPanel, row_blocks
from .trading_days import carry_prices, closing_rows, fold_closed_rows, open_rows

# A larger value counts as infinite, and a price below its inverse as zero. The ratio of two prices
# is then at most 1e200, well within the 1.8e308 that a float can hold.
_HUGE = 1e100


def read_panel(
    source: Source,
    kind: Kind = "prices",
    *,
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    assets: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    calendar: Calendar | None = None,
    field: str | None = None,
    layout: Layout | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    units: Units | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> ReturnPanel:
    """Read a table of prices or returns, in almost any form, as a panel of returns.

    The keywords from `field` on are normally worked out from the table itself. Where it can be
    read in two ways, the error names the keyword that settles the matter.

    Parameters
    ----------
    source : str, path, pandas.DataFrame or pandas.Series
        A file of text, Parquet, Feather or Excel, an archive or a folder of such files, or the
        table itself.
    kind : {"prices", "returns"}, default "prices"
        What the numbers are. Prices should be adjusted for splits and dividends, and may be in
        any currency. Returns are simple returns over one bar.
    start, end : datetime.date or str, optional
        The first and the last day to read, both included, as in "2015-01-31".
    assets : sequence of str, optional
        The only assets to read. By default, all.
    exclude : sequence of str, default ()
        Assets to leave out.
    calendar : {"all", "weekdays", "common"}, optional
        Which days are bars: every row with a value, Monday to Friday, or the days on which all
        assets trade. By default, an asset that trades all week does not give the others weekends.
        The move on a day that is no bar is compounded into the next bar.
    field : str, optional
        The column to read, such as "Close", where each asset has several.
    layout : {"wide", "long", "single"}, optional
        A column for each asset, a row for each date and asset, or the fields of one asset.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in a date such as 01/02/2024.
    decimal : {".", ","}, optional
        The decimal mark.
    units : {"decimal", "percent"}, optional
        Whether a return of 1% is written 0.01 or 1.
    sheet : str, optional
        The sheet of a workbook. By default, the first with more than five rows.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    separator : str, optional
        The character between the cells of a text file.

    Returns
    -------
    ReturnPanel
        Simple returns as decimals, oldest first. Prices give one row fewer than they have.

    Raises
    ------
    DataError
        If the source cannot be read or is ambiguous, a keyword is invalid, a named asset is not
        there, a price is not positive, a return is below -1, or fewer than two rows have values.

    Examples
    --------
    >>> import pandas as pd
    >>> from thetafolio.data import read_panel
    >>> table = pd.DataFrame(
    ...     {
    ...         "date": ["2024-01-02", "2024-01-02", "2024-01-03", "2024-01-03"],
    ...         "ticker": ["AAA", "BBB", "AAA", "BBB"],
    ...         "close": [100.0, 20.0, 110.0, 19.0],
    ...     }
    ... )
    >>> read_panel(table).to_frame().loc["2024-01-03"].round(2).to_dict()
    {'AAA': 0.1, 'BBB': -0.05}
    """
    require_choice("kind", kind or "", Kind)
    require_choice("calendar", calendar, Calendar)
    options = ReadOptions(
        field=field,
        layout=layout,
        date_order=date_order,
        decimal=decimal,
        units=units,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
    )
    table = read_table(source, kind, options, Selection(assets, exclude))
    return build_panel(table, kind, start, end, calendar)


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
        period = Message(Option("start", table="data"), " and ", Option("end", table="data"))
        raise advising(
            f"{table.origin.source} gives {counted(len(days), 'dated row')} with values; ",
            Message("check ", period) if start or end else "at least 2 are needed",
        )
    if calendar != "all" and not (closing := closing_rows(days, values)).all():
        (carry_prices if kind == "prices" else fold_closed_rows)(values, closing)
        facts["periods"] = (
            f"{counted((~closing).sum(), 'row')} joined to a later one in the same period, "
            f"first {days[~closing][0]}"
        )
        days, values = days[closing], _compact(values, closing)
    is_open, opening = open_rows(days, values, calendar), None
    if kind == "prices":
        opening = _opening(days, values)
        _to_returns(values)
        days, values, is_open = days[1:], values[1:], is_open[1:]
    if not is_open.all():
        fold_closed_rows(values, is_open)
        facts["calendar"] = (
            f"{counted((~is_open).sum(), 'day')} on which only some assets trade, first "
            f"{days[~is_open][0]}, counted into the next bar"
        )
        if calendar is None:
            notes.append(
                Message(f"{facts['calendar']}; ", Option("calendar", "all"), " makes them bars")
            )
        days, values = days[is_open], _compact(values, is_open)
    if not len(days):
        raise advising(
            f"{table.origin.source} has no day left to trade on; set ", Option("calendar", "all")
        )
    if 2 * values.size < table.values.size:
        values = values.copy()  # a slice would keep the whole table in memory
    values.flags.writeable = False
    reading = Reading(
        kind=kind,
        facts=facts,
        notes=tuple(map(Message, notes)),
        from_french=table.origin.from_french,
        opening=opening,
        delistings=table.origin.delistings,
    )
    return ReturnPanel(date_index(days), pd.Index(table.assets), values, reading)


def _opening(days: NDArray[np.datetime64], prices: Values) -> Opening:
    rows, unseen = np.zeros(prices.shape[1], np.int64), np.arange(prices.shape[1])
    for block in row_blocks(prices):
        priced = ~np.isnan(prices[block][:, unseen])
        rows[unseen] = block.start + priced.argmax(axis=0)
        if not len(unseen := unseen[~priced.any(axis=0)]):
            break
    rows[unseen] = 0
    return Opening(days[0], days[rows], prices[rows, np.arange(len(rows))])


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
    if kind == "prices":
        rule = "a price must be positive and finite"
        remedy = Message(Option("kind", "returns"), " for returns")
    else:
        rule = "a return must be finite and at least -1"
        remedy = Message(Option("units", "percent"), " if 1 means 1%")
    raise advising(
        f"{table.origin.source}: {table.assets[column]} is {values[row, column]:g} on "
        f"{days[row]}, but {rule}. Empty the cell, or set ",
        remedy,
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
