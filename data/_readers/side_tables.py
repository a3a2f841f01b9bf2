"""The tables that stand beside the prices: groups, membership, weights and the like.

Each result lists what the reader had to leave out or assume in `attrs["notes"]`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._cells import vocabulary
from .._cells.dates import is_plain_date
from .._cells.names import counted, look_alikes, some, with_amounts
from .._cells.numbers import is_missing, is_number, is_text
from .._cells.options import NO_OPTIONS, ReadOptions
from .._cells.vocabulary import word
from .._errors import DataError, Option, advising
from .._formats.files import Source, open_source
from .._formats.table import Sheet
from .._layout.headers import find_date_column, first_dated_row, first_rows
from .._layout.records import Records, label, read_records
from .advice import noted, side_file
from .dated import date_index, read_table

_SYNONYMS = {"shares": vocabulary.SHARES, "price": vocabulary.CLOSE, "weight": vocabulary.WEIGHT}


@side_file
def read_groups(path: Source, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """Columns `asset` and `group`, and `date` if an asset has rows for several.

    An asset may be in several groups at once.
    """
    records = read_records(path, options, "text")
    dates = records.named(vocabulary.DATE)
    others = [column for column in records.other_columns if column != dates]
    column = _column(records, vocabulary.GROUP, others or records.other_columns, "the groups")
    groups = records.cells(column)
    spelling = {form: forms[0] for forms in look_alikes(dict.fromkeys(groups)) for form in forms}
    rows = pd.DataFrame({"asset": records.assets, "group": groups}, dtype=str)
    rows["group"] = rows["group"].replace(spelling)
    if dates not in (None, column) and len(set(records.assets)) < len(
        set(zip(records.assets, records.cells(dates), strict=True))
    ):
        rows["date"] = date_index(records.days([dates])[0])
        for asset in rows["asset"][rows["date"].isna()][:1]:
            raise DataError(f"{records.origin.source}: a row for {asset} has no date; add it")
    # NA is North America as often as it is nothing.
    named = [group for group in rows["group"].unique() if group == "NA" or not is_missing(group)]
    rows = rows[rows["group"].isin(named)].drop_duplicates(ignore_index=True)
    return noted(rows, records.origin)


@side_file
def read_membership(path: Source, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """Columns `asset`, `start` and `end`, which is exclusive. NaT leaves either one open."""
    records = read_records(path, options, "dates")
    source = records.origin.source
    start, end = records.named(vocabulary.START), records.named(vocabulary.END)
    dated = [c for c in records.other_columns if any(map(is_plain_date, records.cells(c)))]
    unnamed = [column for column in dated if column not in (start, end)]
    if start is None and end is None and len(dated) == 1 and any(records.header):
        unnamed = []  # one date for each row may as well be a list of the members on each date
    if start is None and unnamed:
        start = unnamed.pop(0)
    if end is None and unnamed:
        end = unnamed.pop(0)
    if start is None and end is None:
        raise DataError(
            f"{source} needs the columns asset, start and end, with a row for each spell"
        )
    frame = pd.DataFrame({"asset": pd.Series(records.assets, dtype=str)})
    found = {key: column for key, column in (("start", start), ("end", end)) if column is not None}
    days = dict(zip(found, records.days(list(found.values())), strict=True))
    for key in ("start", "end"):
        frame[key] = date_index(days.get(key, np.full(len(frame), "NaT", "datetime64[D]")))
    if end is not None and word(records.header[end]) in vocabulary.LAST_DAY:
        frame["end"] += pd.Timedelta(days=1)
    for spell in frame[frame["end"] < frame["start"]][:1].itertuples():
        raise DataError(
            f"{source}: {spell.asset} ends on {spell.end:%Y-%m-%d}, before it starts on "
            f"{spell.start:%Y-%m-%d}; correct the dates"
        )
    return noted(frame, records.origin)


@side_file
def read_dated(
    path: Source, field: str | None = None, options: ReadOptions = NO_OPTIONS
) -> pd.DataFrame:
    """Dates by assets, as written. `field` is what to look for if the table has several."""
    role = word(field) if field else "anything"
    table = read_table(path, role, options)
    return noted(table.to_frame(), table.origin)


@side_file
def read_by_asset(
    path: Source, column: str | None = None, options: ReadOptions = NO_OPTIONS
) -> pd.DataFrame:
    """Every column of numbers by asset or, under the name asked for, that one."""
    records = read_records(path, options, "numbers")
    source, assets = records.origin.source, pd.Index(records.assets, dtype=str, name="asset")
    repeated = assets[assets.duplicated()].unique().tolist()
    # A fund lists a holding once for each line of it, and those weights add up.
    if repeated and (column != "weight" or len(records.other_columns) == 1):
        raise DataError(f"{source} has several rows for {some(repeated)}; keep one for each asset")
    columns = [c for c in records.other_columns if _holds_numbers(records.cells(c))]
    if column is not None:
        others = {one for key, ones in _SYNONYMS.items() if key != column for one in ones}
        unclaimed = [c for c in columns if word(records.header[c]) not in others]
        wanted = (word(column), *_SYNONYMS.get(column, ()))
        columns, names = [_column(records, wanted, unclaimed, f"the {column}")], [column]
    else:
        if options.field:
            columns = [_column(records, (), columns, "the values")]
        names = [records.header[c] or f"column {c + 1}" for c in columns]
    if not columns or len(set(names)) < len(names):
        raise DataError(
            f"{source} needs columns of numbers beside the assets, each under its own name"
        )
    table = pd.DataFrame(
        dict(zip(names, records.numbers(columns), strict=True)), assets, dtype=float
    )
    if repeated:
        table = table.groupby(level=0, sort=False).sum(min_count=1)
        summed = with_amounts(table.iloc[:, 0][repeated].items(), ".2%")
        records.origin.notes.append(f"summed the rows that repeat a name: {summed}")
    if column == "weight" and len(empty := table.index[table[column].isna()]):
        records.origin.notes.append(f"left out {some(empty.tolist())}: no weight")
    if records.nameless:
        spec = ".2%" if column == "weight" else "g"
        rows = replace(records, rows=records.nameless)
        lost = with_amounts(
            zip(map(label, rows.rows), rows.numbers_or_nan(columns[0]), strict=True), spec
        )
        records.origin.notes.append(
            f"left out {counted(len(rows.rows), 'row')} without an asset: {lost}"
        )
    return noted(table, records.origin)


def is_dated(path: Source, options: ReadOptions = NO_OPTIONS) -> bool:
    """Whether the table is one for `read_dated`, and not for `read_by_asset`."""
    for table, one_of_many in open_source(path, options):
        if isinstance(table, Sheet):
            head = first_rows(table)
            if (start := first_dated_row(head)) is None:
                return one_of_many
            table = table.split(head, start)
        column = find_date_column(table)
        if column is None:
            return False
        # A bare number is an asset's code, unless its header says otherwise.
        labels = {word("".join(row[column : column + 1])) for row in table.above[-1:]}
        return bool(labels & {"", *vocabulary.DATE}) or is_plain_date(table.sample(column)[0])
    return False


def is_wide(path: Source, options: ReadOptions = NO_OPTIONS) -> bool:
    """Whether it is a dated table with a column for each asset."""
    try:
        return read_table(path, "anything", options).origin.facts["layout"].startswith("wide")
    except DataError:
        return False


def _holds_numbers(cells: list[str]) -> bool:
    return any(map(is_number, cells)) or not any(map(is_text, cells))


def _column(records: Records, words: tuple[str, ...], fallbacks: list[int], what: str) -> int:
    """The column that `field` names, else one with a usual name, else the only one that fits."""
    field = records.options.field
    found = records.named((word(field),) if field else words)
    if found is None and len(fallbacks) == 1 and not field:
        return fallbacks[0]
    if found is None:
        names = [records.header[column] or "(no header)" for column in records.other_columns]
        raise advising(
            f"{records.origin.source}: it is not clear which column holds {what}, among "
            f"{some(names, 12) or 'none'}; call it {(words or ('value',))[0]}, or set ",
            Option("field", (names or ["value"])[-1]),
            " or the like",
        )
    return found
