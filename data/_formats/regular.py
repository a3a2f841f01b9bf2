"""The quick way through text whose rows all have the same number of cells."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from .._cells.options import DecimalMark
from .table import Row

_MISSING = ["", "NA", "N/A", "n/a", "null", "NULL", "#N/A", "#N/A N/A", "."]
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_FRACTION = re.compile(r"-?\d+\.\d+(e[-+]?\d+)?")
_SHOWS_A_POINT = re.compile(r"-?(\d+\.(\d{1,2}|\d{4,})|0\.\d+)")
_SAMPLE_ROWS = 8


def regular_columns(
    text: bytes, offset: int, separator: str, first_rows: list[Row], decimal: DecimalMark | None
) -> list[pa.ChunkedArray] | None:
    """None if a row is out of line. Plain fractions and ISO dates are converted on the way."""
    rows, width = first_rows[:_SAMPLE_ROWS], len(first_rows[0])
    if any(len(row) != width for row in rows):
        return None
    attempts = [[pa.string()] * width]
    if decimal != "," and any(_SHOWS_A_POINT.fullmatch(cell) for row in rows for cell in row):
        attempts.insert(0, [_likely_type(cells) for cells in zip(*rows, strict=True)])
    for types in attempts:
        try:
            columns = _parse(pa.py_buffer(text)[offset:], separator, types)
        except pa.ArrowInvalid:
            continue
        texts = [column for column in columns if column.type == pa.string()]
        # A stray quotation mark can take whole rows into one cell, which the slow way reports.
        if text.find(b'"', offset) >= 0 and any(map(_spans_lines, texts)):
            return None
        return [_with_nulls(column) for column in columns]
    return None


def _likely_type(cells: tuple[str, ...]) -> pa.DataType:
    """Whole numbers stay text, since they may be codes such as 0005."""
    if all(map(_ISO_DATE.fullmatch, cells)):
        return pa.date32()
    return pa.float64() if not any(cells) or any(map(_FRACTION.fullmatch, cells)) else pa.string()


def _parse(body: pa.Buffer, separator: str, types: list[pa.DataType]) -> list[pa.ChunkedArray]:
    from pyarrow import csv

    names = [str(position) for position in range(len(types))]
    table = csv.read_csv(
        pa.BufferReader(body),
        # Each block costs a little for each column, so wide files get large blocks.
        csv.ReadOptions(column_names=names, block_size=min(max(2**20, 2**12 * len(names)), 2**26)),
        csv.ParseOptions(delimiter=separator),
        csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True)),
            null_values=_MISSING,
            check_utf8=False,
        ),
    )
    return list(table.columns)


def _spans_lines(column: pa.ChunkedArray) -> bool:
    return bool(pc.any(pc.match_substring_regex(column, r"[\r\n]")).as_py())


def _with_nulls(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type != pa.string() or pc.min(pc.binary_length(column)).as_py():
        return column
    return pc.if_else(pc.equal(column, ""), None, column)
