"""CSV that is safe to open in a spreadsheet."""

import re

import pandas as pd

from ._cells.names import FORMULA

# A spreadsheet set to another language may split at any of these.
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]')


def csv_text(frame: pd.DataFrame) -> str:
    """Text that would be a formula gets a leading apostrophe, which our reader takes off again.

    The index is written too, unless it only numbers the rows.
    """
    numbers_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if not numbers_rows:
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    header = [_cell(str(name)) for name in frame.columns]
    columns = [_cells(column) for _, column in frame.items()]
    return "".join(",".join(row) + "\n" for row in (header, *zip(*columns, strict=True)))


def _cells(column: pd.Series) -> list[str]:
    cells = column.astype(str) if column.dtype.kind == "M" else column
    filled = zip(cells.tolist(), column.notna().tolist(), strict=True)
    return [_cell(value) if present else "" for value, present in filled]


def _cell(value: object) -> str:
    text = str(value)
    if isinstance(value, int | float):
        return text
    if FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
