"""The tables of a factor model: a row for each asset or factor, and a column for each factor."""

from dataclasses import replace

import pandas as pd

from .._cells import vocabulary
from .._cells.dates import is_plain_date
from .._cells.names import counted, some
from .._cells.numbers import is_number, is_text
from .._cells.options import NO_OPTIONS, ReadOptions
from .._cells.vocabulary import word
from .._errors import DataError
from .._formats.files import Source
from .._layout.records import Records, read_records
from .advice import noted, side_file
from .dated import date_index

_FACTOR = ("factor", "factors", "factorname", "factorid", "factor1", "factor2")


@side_file
def read_by_factor(path: Source, rows: str, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """`rows` is "asset" or "factor". The index has those names, after a date if the file has any.

    A long table, which names the factor in a column of its own, is read too.
    """
    records = read_records(path, options, "numbers")
    source, header = records.origin.source, records.header
    if not any(header) or not records.rows:
        raise DataError(
            f"{source} needs a header, {rows} and then each factor's name, above its rows"
        )
    filled = sorted({records.asset_column, *records.other_columns})
    dates = next((column for column in filled if _holds_dates(records, column)), None)
    others = [column for column in filled if column != dates]
    texts = [column for column in others if _holds_text(records.cells(column))]
    if rows == "factor" or records.asset_column == dates:
        records = replace(records, asset_column=(texts or others)[0])
    if "" in records.assets:
        raise DataError(f"{source}: a row names no {rows}; add the name")
    others.remove(records.asset_column)
    texts = [column for column in texts if column in others]
    levels = [pd.Index(records.assets, dtype=str)]
    if dates is not None:
        levels.insert(0, date_index(records.days([dates])[0]))
        for name in levels[1][levels[0].isna()][:1]:
            raise DataError(f"{source}: a row for {name} has no date; add it")

    factors = next((column for column in texts if word(header[column]) in _FACTOR), None)
    numbers = [column for column in others if column not in texts]
    names = [header[column] for column in numbers]
    if not numbers or "" in names or len(set(names)) < len(names):
        raise DataError(f"{source} needs a column of numbers for each factor, under its own name")
    if is_long := factors is not None and len(numbers) == 1:
        levels.append(pd.Index(records.cells(factors), dtype=str))
        texts.remove(factors)
    index = pd.MultiIndex.from_arrays(levels)
    if index.has_duplicates:
        repeated = index.get_level_values(int(dates is not None))[index.duplicated()].unique()
        raise DataError(f"{source} has several rows for {some(repeated.tolist())}; keep one")
    table = pd.DataFrame(dict(zip(names, records.numbers(numbers), strict=True)), index)
    if is_long:
        table = table.iloc[:, 0].unstack()[levels[-1].unique()]
    elif dates is None:
        table.index = levels[0]
    if texts:
        left_out = some([header[column] for column in texts])
        records.origin.notes.append(f"left out the columns of text: {left_out}")
    if records.nameless:
        records.origin.notes.append(
            f"left out {counted(len(records.nameless), 'row')} with no name"
        )
    return noted(table, records.origin)


def _holds_dates(records: Records, column: int) -> bool:
    """A factor may be called "year" or "time", so a header alone settles it only for "date"."""
    name, first = word(records.header[column]), records.rows[0][column]
    if name in vocabulary.DATE and "date" in name:
        return True
    if name in vocabulary.DATE or name.endswith("date"):
        return is_plain_date(first) or (first.isdigit() and len(first) in (6, 8))
    return is_plain_date(first) and not is_number(first)


def _holds_text(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) and any(map(is_text, cells))
