"""The views of a strategy file or of a side file, matched to the panel's assets and bars."""

import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data import DataError
from ...data.internal import DAY, Timeline, counted, match_assets, read_views
from ...optimizers.internal import Positions, listed
from .._errors import ConfigError
from .._market.groups import Groups
from .._market.views import VIEWS, View, Views
from .._schema.data import DataSection, SideFile
from .._schema.section import suggestion
from .._schema.views import ViewKeys
from .names import Names


class _Part(NamedTuple):
    name: str
    weight: float
    is_group: bool


class _Stated(NamedTuple):
    """NaT leaves `start` or `end` open. `is_named` is whether the user chose its `name`."""

    name: str
    parts: list[_Part]
    excess: float
    confidence: float | None
    start: Any
    end: Any
    is_named: bool = False


def load_views(
    source: SideFile | Sequence[ViewKeys] | None,
    names: Names,
    groups: Groups | None,
    timeline: Timeline,
    data: DataSection,
) -> tuple[Views | None, dict[str, pd.DataFrame]]:
    """The views and, for a file, a table of numbers that changes if any view does."""
    if not source:
        return None, {}
    is_file = isinstance(source, SideFile)
    if isinstance(source, SideFile):
        stated = list(_from_rows(names.noted(read_views(source.path, source.options))))
        if not stated:
            names.warnings.append(f"{VIEWS}: {source.path.name} holds no views")
    else:
        stated = [_from_keys(keys) for keys in source]
    places = _places(stated, names, groups, strict=not is_file)
    stated = [view for view in stated if all(_key(part) in places for part in view.parts)]
    starts = pd.DatetimeIndex([view.start for view in stated])
    ends = pd.DatetimeIndex([view.end for view in stated]) + DAY
    bars = len(timeline.days)
    first, stop = _bars(starts, timeline, 0), _bars(ends, timeline, bars)
    placed = [_placed(view, places) for view in stated]
    subjects = [_subject(*pair) for pair in zip(stated, placed, strict=True)]
    stop = np.minimum(stop, _bars(_replaced_on(subjects, starts), timeline, bars))
    if (late := first >= bars).any() and data.end is None:
        names.warnings.append(
            f"{VIEWS}: left out {counted(int(late.sum()), 'view')} from "
            f"{starts[late].min():%Y-%m-%d}, as the data ends on {timeline.days[-1]}"
        )
    if stated and not (first < stop).any() and not late.all():
        names.warnings.append(f"{VIEWS}: no view holds on any date of the data; check the dates")
    return Views(placed, first, stop), {VIEWS: _as_numbers(stated)} if is_file else {}


def _from_keys(keys: ViewKeys) -> _Stated:
    parts = [_Part(name, weight, False) for name, weight in keys.assets.items() if weight]
    parts += [_Part(name, weight, True) for name, weight in keys.groups.items() if weight]
    excess = dict(keys)["return"]
    return _Stated(_described(parts), parts, excess, keys.confidence, keys.start, keys.end)


def _from_rows(table: pd.DataFrame) -> Iterator[_Stated]:
    """The rows that share a date and a name in the column `view` are one view."""
    together: dict[Any, list[dict[str, Any]]] = {}
    for number, row in enumerate(table.to_dict("records")):
        key = (row["view"].casefold(), row["start"]) if row["view"] else number
        together.setdefault(key, []).append(row)
    for rows in together.values():
        unweighted = [row["name"] for row in rows if pd.isna(row["weight"])]
        rows = [row | {"weight": 1.0} if pd.isna(row["weight"]) else row for row in rows]
        parts = [_Part(row["name"], row["weight"], row["is_group"]) for row in rows]
        parts += [_Part(row["versus"], -row["weight"], row["is_group"]) for row in rows]
        parts = [part for part in parts if part.name and part.weight]
        name, start = rows[0]["view"] or _described(parts), rows[0]["start"]
        where = f"{VIEWS}: the view on {name or rows[0]['name']}"
        where += "" if pd.isna(start) else f" of {start:%Y-%m-%d}"
        if 0 < len(unweighted) < len(rows):
            raise DataError(f"{where} has no weight for {listed(unweighted)}; add one")
        excess, confidence, end = (
            _one(rows, key, where) for key in ("return", "confidence", "end")
        )
        if fault := _fault(parts, excess, confidence, start, end):
            raise DataError(f"{where} {fault}")
        yield _Stated(name, parts, excess or 0.0, confidence, start, end, bool(rows[0]["view"]))


def _one(rows: list[dict[str, Any]], key: str, where: str) -> Any:
    values = {row[key] for row in rows if not pd.isna(row[key])}
    if len(values) > 1:
        raise DataError(f"{where} has more than one {key}; state it once, or give other names")
    return next(iter(values), None)


