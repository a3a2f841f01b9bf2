"""The one reader of dated tables: any source, to sorted dates by assets."""

import difflib
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._calendar import Days
from .._cells.dates import cell_texts
from .._cells.names import clean_name, counted, look_alikes, match_assets, some, split_names
from .._cells.numbers import Values
from .._cells.options import ReadOptions
from .._errors import DataError, Message, Option, advising
from .._formats.files import Source, open_source, source_name
from .._formats.sizes import require_shape
from .._formats.table import Origin
from .._layout.columns import intraday
from .._layout.dated_rows import DatedRows, find_dated_rows
from .._layout.headers import NoDates
from .._layout.layouts import Plan, plan_reading, rows_of_one_field
from .._layout.values import read_field, read_values

# Room for the days from 1700 to 2200. Those before 1970 are negative, and count from the end.
_DAY_TABLE = 200_000
# A name that the user typed is corrected with a hint, and not guessed at.
_match = functools.partial(match_assets, needs_mark=True)
_LAYOUTS = {
    "wide": "wide, a column for each asset",
    "long": "long, a row for each date and asset",
    "single": "the fields of one asset",
}


@dataclass(frozen=True)
class Dated:
    """`values` belongs to whoever holds this, and may be changed in place."""

    origin: Origin
    days: Days
    assets: list[str]
    values: Values

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, date_index(self.days), self.assets, copy=False)


class Selection:
    """The assets to read. It remembers every name offered, to explain one that is not found."""

    def __init__(self, assets: Sequence[str] | None = None, exclude: Sequence[str] = ()) -> None:
        self._assets = split_names(assets) if isinstance(assets, str) else assets
        self._exclude = split_names(exclude) if isinstance(exclude, str) else exclude
        self._offered: list[str] = []

    def wanted(self, names: list[str]) -> NDArray[np.bool_]:
        self._offered += names
        positions = np.arange(len(names))
        wanted = ~np.isin(positions, _match(self._exclude, names))
        if self._assets is not None:
            wanted &= np.isin(positions, _match(self._assets, names))
        return wanted

    def require_found(self, source: str) -> None:
        offered = list(dict.fromkeys(self._offered))
        for key, names in (("assets", self._assets), ("exclude", self._exclude)):
            names = [] if names is None else list(map(str, names))
            missing = [n for n, i in zip(names, _match(names, offered), strict=True) if i < 0]
            if missing:
                near = difflib.get_close_matches(missing[0], offered, n=1)
                hint = f"did you mean {near[0]!r}?" if near else f"it has {some(offered, 8)}"
                raise DataError(f"{key} names {some(missing)}, which {source} lacks; {hint}")


def date_index(days: Days) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[us]"), name="date")


def read_table(
    source: Source, role: str, options: ReadOptions, selection: Selection | None = None
) -> Dated:
    """`role` says which field is wanted where there are several: "prices", "volume" and so on."""
    selection, name = selection or Selection(), source_name(source)
    parts: list[Dated] = []
    skipped: list[str] = []
    for opened, one_of_many in open_source(source, options):
        try:
            tables = find_dated_rows(opened, options)
        except NoDates:
            if not one_of_many:
                raise
            skipped.append(opened.origin.stem)
            continue
        for whole in tables:
            dated, chosen = rows_of_one_field(whole, role, options)
            plan = plan_reading(dated, role, chosen, one_of_many or len(tables) > 1)
            dated.table.origin.facts["layout"] = _LAYOUTS[plan.layout]
            if plan.field:
                dated.table.origin.facts["field"] = plan.field
            read = _read_wide if plan.asset_column is None else _read_long
            parts.append(read(dated, plan, role, chosen, selection))
    if not parts:
        raise DataError(f"no file in {name} has rows with a date and a number; check one by itself")
    selection.require_found(name)
    parts = [part for part in parts if part.assets]
    if not parts:
        raise DataError(f"no asset of {name} is left; check assets and exclude")
    table = parts[0] if len(parts) == 1 else _joined(parts, name)
    if skipped:
        table.origin.notes.insert(0, f"left out {some(skipped)}: no rows with a date and a number")
    return table


def _read_wide(
    dated: DatedRows, plan: Plan, role: str, options: ReadOptions, selection: Selection
) -> Dated:
    wanted = np.flatnonzero(selection.wanted(plan.assets)).tolist()
    assets, origin = [plan.assets[i] for i in wanted], dated.table.origin
    plan = Plan(plan.layout, [plan.columns[i] for i in wanted], assets, plan.field)
    values, days = read_values(dated, plan, role, options), dated.days
    if (days[1:] > days[:-1]).all():
        return Dated(origin, days, assets, values)
    days, first, rows = np.unique(days, return_index=True, return_inverse=True)
    merged = values[first]
    repeats = np.setdiff1d(np.arange(len(rows)), first)
    for repeat in repeats:
        kept, other = merged[rows[repeat]], values[repeat]
        if len(clashes := np.flatnonzero(_differ(kept, other))):
            raise _repeated(dated, assets[clashes[0]], first[rows[repeat]], repeat)
        np.copyto(kept, other, where=np.isnan(kept))
    _note_repeats(dated, repeats)
    return Dated(origin, days, assets, merged)


