"""The dated rows of a table, without its footers, remarks and any table that follows."""

import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .._calendar import SATURDAY, SUNDAY, Days, weekdays_of
from .._cells import vocabulary
from .._cells.dates import cell_texts, to_days
from .._cells.names import counted, shorten
from .._cells.numbers import is_number, is_text
from .._cells.options import ReadOptions
from .._cells.vocabulary import word
from .._errors import DataError
from .._formats.table import Row, Sheet, Table
from .column_names import column_names, tidy_row
from .headers import HEAD_ROWS, below_header, find_date_column, no_dates, side_by_side

Positions: TypeAlias = NDArray[np.int64]
_LATE_IN_UTC = re.compile(r"[ T][12]\d:\d\d.*(Z|UTC|\+00:?00)$")
_FRENCH_PROSE = re.compile(
    r"file was created (by|using).*database|indicated by -99\.99", re.IGNORECASE
)


@dataclass(frozen=True)
class DatedRows:
    """`names` and, under a header of two lines, `fields` have an entry for each column."""

    table: Table
    names: Row
    fields: Row | None
    date_column: int
    rows: Positions
    days: Days

    def cells(self, column: int) -> pa.ChunkedArray:
        return self.dated_only(self.table.column(column))

    def dated_only(self, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        return cells.take(self.rows) if len(self.rows) < len(cells) else cells


def find_dated_rows(opened: Sheet | Table, options: ReadOptions) -> list[DatedRows]:
    """One table, or several that stand side by side."""
    table = below_header(opened) if isinstance(opened, Sheet) else opened
    return [_dated_rows(part, options) for part in side_by_side(table)]


def _dated_rows(table: Table, options: ReadOptions) -> DatedRows:
    source = table.origin.source
    date_column = find_date_column(table)
    if date_column is None:
        raise no_dates(table.origin, table.above[-1] if table.above else [])
    names, fields = column_names(table, date_column)
    from_french = any(_FRENCH_PROSE.search(" ".join(row)) for row in table.above[:-1])
    if from_french:
        table.origin.facts["source"], table.origin.from_french = "Ken French's data library", True
    days = to_days(table.column(date_column), source, options.date_order, table.origin.from_1904)
    days = _with_month_and_day(table, days, date_column, names)
    rows = _dated_positions(table, days, date_column, names)
    rows = _without_a_cut_row(table, rows, days, names)
    _note_days_moved_by_utc(table, date_column, rows, days)
    days = days[rows] if len(rows) < len(days) else days
    return DatedRows(table, names, fields, date_column=date_column, rows=rows, days=days)


def _with_month_and_day(table: Table, days: Days, date_column: int, names: Row) -> Days:
    """For a date that is spread over the columns Year, Month and perhaps Day."""
    if word(names[date_column]) != "year" or "month" not in (words := list(map(word, names))):
        return days
    columns = (table.column(words.index(one)) for one in ("year", "month", "day") if one in words)
    cells = ["-".join(map(str.strip, row)) for row in zip(*map(cell_texts, columns), strict=True)]
    return to_days(pa.chunked_array([cells], pa.string()), table.origin.source, None)


def _without_a_cut_row(table: Table, rows: Positions, days: Days, names: Row) -> Positions:
    """Some programs leave off a row's empty cells. If only the last is short, the file was cut."""
    named = max((column for column, name in enumerate(names) if name), default=table.width - 1)
    if table.row_sizes is None or not len(short := rows[table.row_sizes[rows] <= named]):
        return rows
    if short[0] == table.length - 1:
        table.origin.notes.append(
            "left out its last row, which has too few cells and may be cut off"
        )
        return rows[:-1]
    table.origin.notes.append(
        f"{counted(len(short), 'row')} had too few cells, first on {days[short[0]]}, and the "
        "last columns were taken as empty; check that no cell is out of place"
    )
    return rows


def _note_days_moved_by_utc(table: Table, date_column: int, rows: Positions, days: Days) -> None:
    """Monday's midnight in Tokyo is a Sunday in UTC, and the file does not say where it was."""
    first = rows[:HEAD_ROWS]
    weekdays = weekdays_of(days[first])
    if SUNDAY in weekdays and SATURDAY not in weekdays:
        (cell,) = cell_texts(table.column(date_column).take(first[weekdays == SUNDAY][:1]))
        if _LATE_IN_UTC.search(cell):
            table.origin.notes.append(
                f"{cell} was read as a Sunday; if it is Monday's bar in UTC, each date is a day "
                "early, so convert the times to the exchange's zone"
            )


def _dated_positions(table: Table, days: Days, date_column: int, names: Row) -> Positions:
    """Rows without a date may be empty, remarks or a repeated header, or begin another table."""
    origin, dated = table.origin, ~np.isnat(days)
    if dated.all():
        return np.arange(len(days))
    undated = np.flatnonzero(~dated).tolist()
    last = np.flatnonzero(dated)[-1] if dated.any() else -1
    header = [tidy_row(row, table.width) for row in table.above[-3:]]
    dropped = []
    for position, row in zip(undated, table.text_rows(undated), strict=True):
        cells = tidy_row(row, table.width)
        date, filled = cells[date_column], [cell for cell in cells if cell]
        if not filled or (cells in header and not origin.from_french):
            continue
        has_numbers = any(is_number(cell) for c, cell in enumerate(cells) if c != date_column)
        begins_table = sum(map(is_text, filled)) >= max(2, sum(map(bool, names)) - 1) and (
            not has_numbers and (not date or word(date) in vocabulary.DATE)
        )
        if origin.from_french or begins_table:
            if position < last and not origin.from_french:
                origin.notes.append("it holds several tables, and only the first was read")
            dated[position:] = False
            break
        if has_numbers and (position < last or re.search(r"^\d", date)):
            before = days[:position][dated[:position]]
            place = f"after {before[-1]}" if len(before) else "at the top"
            cause = f"{shorten(date)!r} is not a date" if date else "a row has numbers but no date"
            raise DataError(f"{origin.source}: {place}, {cause}; correct it, or remove the row")
        if has_numbers or position < last:
            dropped.append(shorten(filled[0]))
    if dropped:
        origin.notes.append(
            f"left out {counted(len(dropped), 'row')} without a date, such as {dropped[0]!r}"
        )
    return np.flatnonzero(dated)
