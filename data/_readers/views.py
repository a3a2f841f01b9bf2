"""A file of views: a row for each view, or a table of returns with dates by assets."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._cells import vocabulary
from .._cells.names import some
from .._cells.numbers import is_missing
from .._cells.options import NO_OPTIONS, ReadOptions
from .._cells.vocabulary import find, word
from .._errors import DataError
from .._formats.files import Source
from .._formats.table import Row
from .._layout.records import FilledRows, Records, read_rows
from .advice import noted, side_file
from .dated import date_index
from .side_tables import is_dated, read_dated

_HEADERS = {
    "view": ("view", "viewname", "viewid"),
    "asset": vocabulary.ASSET,
    "group": vocabulary.GROUP,
    "versus": ("versus", "vs", "against", "over", "relativeto"),
    "weight": vocabulary.WEIGHT,
    "return": ("expectedreturn", "excessreturn", *vocabulary.RETURN, "value"),
    "confidence": ("confidence", "confidencepct", "conf"),
    "start": (*vocabulary.DATE, *vocabulary.START),
    "end": (*vocabulary.END, "expires", "expiry"),
}
_REMARKS = ("", "name", "company", "note", "notes", "comment", "comments", "reason")
_COLUMNS = ["view", "name", "is_group", "versus", "weight", "return", "confidence", "start", "end"]
_TITLE_ROWS = 30


@side_file
def read_views(path: Source, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """A row for each asset or group that is named, with the columns of `_COLUMNS`.

    What the file leaves out is "", NaN or NaT.
    """
    filled = read_rows(path, options)
    for place, header in enumerate(filled.rows[:_TITLE_ROWS]):
        found = _columns(header)
        if "return" in found and found.keys() & {"asset", "group"}:
            return noted(_by_row(filled, place, found, options), filled.origin)
    if not is_dated(path, options):
        raise DataError(
            f"{filled.origin.source} needs a header with the columns asset and return, and if "
            "you like date, versus and confidence"
        )
    table = read_dated(path, None, options)
    dates, names = np.nonzero(table.notna().to_numpy())
    cells = {"name": table.columns[names], "return": table.to_numpy()[dates, names]}
    rows = _completed(pd.DataFrame(cells | {"start": table.index[dates]}))
    rows.attrs["notes"] = table.attrs["notes"]
    return rows


def _columns(header: Row) -> dict[str, int]:
    words = [word(cell) for cell in header]
    places = {key: find(wanted, words) for key, wanted in _HEADERS.items()}
    return {key: place for key, place in places.items() if place is not None}


def _by_row(
    filled: FilledRows, place: int, found: dict[str, int], options: ReadOptions
) -> pd.DataFrame:
    header, origin = filled.rows[place], filled.origin
    below = [row for row in filled.rows[place + 1 :] if row != header and row[0][:1] != "#"]
    rows = []
    for row in below:
        if any(row[len(header) :]):
            raise DataError(
                f"{origin.source}: the row {some(row)} has more cells than the header; if a cell "
                "holds the separator, put it in quotes"
            )
        row = (row + [""] * len(header))[: len(header)]
        if not (
            names := [row[found[k]] for k in ("asset", "group") if k in found and row[found[k]]]
        ):
            raise DataError(f"{origin.source}: the row {some(row)} names no asset; add one")
        rows.append([*row, names[0]])
    records = Records(origin, options, [*header, ""], rows, asset_column=len(header))
    unused = [
        c for i, c in enumerate(header) if i not in found.values() and word(c) not in _REMARKS
    ]
    if unused:
        origin.notes.append(
            f"did not use the columns {some(unused)}; it reads {some([*_HEADERS], 9)}"
        )

    table = pd.DataFrame({"name": pd.Series(records.assets, dtype=str)})
    table["is_group"] = [not ("asset" in found and row[found["asset"]]) for row in rows]
    for key in found.keys() & {"view", "versus"}:
        table[key] = ["" if is_missing(c) and c != "NA" else c for c in records.cells(found[key])]
    table["return"] = records.numbers([found["return"]])[0]
    plain = replace(records, options=replace(options, units=None))
    for key in found.keys() & {"weight", "confidence"}:
        table[key] = plain.numbers([found[key]])[0]
    if options.units == "percent" and "confidence" in table and table["confidence"].max() > 1:
        table["confidence"] /= 100
    if dated := sorted(found.keys() & {"start", "end"}):
        for key, days in zip(dated, records.days([found[key] for key in dated]), strict=True):
            table[key] = date_index(days)
    return _completed(table)


def _completed(table: pd.DataFrame) -> pd.DataFrame:
    blanks = {"view": "", "is_group": False, "versus": "", "start": pd.NaT, "end": pd.NaT}
    table = table.assign(**{key: blank for key, blank in blanks.items() if key not in table})
    return table.reindex(columns=_COLUMNS)
