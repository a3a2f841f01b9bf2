"""What each column of a dated table holds: numbers, text, or nothing of use."""

import re

import numpy as np
import pyarrow.compute as pc

from .._cells import vocabulary
from .._cells.dates import cell_texts
from .._cells.names import shorten
from .._cells.numbers import is_number, is_text
from .._cells.vocabulary import word
from .._errors import DataError
from .dated_rows import DatedRows

_CLOCK = re.compile(r"\s*\d{1,2}:\d\d")
_COUNTERS = ("index", "level0", "no", "nr", "row", "year", "quarter", "month", "week", "day")


def value_columns(dated: DatedRows) -> list[int]:
    """All but the dates, row numbers, and the empty columns that trailing separators make."""
    table, names, columns = dated.table, dated.names, []
    has_header = any(names)
    for column, name in enumerate(names):
        if column == dated.date_column:
            continue
        if _has_failed(dated, column):
            cause = shorten("".join(table.sample(column)[:1]) or name)
            table.origin.notes.append(
                f"left out column {column + 1}, which holds an error: {cause}"
            )
            continue
        is_index = not name and has_header and column < dated.date_column
        if is_index and all(cell.isdecimal() for cell in table.sample(column)):
            continue
        if word(name) in _COUNTERS and _counts(table.sample(column)):
            table.origin.facts["left out"] = f"{name}, which only counts"
            continue
        if word(name) in ("time", "hour") and all(map(_CLOCK.match, table.sample(column) or [""])):
            if len(filled_cells(dated, column)) > 1 and has_repeats(dated):
                raise intraday(table.origin.source, f"as its column {name} shows")
            continue
        if not name and not filled_cells(dated, column):
            continue
        if not name and has_header and column > dated.date_column and dated.fields is None:
            cells = dated.cells(column)
            raise DataError(
                f"{table.origin.source}: on {dated.days[pc.index(cells.is_valid(), True).as_py()]},"
                f" column {column + 1} has a value but no header. Name the column; or, if numbers "
                "hold the separator, as in 1,234.5, put them in quotes"
            )
        columns.append(column)
    return columns


def _has_failed(dated: DatedRows, column: int) -> bool:
    """Datastream keeps a column for a series that it could not find."""
    if dated.names[column] == "#ERROR":
        return True
    is_text = dated.table.first_rows is not None and column not in dated.table.numeric
    return is_text and "".join(dated.table.sample(column)[:1]).startswith("$$ER")


def _counts(cells: list[str]) -> bool:
    """Whether these number the rows or repeat a part of the date. DAY and Index can be assets."""
    if not cells or not all(cell.strip().isdecimal() and len(cell) < 12 for cell in cells):
        return False
    steps = np.abs(np.diff(list(map(int, cells))))
    return bool(2 * (steps <= 1).sum() >= len(steps))


def intraday(source: str, evidence: str) -> DataError:
    return DataError(
        f"{source} has intraday rows, {evidence}, and a bar must be a day or longer; "
        "keep the last row of each day"
    )


def has_repeats(dated: DatedRows) -> bool:
    return len(np.unique(dated.days)) < len(dated.days)


def filled_cells(dated: DatedRows, column: int) -> list[str]:
    cells = cell_texts(pc.unique(dated.cells(column)))
    return [cell for cell in cells if cell.strip()]


def holds_only_text(dated: DatedRows, column: int) -> bool:
    if column in dated.table.numeric or word(dated.names[column]) in vocabulary.RETURN:
        return False
    sample = dated.table.sample(column)
    if sample and not any(map(is_text, sample[:3])):
        return False
    if sample and word(dated.names[column]) in vocabulary.ASSET and all(map(is_text, sample)):
        return True
    cells = filled_cells(dated, column)
    return any(map(is_text, cells)) and (
        not any(map(is_number, cells)) or 2 * sum(map(is_text, cells)) > len(cells) > 3
    )
