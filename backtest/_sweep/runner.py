"""Run a sweep."""

import contextlib
import functools
import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ...data import ReturnPanel
from ...strategies import ConfigError, Strategy
from ...strategies.internal import (
    Market,
    as_strategy,
    load_market,
    load_panel,
    settings_of,
    suggestion,
)
from .._analysis.track import Track
from .._engine.simulation import Progress
from .._errors import BacktestError
from .._report.layout.summary import Summary
from .._run import with_report
from .._store.provenance import Provenance, versions
from .._store.settings import described
from .._store.stored import StoredRun
from .._store.tables import FORMAT_VERSION, as_json, frame_to_parquet
from . import workers
from .assessment import Assessment, assess
from .cluster import Cluster, connect
from .grid import Combination, combinations, describe, flatten
from .store import WALK_FORWARD, Store, ranked
from .tasks import Outcome, Task, reason
from .verdict import leaders, sweep_cautions, tally, verdict
from .walk_forward import Variant, walk_forward

_MOST_IN_A_TASK = 24  # their results are in memory together
_TRACKS_KEPT = 64  # about 25 MB, for twenty years of days


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """A finished sweep. `sweep` makes it.

    Attributes
    ----------
    path : pathlib.Path
        Its folder. `load(path / row["run"])` opens the run of a row of the summary.
    keys : tuple of str
        The dotted keys that were swept.
    summary : pandas.DataFrame
        A row for each combination: its values of the keys, its metrics, `run`, `status`, `error`.
        Then its `rank` and its main figures over the dates that all the runs have in common.
    statistics : dict
        The best variant, and the measures of how much of its lead may be luck.

    Examples
    --------
    >>> import tempfile
    >>> from thetafolio.backtest import sweep
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Strategy
    >>> prices = simulate_market(10, 400).prices
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sweep(Strategy(), prices, out=folder, grid={"costs.bps": [0, 10]}).keys
    ('costs.bps',)
    """

    path: Path
    keys: tuple[str, ...]
    summary: pd.DataFrame
    statistics: dict[str, Any]

    def __repr__(self) -> str:
        return self._shown().as_text()

    def _repr_html_(self) -> str:
        return self._shown().as_html()

    def _shown(self) -> Summary:
        findings = verdict(self.statistics) if self.statistics else []
        table = leaders(self.summary, self.keys, self.statistics)
        return Summary(tally(self.summary), findings, [table], sweep_cautions(self.summary))


