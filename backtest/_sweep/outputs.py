"""What a sweep adds to its runs: their assessment, the walk-forward run, and its own files."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ...strategies import ConfigError, Strategy
from ...strategies.internal import settings_of, suggestion
from .._analysis.track import Track
from .._run import with_report
from .._store.provenance import versions
from .._store.settings import described
from .._store.stored import StoredRun
from .._store.tables import FORMAT_VERSION, as_json, frame_to_parquet
from .assessment import Assessment, assess
from .grid import Combination, describe
from .planning import Inputs
from .store import WALK_FORWARD, Store
from .walk_forward import Variant, walk_forward
from .workers.tasks import reason

_TRACKS_KEPT = 64  # about 25 MB, for twenty years of days


def heat_map_keys(values: Mapping[str, list[Any]], chosen: Sequence[str] | None) -> list[str]:
    if chosen is None:
        longest = sorted(values, key=lambda key: -len(values[key]))[:2]
        return [key for key in values if key in longest]
    if len(set(chosen)) != 2 or len(chosen) != 2:
        raise ConfigError("the heat map takes two different keys of the sweep")
    for key in chosen:
        if key not in values:
            raise ConfigError(f"the heat map's key {key!r} is not swept; {suggestion(key, values)}")
    return list(chosen)


def assessed(
    grid: Sequence[Combination], summary: pd.DataFrame, inputs: Inputs, store: Store, report: bool
) -> Assessment | None:
    """It also writes the walk-forward run, if there is a choice to make."""
    rows = summary[summary["status"] == "ok"]
    finished = [grid[row] for row in rows.index]
    open_track = functools.lru_cache(_TRACKS_KEPT)(store.track)
    assessment = assess({one.name: describe(one.changes) for one in finished}, open_track)
    if assessment is None or len(finished) < 2 or not assessment.chosen:
        store.save_walk_forward(None)
        return assessment

    def open_variant(number: int) -> Variant:
        one = finished[number]
        settings = {key: rows[key].iloc[number] for key in (*one.changes, "run")}
        return Variant(inputs.strategy.with_changes(one.changes), store.run(one.name), settings)

    try:
        files = walk_forward(assessment, open_variant, inputs.load)
        store.save_walk_forward(with_report(files) if report else files)
    except ValueError as error:  # the sweep itself is sound, and is kept
        store.save_walk_forward(None)
        return assessment.noting(f"There is no walk-forward run: {reason(error)}.")
    return assessment.with_run(WALK_FORWARD, Track.of(StoredRun(files)))


def sweep_files(
    strategy: Strategy,
    summary: pd.DataFrame,
    keys: list[str],
    store: Store,
    assessment: Assessment | None,
    heat_keys: list[str] | None,
    cautions: list[str],
) -> dict[str, bytes]:
    files = {"summary.parquet": frame_to_parquet(summary)}
    if heat_keys is not None:
        from .page import sweep_page

        name = settings_of(strategy).name
        files["report.html"] = sweep_page(name, summary, keys, assessment, heat_keys, cautions)
    files["sweep.json"] = as_json(
        {
            "format_version": FORMAT_VERSION,
            "config": described(settings_of(strategy)),
            "keys": keys,
            "runs": store.owned(),
            "statistics": assessment.statistics if assessment else {},
            "versions": versions(),
        }
    )
    return files
