"""Find the header and the date column, below titles or beside other tables."""

from collections.abc import Callable

import pandas as pd

from .._cells import vocabulary
from .._cells.dates import is_date, is_plain_date
from .._cells.names import shorten, some
from .._cells.numbers import RATIO, is_missing, is_number
from .._cells.vocabulary import word
from .._errors import DataError, Message, Option
from .._formats.table import Origin, Row, Sheet, Table, frame_table
from .column_names import tidy_row

HEAD_ROWS, _HEAD_CELLS, _LEADING_COLUMNS = 200, 60_000, 24


class NoDates(DataError):
    """The table has no dated rows. Among the files of a folder, such a one is passed over."""


def first_rows(sheet: Sheet) -> list[Row]:
    """Enough rows from the top to find the header among them."""
    head, cells = [], 0
    for row in sheet.rows():
        head.append(row)
        cells += len(row)
        if len(head) >= HEAD_ROWS or (cells > _HEAD_CELLS and len(head) > 12):
            break
    return head


def first_dated_row(head: list[Row]) -> int | None:
    """The row where the data begin. A date in a title has no number beside it or date below."""
    filled = [i for i, row in enumerate(head) if any(cell.strip() for cell in row)]
    named: set[int] = set()
    for place, index in enumerate(filled):
        row, following = head[index], [head[i] for i in filled[place + 1 : place + 4]]
        for column, cell in enumerate(row[:_LEADING_COLUMNS]):
            if not (is_date if column in named or column == 0 else is_plain_date)(cell):
                continue
            below = [column < len(other) and is_date(other[column]) for other in following]
            has_number = any(map(is_number, row[:column] + row[column + 1 :]))
            has_number |= any(map(RATIO.fullmatch, row)) and _names_splits(head[:index])
            if (has_number and (any(below) or not below)) or (column == 0 and below[:1] == [True]):
                while place and is_date("".join(head[filled[place - 1]][column : column + 1])):
                    place -= 1
                return filled[place]
        named |= {
            c for c, cell in enumerate(row[:_LEADING_COLUMNS]) if word(cell) in vocabulary.DATE
        }
    return None


def _names_splits(above: list[Row]) -> bool:
    return any(word(cell) in (*vocabulary.SPLITS, "ratio") for row in above for cell in row)


def find_date_column(table: Table) -> int | None:
    """Whole dates come before bare numbers, and a header such as "date" before any other."""
    header = tidy_row(table.above[-1] if table.above else [], table.width)
    ranks = {
        column: vocabulary.DATE.index(word(name))
        for column, name in enumerate(header)
        if column < _LEADING_COLUMNS or column == table.width - 1 or name.lower() == "date"
        if word(name) in vocabulary.DATE
    }
    named = sorted(ranks, key=ranks.__getitem__)
    leading = [*range(min(table.width, _LEADING_COLUMNS)), table.width - 1] if table.width else []
    for column in named + leading:
        if _mostly(is_plain_date, table.sample(column)):
            return column
    first = next((column for column in leading if table.sample(column)), None)
    if first is not None and _may_hold_bare_dates(table, first):
        named.append(first)
    return next((column for column in named if _mostly(is_date, table.sample(column))), None)


def _may_hold_bare_dates(table: Table, column: int) -> bool:
    """Serial numbers and years run one way, as prices do not, and no header calls them assets."""
    corners = [word("".join(row[column : column + 1])) for row in table.above[-2:]]
    if corners and corners[-1] in vocabulary.ASSET and "price" not in corners:
        return False
    cells = [cell.strip() for cell in table.sample(column)[:12] if is_date(cell)]
    return not corners or not corners[-1] or sorted(cells) in (cells, cells[::-1])


def _mostly(test: Callable[[str], bool], cells: Row) -> bool:
    return bool(cells) and 2 * sum(map(test, cells[:12])) >= len(cells[:12])