def sweep(
    strategy: Strategy | str | PathLike[str],
    data: pd.DataFrame | str | PathLike[str] | None = None,
    *,
    out: str | PathLike[str],
    grid: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    report: bool = True,
    run_reports: bool = False,
    heat_map: Sequence[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Backtest every combination of a grid of settings.

    Parameters
    ----------
    strategy : Strategy, str or path
        The strategy, or its file.
    data : DataFrame, str or path, optional
        Prices, in place of `data.path`.
    out : str or path
        A new or empty folder. It gets a run folder for each combination, their summary, and
        `walk_forward`, a run that holds in each year the variant that was the best until then.
    grid : mapping, optional
        A list of values for each dotted key. The default is the strategy's [sweep] table.
    overrides : mapping, optional
        Settings to change in every combination, by dotted key.
    jobs : int
        The number of local processes, or -1 for one on each core.
    scheduler : str, optional
        The address of a Dask scheduler, to run on its workers instead.
    report, run_reports : bool
        Whether the sweep gets a report, and whether each run gets its own.
    heat_map : pair of str, optional
        The two keys that the report plots. The default is the two with the most values.
    resume : bool
        Run only the combinations that `out` lacks, or whose data has grown.
    overwrite : bool
        Replace the sweep that `out` holds.
    progress : callable, optional
        Called after each combination, with the number done and their total.

    Returns
    -------
    Sweep
        A combination that fails is a row of its summary, and does not stop the others.

    Raises
    ------
    ConfigError
        If the grid is empty, or one of its combinations is no valid strategy.
    BacktestError
        If the folder cannot be used, the cluster cannot do the work, or no data could be read.

    Examples
    --------
    >>> import tempfile
    >>> from thetafolio.backtest import sweep
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Strategy
    >>> prices, grid = simulate_market(10, 400).prices, {"estimator.factors": [1, 3]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     list(sweep(Strategy(), prices, out=folder, grid=grid).summary["status"])
    ['ok', 'ok']
    """
    strategy, frame = as_strategy(strategy, data, overrides)
    values = flatten(settings_of(strategy).sweep if grid is None else grid)
    planned, heat_keys = combinations(strategy, values), _heat_keys(values, heat_map)
    if jobs == 0 or (scheduler and jobs != 1):
        raise ConfigError("give either a scheduler, or jobs: a count, or -1 for all cores")
    for key, swept in itertools.product(overrides or (), values):
        if f"{key}.".startswith(f"{swept}."):
            raise ConfigError(f"{key} is swept, so it cannot also be set; change sweep.{swept}")

    inputs, store, errors = _Inputs(strategy, frame), Store(Path(out)), {}
    with (
        _pool(jobs, scheduler) as (perform, slots),
        store.claimed(resume=resume, overwrite=overwrite),
    ):
        earlier = store.owned()
        to_do = _unfinished(planned, inputs, store) if resume else planned
        store.begin([one.name for one in planned], earlier)
        outdated = earlier if overwrite else []
        unloadable: list[Outcome] = []
        work = _work(to_do, inputs, slots, run_reports, unloadable)
        for done, outcome in enumerate(itertools.chain(perform(work), unloadable), 1):
            if outcome.files is None:
                errors[outcome.name] = outcome.error
            else:
                while outdated:  # not before there is something to put in their place
                    store.remove_run(outdated.pop())
                store.save_run(outcome.name, outcome.files)
            if progress:
                progress(done, len(to_do))
        if outdated or len(unloadable) == len(planned):
            raise BacktestError(f"no combination ran: {next(iter(errors.values()))}")
        summary = store.summary(planned, errors)
        assessment = _assessed(planned, summary, inputs, store, report or run_reports)
        summary, heat_map = ranked(summary, assessment), heat_keys if report else None
        files = _sweep_files(strategy, summary, list(values), store, assessment, heat_map)
        store.publish(files)
    statistics = json.loads(files["sweep.json"])["statistics"]
    return Sweep(path=store.path, keys=tuple(values), summary=summary, statistics=statistics)


class _Inputs:
    """Keeps the last panel only, so that memory does not grow with the grid."""

    def __init__(self, strategy: Strategy, frame: pd.DataFrame | None) -> None:
        self.strategy, self.frame = strategy, frame
        self._last: tuple[object, ReturnPanel] | None = None

    def _panel(self, strategy: Strategy) -> ReturnPanel:
        data = settings_of(strategy).data
        if self._last is None or self._last[0] != data:
            self._last = (data, load_panel(data, self.frame))
        return self._last[1]

    def market(self, combination: Combination) -> Market:
        return self.load(self.strategy.with_changes(combination.changes))

    def load(self, strategy: Strategy) -> Market:
        return load_market(settings_of(strategy), self.frame, self._panel(strategy))


def _by_market(grid: Sequence[Combination]) -> Iterator[list[Combination]]:
    ordered = sorted(grid, key=lambda one: (one.market, one.estimates, one.twins))
    return (list(group) for _, group in itertools.groupby(ordered, lambda one: one.market))


def _unfinished(grid: Sequence[Combination], inputs: _Inputs, store: Store) -> list[Combination]:
    """A finished run counts only if it was made from the same settings and the same data."""
    to_do = []
    for group in _by_market(grid):
        market = None
        for one in group:
            if checkpoint := store.run_file(one.name, "checkpoint.json"):
                market = market or inputs.market(one)
                provenance = Provenance(inputs.strategy.with_changes(one.changes), market)
                provenance.require_same(checkpoint, store.path, inputs.frame)
                if checkpoint["last_day"] == market.day(-1):
                    continue
            to_do.append(one)
    return to_do


def _work(
    grid: Sequence[Combination],
    inputs: _Inputs,
    slots: int,
    reports: bool,
    unloadable: list[Outcome],
) -> workers.Work:
    size = min(_MOST_IN_A_TASK, math.ceil(len(grid) / slots))
    for group in _by_market(grid):
        try:
            market = inputs.market(group[0])
        except (ValueError, OSError) as error:
            unloadable += [Outcome(one.name, None, reason(error)) for one in group]
            continue
        for _, sharing in itertools.groupby(group, lambda one: one.estimates):
            while some := list(itertools.islice(sharing, size)):
                strategies = {one.name: inputs.strategy.with_changes(one.changes) for one in some}
                yield Task(strategies, {one.name: one.twins for one in some}, reports), market


@contextlib.contextmanager
def _pool(
    jobs: int, scheduler: str | None
) -> Iterator[tuple[Callable[[workers.Work], Iterator[Outcome]], int]]:
    """What performs the work, and how many tasks it takes at once."""
    if scheduler:
        with contextlib.closing(connect(scheduler)) as client:
            cluster = Cluster(client)
            yield cluster.perform, cluster.slots()
    elif jobs == 1:
        yield workers.in_this_process, 1
    else:
        from joblib import effective_n_jobs

        yield lambda work: workers.with_joblib(work, jobs), effective_n_jobs(jobs)


def _heat_keys(values: Mapping[str, list[Any]], chosen: Sequence[str] | None) -> list[str]:
    if chosen is None:
        longest = sorted(values, key=lambda key: -len(values[key]))[:2]
        return [key for key in values if key in longest]
    if len(set(chosen)) != 2 or len(chosen) != 2:
        raise ConfigError("the heat map takes two different keys of the sweep")
    for key in chosen:
        if key not in values:
            raise ConfigError(f"the heat map's key {key!r} is not swept; {suggestion(key, values)}")
    return list(chosen)


def _assessed(
    grid: Sequence[Combination], summary: pd.DataFrame, inputs: _Inputs, store: Store, report: bool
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


def _sweep_files(
    strategy: Strategy,
    summary: pd.DataFrame,
    keys: list[str],
    store: Store,
    assessment: Assessment | None,
    heat_keys: list[str] | None,
) -> dict[str, bytes]:
    finished = summary["run"][summary["status"] == "ok"].tolist()
    files = {"summary.parquet": frame_to_parquet(summary)}
    if heat_keys is not None:
        from .page import sweep_page

        leader = assessment.ranking[0] if assessment else 0
        cautions = sweep_cautions(summary, store.run(finished[leader]) if finished else None)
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