def _fault(
    parts: list[_Part], excess: float | None, confidence: float | None, start: Any, end: Any
) -> str | None:
    if not parts:
        return "has a weight of 0; correct it"
    if excess is None and confidence != 0:
        return "has no return; add one, or end the view with a confidence of 0"
    if abs(excess or 0) > 1:
        return f'has a return of {excess:g}; write decimals, or add units = "percent"'
    if not 0 <= (confidence or 0) <= 1:
        return f"has a confidence of {confidence:g}; write 0.6 or 60% for 60%"
    if end is not None and end < start:
        return f"ends before that, on {end:%Y-%m-%d}; correct the dates"
    return None


def _described(parts: list[_Part]) -> str:
    """As in "SPY against EFA", whatever the order of the parts."""
    sides = (
        " + ".join(
            part.name if abs(part.weight) == 1 else f"{abs(part.weight):g} {part.name}"
            for part in sorted(parts)
            if part.weight * sign > 0
        )
        for sign in (1, -1)
    )
    return " against ".join(sides).removesuffix(" against ").strip()


def _key(part: _Part) -> tuple[str, bool]:
    return part.name, part.is_group


def _places(
    stated: list[_Stated], names: Names, groups: Groups | None, *, strict: bool
) -> dict[tuple[str, bool], int | str]:
    """For each name that the data has, its asset's column or its group."""
    keys = list(dict.fromkeys(_key(part) for view in stated for part in view.parts))
    known = [] if groups is None else groups.ever.index.tolist()
    spelt = {group.casefold(): group for group in known} | {group: group for group in known}
    places: dict[tuple[str, bool], int | str] = {}
    for name, is_group in keys:
        column = -1 if is_group else int(match_assets([name], names.assets)[0])
        group = spelt.get(name) or spelt.get(name.casefold())
        if name in known and name not in names.assets:
            column = -1  # a group's own spelling is better than a near miss of an asset's
        if (place := column if column >= 0 else group) is not None:
            places[name, is_group] = place
    if strangers := [key for key in keys if key not in places]:
        name, is_group = strangers[0]
        if is_group and groups is None:
            raise ConfigError(f"{VIEWS} names the group {name!r}, which needs data.groups; add it")
        if strict or not places:
            choices = known if is_group else [*names.assets, *known]
            raise ConfigError(f"{VIEWS}: the data has no {name!r}; {suggestion(name, choices)}")
        names.warnings.append(
            f"{VIEWS}: left out the views on {listed([name for name, _ in strangers])}, which the "
            "data lacks"
        )
    return places


def _placed(view: _Stated, places: dict[tuple[str, bool], int | str]) -> View:
    assets: dict[int, float] = {}
    groups: dict[str, float] = {}
    for part in view.parts:
        if isinstance(place := places[_key(part)], str):
            groups[place] = groups.get(place, 0.0) + part.weight
        else:
            assets[place] = assets.get(place, 0.0) + part.weight
    return View(view.name, assets, groups, view.excess, view.confidence)


def _bars(days: pd.DatetimeIndex, timeline: Timeline, if_open: int) -> Positions:
    codes, distinct = days.factorize(sort=True)
    return np.asarray(np.append(timeline.first_knowing(distinct), if_open)[codes])


def _subject(stated: _Stated, view: View) -> str:
    """Its name, or else its portfolio, however that is spelt, scaled or turned round."""
    if stated.is_named:
        return stated.name.casefold()
    parts = [*sorted(view.assets.items()), *sorted(view.groups.items())]
    unit = next((weight for _, weight in parts if weight), 1.0)
    return repr([(place, f"{weight / unit:.9g}") for place, weight in parts if weight])


def _replaced_on(subjects: list[str], starts: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The next date on which there is a view on each one's subject."""
    rows = pd.DataFrame({"name": subjects, "start": starts})
    distinct = rows.drop_duplicates().sort_values("start", na_position="first")
    distinct["next"] = distinct.groupby("name")["start"].shift(-1)
    return pd.DatetimeIndex(rows.merge(distinct, "left")["next"])


def _as_numbers(stated: list[_Stated]) -> pd.DataFrame:
    """Each start and end is marked on its own date, so that a later one changes no past row."""
    marks = []
    for view in stated:
        text = repr((sorted(view.parts), view.excess, view.confidence))
        code = 1 + zlib.crc32(text.encode()) / 2**32
        marks.append((pd.Timestamp(0) if pd.isna(view.start) else view.start, view.name, code))
        if view.end is not None:
            marks.append((view.end + DAY, view.name, -code))
    table = pd.DataFrame(marks, columns=["date", "view", "code"]).astype({"date": "datetime64[s]"})
    return table.groupby(["date", "view"])["code"].sum().unstack().astype(float)