def below_header(sheet: Sheet) -> Table:
    head = first_rows(sheet)
    across = next((i for i, row in enumerate(head) if _has_dates_across(row)), None)
    start = first_dated_row(head)
    if across is not None and (start is None or across <= start):
        return _transposed(sheet, head, across)
    if start is None:
        raise no_dates(sheet.origin, max(head[:20], key=len, default=[]))
    table = sheet.split(head, start)
    header = table.above[-1] if table.above else []
    # R, and text separated by spaces, leave out the corner cell.
    if len(header) == len(head[start]) - 1 > 0 and sheet.origin.separator in (" ", "\t"):
        corner_is_there = not header[0].strip() or any(word(c) in vocabulary.DATE for c in header)
        if not corner_is_there and all(len(row) > len(header) for row in head[start : start + 3]):
            header.insert(0, "")
    return table


def side_by_side(table: Table) -> list[Table]:
    """Bloomberg and the like give each asset its own column of dates, under the asset's name."""

    def holds_dates(column: int) -> bool:
        return _mostly(is_plain_date, table.sample(column)) or (
            word(header[column]) in vocabulary.DATE and _mostly(is_date, table.sample(column))
        )

    if not table.first_rows or not table.above:
        return [table]
    header = tidy_row(table.above[-1], table.width)

    def has_failed(column: int) -> bool:
        cells = table.sample(column)
        return bool(cells) and all(map(is_missing, cells)) and header[column] == header[0]

    widths = range(2, min(table.width - 1, _LEADING_COLUMNS))
    step = next((c for c in widths if holds_dates(c) or has_failed(c)), 0)
    starts = range(0, table.width - 1, step or table.width)
    labels = {word(header[column]) for column in starts}
    if len(labels) > 1 and labels & set(vocabulary.DATE):
        return [table]
    failed = [start for start in starts if not holds_dates(start)]
    if not step or len(starts) - len(failed) < 1 or not all(map(has_failed, failed)):
        return [table]
    if failed and word(header[0]) not in vocabulary.DATE:
        return [table]
    parts = [table.part(start, min(start + step, table.width)) for start in starts]
    for part, name in zip(parts, _block_names(parts), strict=True):
        part.origin.stem = name or part.origin.stem
    kept = [part for start, part in zip(starts, parts, strict=True) if start not in failed]
    if lost := [parts[start // step].origin.stem for start in failed]:
        kept[0].origin.notes.append(f"left out {some(lost)}: an error stands in place of the dates")
    return kept


def _block_names(parts: list[Table]) -> list[str]:
    """Each block's asset, from the nearest line that has another name for each of them."""
    plain = {"", *vocabulary.DATE, *vocabulary.FIELDS}

    def name(part: Table, lines: list[Row]) -> str:
        cells = (cell for row in lines for cell in tidy_row(row, part.width))
        return next((cell for cell in cells if word(cell) not in plain), "")

    for line in reversed(range(len(parts[0].above))):
        names = [name(part, [part.above[line]]) for part in parts]
        if all(names) and len(set(names)) == len(names):
            return names
    return [name(part, part.above[:-3:-1]) for part in parts]


def _has_dates_across(row: Row) -> bool:
    cells = [cell for cell in row[1:13] if cell.strip()]
    return len(cells) >= 3 and all(map(is_plain_date, cells)) and not is_plain_date(row[0])


def _transposed(sheet: Sheet, head: list[Row], across: int) -> Table:
    rows = sheet.split(head, across).rows
    cells = [row for row in rows() if sum(bool(cell.strip()) for cell in row) > 1]
    cells = cells[next(i for i, row in enumerate(cells) if _has_dates_across(row)) :]
    sheet.origin.facts["format"] += ", with the dates across"
    frame = pd.DataFrame([row[1:] for row in cells], [row[0] for row in cells], dtype=object)
    return frame_table(frame.T, sheet.origin)


def no_dates(origin: Origin, row: Row) -> DataError:
    seen = f" Its header seems to be {shorten(' | '.join(row))!r}." if any(row) else ""
    return NoDates(
        Message(
            f"{origin.source} has no rows with a date and a number.{seen} It needs a column of "
            "dates such as 2024-01-31; if the cells were not told apart, set ",
            Option("separator", ";"),
            " or the like",
        )
    )
