"""Small tables with a row for each asset: finding their header and their columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from .._calendar import Days
from .._cells import vocabulary
from .._cells.dates import is_plain_date, to_days
from .._cells.names import clean_name, counted, shorten, some
from .._cells.numbers import (
    NotANumber,
    Values,
    is_missing,
    is_number,
    is_text,
    shown_mark,
    to_floats,
    unshown_mark,
)
from .._cells.options import ReadOptions
from .._cells.vocabulary import find, says_percent, word
from .._errors import DataError, Option, advising
from .._formats.files import Source, open_source
from .._formats.table import Origin, Row, Table

Content: TypeAlias = Literal["text", "dates", "numbers"]

_HEADER_WORDS = {
    *vocabulary.GROUP,
    *vocabulary.START,
    *vocabulary.END,
    *vocabulary.SHARES,
    *vocabulary.WEIGHT,
}
_HEADER_WORDS |= {*vocabulary.CLOSE, *vocabulary.ASSET, *vocabulary.CURRENCY}
_TOTALS = ("total", "totals", "grandtotal", "accounttotal", "summe", "gesamt")
_CODE = re.compile(r"[A-Z]?[\d-]+")
_TITLE_ROWS = 30
_STILL_OPEN = ("present", "current", "now", "open", "ongoing", "active")


@dataclass(frozen=True)
class Records:
    """`header` holds empty names if the table has none. Every one of `rows` names an asset.

    `nameless` has the rows of numbers that name none, if the caller is to report them.
    `elsewhere` has the file's other tables, which may show its decimal mark.
    """

    origin: Origin
    options: ReadOptions
    header: Row
    rows: list[Row]
    asset_column: int
    nameless: list[Row] = field(default_factory=list)
    elsewhere: list[Row] = field(default_factory=list)

    @property
    def assets(self) -> Row:
        return self.cells(self.asset_column)

    @property
    def other_columns(self) -> list[int]:
        """Those with a name or a value, but not the row numbers that pandas writes."""
        first = self.asset_column + 1 if any(self.header) else 0
        return [
            column
            for column, name in enumerate(self.header)
            if column != self.asset_column
            and (name or (column >= first and any(self.cells(column))))
        ]

    def cells(self, column: int) -> Row:
        return [row[column] for row in self.rows]

    def named(self, wanted: Sequence[str]) -> int | None:
        columns = self.other_columns
        found = find(wanted, [word(self.header[column]) for column in columns])
        return None if found is None else columns[found]

    def numbers(self, columns: Sequence[int]) -> list[Values]:
        source, options = self.origin.source, self.options
        texts = {column: _arrow(self.cells(column)) for column in (*columns, *self.other_columns)}
        wanted = [texts[column] for column in columns]
        mark = (
            options.decimal
            or shown_mark([*wanted, *texts.values()])
            or shown_mark([_arrow([c for row in self.elsewhere for c in row if is_number(c)])])
            or unshown_mark(wanted, source, self.origin.separator, scale_free=False)
        )
        numbers = []
        for column in columns:
            try:
                values, signed = to_floats(texts[column], mark)
            except NotANumber as fault:
                raise advising(
                    f"{source}: {self.header[column] or 'the value'} is {shorten(fault.cell)!r} "
                    f"for {self.assets[fault.row]}, which is not a number with ",
                    Option("decimal", mark),
                    "; correct the cell",
                ) from None
            for row in np.flatnonzero(np.isinf(values))[:1]:
                raise DataError(f"{source}: a value for {self.assets[row]} is infinite; correct it")
            units = options.units or ("percent" if says_percent(self.header[column]) else None)
            in_percent = units == "percent" or (signed is not None and signed)
            numbers.append(np.where(in_percent, values / 100, values))
        return numbers

    def numbers_or_nan(self, column: int) -> Values:
        """For rows that are only reported, where a cell that cannot be read is no error."""
        try:
            return self.numbers([column])[0]
        except DataError:
            return np.full(len(self.rows), np.nan)

    def days(self, columns: Sequence[int]) -> list[Days]:
        """Read together, since one column may show the order of day and month for the other."""
        cells = [cell for column in columns for cell in self.cells(column)]
        origin = self.origin
        days = to_days(_arrow(cells), origin.source, self.options.date_order, origin.from_1904)
        for position in np.flatnonzero(np.isnat(days)):
            cell = cells[position]
            if not (is_missing(cell) or word(cell) in _STILL_OPEN or "9999" in cell):
                raise DataError(
                    f"{self.origin.source}: {shorten(cell)!r}, for "
                    f"{self.assets[position % len(self.rows)]}, is not a date; write it like "
                    "2024-01-31, or leave it empty"
                )
        return np.split(days, len(columns))


class FilledRows(NamedTuple):
    """The rows of a file that hold anything. `header_rows` is known for a typed table only."""

    origin: Origin
    rows: list[Row]
    header_rows: int | None


def read_rows(source: Source, options: ReadOptions) -> FilledRows:
    tables = open_source(source, options)
    opened, one_of_many = next(tables)
    if one_of_many:
        raise DataError(f"{source} holds several files; name the one to read")
    rows = [cells for row in opened.rows() if any(cells := list(map(clean_name, row)))]
    return FilledRows(opened.origin, rows, len(opened.above) if isinstance(opened, Table) else None)


def read_records(source: Source, options: ReadOptions, holds: Content) -> Records:
    return as_records(read_rows(source, options), options, holds)


def label(row: Row) -> str:
    """What to call a row that names no asset: its longest text that is no account's number."""
    texts = (c for c in row if is_text(c) and not _CODE.fullmatch(c) and not is_plain_date(c))
    return max(texts, key=len, default="a row")


