"""Run a sweep."""

import contextlib
import itertools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ...strategies import ConfigError, Strategy
from ...strategies.internal import (
    as_strategy,
    settings_of,
)
from .._engine.simulation import Progress
from .._errors import BacktestError
from .grid import combinations, flatten
from .outputs import assessed, heat_map_keys, sweep_files
from .planning import Inputs, unfinished, work_for
from .result import Sweep
from .store import Store, ranked
from .verdict import sweep_cautions
from .workers.cluster import Cluster, connect
from .workers.local import Work, in_this_process, with_joblib
from .workers.tasks import Outcome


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
    planned, heat_keys = combinations(strategy, values), heat_map_keys(values, heat_map)
    if jobs == 0 or (scheduler and jobs != 1):
        raise ConfigError("give either a scheduler, or jobs: a count, or -1 for all cores")
    for key, swept in itertools.product(overrides or (), values):
        if f"{key}.".startswith(f"{swept}."):
            raise ConfigError(f"{key} is swept, so it cannot also be set; change sweep.{swept}")

    inputs, store, errors = Inputs(strategy, frame), Store(Path(out)), {}
    with (
        _pool(jobs, scheduler) as (perform, slots),
        store.claimed(resume=resume, overwrite=overwrite),
    ):
        earlier = store.owned()
        to_do = unfinished(planned, inputs, store) if resume else planned
        store.begin([one.name for one in planned], earlier)
        outdated = earlier if overwrite else []
        unloadable: list[Outcome] = []
        work = work_for(to_do, inputs, slots, run_reports, unloadable)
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
        assessment = assessed(planned, summary, inputs, store, report or run_reports)
        summary, heat_map = ranked(summary, assessment), heat_keys if report else None
        leaders = summary[summary["status"] == "ok"].sort_values("rank", kind="stable")["run"]
        cautions = sweep_cautions(summary, store.run(leaders.iloc[0]) if len(leaders) else None)
        files = sweep_files(strategy, summary, list(values), store, assessment, heat_map, cautions)
        store.publish(files)
    statistics = json.loads(files["sweep.json"])["statistics"]
    return Sweep(
        path=store.path,
        keys=tuple(values),
        summary=summary,
        statistics=statistics,
        cautions=tuple(cautions),
    )


@contextlib.contextmanager
def _pool(
    jobs: int, scheduler: str | None
) -> Iterator[tuple[Callable[[Work], Iterator[Outcome]], int]]:
    """What performs the work, and how many tasks it takes at once."""
    if scheduler:
        with contextlib.closing(connect(scheduler)) as client:
            cluster = Cluster(client)
            yield cluster.perform, cluster.slots()
    elif jobs == 1:
        yield in_this_process, 1
    else:
        from joblib import effective_n_jobs

        yield lambda work: with_joblib(work, jobs), effective_n_jobs(jobs)
