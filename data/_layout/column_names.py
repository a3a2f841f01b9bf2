"""What the lines above the numbers call each column: an asset, a field, or both."""

import itertools
import re
from collections.abc import Iterable

from .._cells import vocabulary
from .._cells.dates import is_plain_date
from .._cells.names import clean_name, shorten
from .._cells.numbers import is_number
from .._cells.vocabulary import word
from .._errors import DataError
from .._formats.table import Row, Table

_PRICES = frozenset(vocabulary.PRICES)
_UNNAMED = re.compile(r"Unnamed: \d+(_level_\d+)?")
_ERROR = re.compile(r"#(NAME\?|VALUE!|REF!|N/A.*)")
_FRACTION = re.compile(r"-?\d+[.,]\d+")
_UNIT = re.compile(r"\W*|[(\[].*[)\]]|usd|eur|gb[px]|chf|jpy|shares|units?|percent", re.IGNORECASE)
# Bloomberg has thousands of fields, all spelt like CUR_MKT_CAP.
_MNEMONIC = re.compile(r"[A-Z]+(_[A-Z0-9]+)+")
_FIELD = (
    r"(?P<field>adj(?:usted)?[ ._]?close|adjusted|close|price|open|high|low|volume|returns?|"
    r"dividends|stock splits|px_last|px_volume)"
)
_JOINED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:\(')?{_FIELD}(?:[ ._]|', ')(?P<asset>.+?)(?:'\))?",
        rf"(?:\(')?(?P<asset>.+?)(?:[ ._]|', '){_FIELD}(?:'\))?",
    )
]


def tidy_row(row: Row, width: int) -> Row:
    cells = ["" if _UNNAMED.fullmatch(cell) else clean_name(cell) for cell in row[:width]]
    return cells + [""] * (width - len(cells))


def column_names(table: Table, date_column: int) -> tuple[Row, Row | None]:
    """Each column's name and, if the header gives both, the asset and the field."""
    lines = _header_lines(table, date_column)
    if not lines:
        return [""] * table.width, None
    last = lines[-1]
    columns = [column for column, name in enumerate(last) if name and column != date_column]
    for line in reversed(lines[-3:-1]):
        if found := _two_lines(line, last, columns, date_column):
            return found
    # The line that says "date" or "ticker" names the columns, and those below it describe them.
    for line in reversed(lines[-3:]):
        corner = word(line[date_column])
        labelled = corner in vocabulary.DATE + vocabulary.ASSET and corner not in (
            "name",
            "company",
        )
        if labelled and all(line[c] and not is_plain_date(line[c]) for c in columns):
            last = line
            break
    return _split_names(last, columns) or (last, None)


def _header_lines(table: Table, date_column: int) -> list[Row]:
    """The last few lines, without titles, a lone label of the dates, and a line of units."""
    source, width = table.origin.source, max([table.width, *map(len, table.above[-1:])])
    lines = [tidy_row(row, width) for row in table.above[-4:]]
    if lines and any(lines[-1][table.width :]):
        raise DataError(
            f"{source}: the header has {width} cells, but the rows have {table.width}; "
            "give each row a cell for each column"
        )
    lines = [line[: table.width] for line in lines]
    is_text = table.first_rows is not None
    lines = [
        line
        for line in lines
        if any(line[:date_column] + line[date_column + 1 :])
        and (any(line[1:]) or table.width == 2 or not is_text)
    ]
    if not lines or not is_text:
        return lines
    if len(lines) > 1 and _has_failed(lines[-1], date_column):
        table.origin.notes.append(
            f"left out a row at the top, where {lines[-1][date_column]} stands for the date"
        )
        lines.pop()
    if len(lines) > 1 and _says_nothing(lines[-1], date_column):
        lines.pop()
    cells = lines[-1][:date_column] + lines[-1][date_column + 1 :]
    corner = word(lines[-1][date_column])
    if corner in vocabulary.DATE + vocabulary.ASSET:
        return lines
    if corner and any(map(is_number if corner[0].isdigit() else _FRACTION.fullmatch, cells)):
        raise DataError(
            f"{source}: {shorten(lines[-1][date_column])!r} is not a date, and its row is no "
            "header; correct it, or remove the row"
        )
    below_header = len(lines) > 1 and word(lines[-2][date_column]) in vocabulary.DATE
    return lines[:-1] if below_header and all(map(_UNIT.fullmatch, cells)) else lines


def _has_failed(line: Row, date_column: int) -> bool:
    """Bloomberg's formula is in the first date's cell, and shows an error without the add-in."""
    return bool(_ERROR.fullmatch(line[date_column])) and any(map(is_number, line))


def _says_nothing(line: Row, date_column: int) -> bool:
    cells = filter(None, line[:date_column] + line[date_column + 1 :])
    return word(line[date_column]) == "currency" or all(map(_ERROR.fullmatch, cells))


def _two_lines(
    line: Row, last: Row, columns: list[int], date_column: int
) -> tuple[Row, Row] | None:
    # A merged cell holds its text in its first column only.
    upper: Row = ["" if column == date_column else cell for column, cell in enumerate(line)]
    is_lone = sum(map(bool, upper)) == 1
    upper = list(itertools.accumulate(upper, _or_the_one_before))
    if len({(upper[column], last[column]) for column in columns if upper[column]}) < len(columns):
        return None
    uppers, lasts = {upper[c] for c in columns}, {last[c] for c in columns}
    corner = word(line[date_column])
    if any("_" in last[c] and {word(line[c]), word(last[c])} <= _PRICES for c in columns):
        return None  # the fields, spelt out: Last Price above PX_LAST
    if _are_fields(uppers) and _are_fields(lasts):
        # Tickers such as OPEN and LOW, or a field spelt twice.
        if word(last[date_column]) in vocabulary.ASSET or _shouts(lasts, uppers):
            return last, upper
        return (upper, last) if corner in vocabulary.ASSET or _shouts(uppers, lasts) else None
    if _are_fields(uppers):
        return last, upper
    is_remark = is_lone and (
        corner == "period" or corner not in ("", *vocabulary.ASSET, *vocabulary.DATE)
    )
    is_long = any(word(cell) in vocabulary.ASSET for cell in lasts)
    # Unfamiliar words are fields too, if they stand beside a price and come again for each asset.
    are_fields = _are_fields(lasts) or (
        any(word(cell) in _PRICES for cell in lasts)
        and (len(lasts) < len(columns) or all(map(_MNEMONIC.fullmatch, lasts)))
    )
    return (upper, last) if are_fields and not is_remark and not is_long else None


def _or_the_one_before(before: str, cell: str) -> str:
    return cell or before


def _are_fields(cells: set[str]) -> bool:
    return 2 * sum(word(cell) in vocabulary.FIELDS for cell in cells) > len(cells)


def _shouts(cells: Iterable[str], others: Iterable[str]) -> bool:
    return all(cell.isupper() and cell.isalpha() for cell in cells) and not any(
        map(str.isupper, others)
    )


def _split_names(names: Row, columns: list[int]) -> tuple[Row, Row] | None:
    """Headers such as AAPL.Close or Close_AAPL, if every column has one."""
    for pattern in _JOINED:
        assets, fields = list(names), [""] * len(names)
        for column in columns:
            if (
                not (parts := pattern.fullmatch(names[column]))
                or word(names[column]) in vocabulary.FIELDS
            ):
                break
            assets[column], fields[column] = parts["asset"], parts["field"]
        else:
            # Portfolios called "Low beta" and "High beta" are no fields of "beta".
            if {word(field) for field in fields} - {"", *vocabulary.OPEN_HIGH_LOW}:
                return assets, fields
    return None