def _read_long(
    dated: DatedRows, plan: Plan, role: str, options: ReadOptions, selection: Selection
) -> Dated:
    assert plan.asset_column is not None
    origin, values = dated.table.origin, read_field(dated, plan, role, options)
    encoded = pc.dictionary_encode(dated.cells(plan.asset_column), "encode").combine_chunks()
    spellings = list(map(clean_name, cell_texts(encoded.dictionary)))
    codes, filled = encoded.indices.to_numpy(), values == values
    if "" in spellings and (nameless := np.equal(spellings, "")[codes] & filled).any():
        day = dated.days[nameless.argmax()]
        if role != "weight":
            raise DataError(
                f"{origin.source}: a row on {day} has a value but no asset; fill it in, or remove "
                "the row"
            )
        # A fund's cash has no ticker.
        origin.notes.append(
            f"left out {counted(int(nameless.sum()), 'row')} without an asset, with a weight of "
            f"{values[nameless & (dated.days == day)].sum():g} on {day}"
        )
    names = sorted(set(spellings) - {""})
    for twins in look_alikes(names)[:3]:
        origin.notes.append(
            f"{some(twins)} were read as different assets; if they are one, spell it one way"
        )
    assets = [name for name, wanted in zip(names, selection.wanted(names), strict=True) if wanted]
    columns = pd.Index(assets, dtype=object).get_indexer(spellings)
    if (columns < 0).any():
        filled &= (columns >= 0)[codes]
    days, cells = _distinct_days(dated.days)
    require_shape(origin.source, len(days), len(assets))
    cells *= len(assets)
    cells += columns.astype(np.int32)[codes]
    if not filled.all():
        cells, values = cells[filled], values[filled]
    table = np.full((len(days), len(assets)), np.nan)
    table.ravel()[cells] = values
    if np.count_nonzero(table == table) < len(cells):
        rows = np.flatnonzero(filled)
        clashes = np.flatnonzero(table.ravel()[cells] != values)
        if len(clashes) and role == "weight":
            # A fund lists a holding once for each line of it, and those weights add up.
            table.ravel()[cells] = np.bincount(cells, values)[cells]
            twice = dict.fromkeys(assets[cell % len(assets)] for cell in cells[clashes].tolist())
            origin.notes.append(
                f"summed the rows that repeat a name on a date: {some(list(twice))}"
            )
            return Dated(origin, days, assets, table)
        if len(clashes):
            pair = rows[cells == cells[clashes[0]]]
            raise _repeated(dated, spellings[codes[pair[0]]], pair[0], pair[-1])
        _note_repeats(dated, rows[pd.Index(cells).duplicated()])
    return Dated(origin, days, assets, table)


def _distinct_days(days: Days) -> tuple[Days, NDArray[np.int32]]:
    """The distinct days in order, and the place of each given day among them.

    A long table has millions of rows but few days. Ticking each day off in an array of all
    possible days takes one pass, and is much faster than sorting the rows.
    """
    numbers = days.view(np.int64)
    occurs = np.zeros(_DAY_TABLE, bool)
    occurs[numbers] = True
    distinct = np.flatnonzero(np.roll(occurs, _DAY_TABLE // 2)) - _DAY_TABLE // 2
    places = np.zeros(_DAY_TABLE, np.int32)
    places[distinct] = np.arange(len(distinct))
    return distinct.astype("datetime64[D]"), places[numbers]


def _differ(one: Values, other: Values) -> NDArray[np.bool_]:
    """Unlike !=, this is false where either is NaN."""
    return (one < other) | (one > other)


def _repeated(dated: DatedRows, asset: str, one: int, other: int) -> DataError:
    stamps = dated.table.column(dated.date_column).take(pa.array(dated.rows[[one, other]]))
    first, second = (stamp.strip() for stamp in cell_texts(stamps))
    source = dated.table.origin.source
    if first != second:
        return intraday(source, f"such as {first} and {second} for {asset}")
    return advising(
        f"{source}: {dated.days[one]} is repeated, with different values for {asset}; keep one "
        "row for each date and asset, or set ",
        Option("layout", "long"),
        " if a column names the assets",
    )


def _note_repeats(dated: DatedRows, repeats: NDArray[np.int64]) -> None:
    if len(repeats):
        dated.table.origin.notes.append(
            f"merged {counted(len(repeats), 'row')} whose date came before, with no other value, "
            f"first on {dated.days[repeats].min()}"
        )


def _joined(parts: list[Dated], source: str) -> Dated:
    days = np.unique(np.concatenate([part.days for part in parts]))
    assets = list(dict.fromkeys(asset for part in parts for asset in part.assets))
    require_shape(source, len(days), len(assets))
    values = np.full((len(days), len(assets)), np.nan)
    positions = {asset: position for position, asset in enumerate(assets)}
    for part in parts:
        cells = np.searchsorted(days, part.days)[:, None], [positions[a] for a in part.assets]
        for row, column in np.argwhere(_differ(values[cells], part.values))[:1]:
            raise DataError(
                f"{part.origin.source} and another table give {part.assets[column]} different "
                f"values on {part.days[row]}; keep one of them"
            )
        values[cells] = np.where(np.isnan(part.values), values[cells], part.values)
    origin = Origin(
        source,
        stem="",
        from_french=any(part.origin.from_french for part in parts),
        in_percent=all(part.origin.in_percent for part in parts),
        delistings={name: day for part in parts for name, day in part.origin.delistings.items()},
    )
    for key in dict.fromkeys(key for part in parts for key in part.origin.facts):
        kinds = dict.fromkeys(part.origin.facts[key] for part in parts if key in part.origin.facts)
        origin.facts[key] = " / ".join(kinds)
    origin.facts["format"] = f"{len(parts):,} tables: {origin.facts['format']}"
    origin.notes = [
        Message(f"{part.origin.stem}: ", note) for part in parts for note in part.origin.notes
    ]
    return Dated(origin, days, assets, values)