def as_records(filled: FilledRows, options: ReadOptions, holds: Content) -> Records:
    """`holds` says what stands beside each asset, which tells a row from an unfamiliar header."""
    origin, rows, start = filled
    width = max(map(len, rows), default=0)
    start = _first_record(rows, holds) if start is None else start
    rows = [row + [""] * (width - len(row)) for row in rows]
    if width < 2:
        raise DataError(f"{origin.source} needs two columns or more: the asset, and its value")
    header = rows[start - 1] if start and _can_head(rows[start - 1], rows[start:]) else [""] * width
    rows = [row for row in rows[start:] if row != header]
    asset = find(vocabulary.ASSET, [word(name) for name in header])
    if asset is None:
        asset = next((c for c in range(width) if any(row[c] for row in rows)), 0)
        if header[asset].isupper() and not _names_a_column(header):
            origin.notes.append(f"{some([cell for cell in header if cell])} was read as a header")
    if any(header):
        _require_header_over_cells(origin, header, rows, asset)
    records = [row for row in rows if row[asset] and not _is_remark(row, asset)]
    nameless = [row for row in rows if not row[asset] and any(map(is_number, row))]
    if nameless and holds != "numbers":
        origin.notes.append(f"left out {counted(len(nameless), 'row')} without an asset")
    if records and word(records[-1][asset]) in _TOTALS and holds == "numbers":
        origin.notes.append(
            f"left out its last row, {records.pop()[asset]}, as a sum of the others"
        )
    return Records(origin, options, header, rows=records, asset_column=asset, nameless=nameless)


def _first_record(rows: list[Row], holds: Content) -> int:
    """The row after the header, or the first row of a table that has none."""
    top = [[cell for cell in row if cell] for row in rows[:_TITLE_ROWS]]
    for index, row in enumerate(top):
        known = [cell for cell in row if word(cell) in _HEADER_WORDS]
        # One word in capitals is not enough: COIN and FUND are tickers.
        is_header = len(known) > 1 or (index == 0 and not all(map(str.isupper, known)))
        if len(row) > 1 and is_header and any(word(cell) in vocabulary.ASSET for cell in known):
            return index + 1
    if holds == "text":
        first = next((i for i, row in enumerate(top) if len(row) > 1 or not rows[i][0]), len(top))
        return first + any(not row[0] or _names_a_column(row) for row in rows[first : first + 1])
    test = is_number if holds == "numbers" else is_plain_date
    start = next((i for i, row in enumerate(top) if any(map(test, row[1:]))), len(top))
    headers = [i for i in range(start) if _names_a_column(rows[i])]
    return headers[-1] + 1 if headers else start


def _names_a_column(row: Row) -> bool:
    return any(word(cell) in _HEADER_WORDS for cell in row[1:])


def _can_head(row: Row, below: list[Row]) -> bool:
    return not row[0] or sum(map(bool, row)) > 1 or not below


def _is_remark(row: Row, asset: int) -> bool:
    alone = not any(cell for column, cell in enumerate(row) if column != asset)
    return alone and (
        row[asset].startswith(("#", "```")) or row[asset].count(" ") > 2 or ": " in row[asset]
    )


def _require_header_over_cells(origin: Origin, header: Row, rows: list[Row], asset: int) -> None:
    named = max(column for column, name in enumerate(header) if name) + 1
    for row in rows:
        if any(map(is_number, row[named:])):
            raise DataError(
                f"{origin.source}: the row of {shorten(row[asset])} has more cells than the header;"
                " if numbers hold the separator, as in 1,234.5, put them in quotes"
            )


def _arrow(cells: Row) -> pa.ChunkedArray:
    return pa.chunked_array([[cell or None for cell in cells]], pa.string())
