"""Run a strategy, in memory or into a folder."""

from collections.abc import Callable, Collection, Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ..strategies import Strategy
from ..strategies.internal import Market, as_strategy, estimates, load_market
from ._cli.console import warn
from ._engine.simulation import Simulation
from ._errors import BacktestError
from ._store.batches import Batches, DiskBatches
from ._store.folder import Folder
from ._store.provenance import Provenance
from ._store.stored import Result, require_known_format
from ._store.tables import RUN_FILES

Progress = Callable[[int, int], None]


def run(
    strategy: Strategy | str | PathLike[str],
    data: pd.DataFrame | str | PathLike[str] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    report: bool = True,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Backtest a strategy, or the strategy file at a path.

    `data` takes the place of data.path, and `overrides` changes dotted keys. Without `out` nothing
    is written. `progress` is called with the number of decisions done, and their total.
    """
    strategy, frame = as_strategy(strategy, data, overrides)
    if out is not None:
        return run_into(
            Path(out), strategy, frame, report, progress, resume=resume, overwrite=overwrite
        )
    if resume:
        raise BacktestError("resume needs out, the folder of the run to continue")
    market = load_market(strategy._settings, frame)
    simulation = Simulation(strategy, market, Provenance(strategy, market), Batches())
    return Result(simulate(simulation, strategy, market, progress))


def run_into(
    path: Path,
    strategy: Strategy,
    frame: pd.DataFrame | None,
    report: bool,
    progress: Progress | None,
    *,
    resume: bool,
    overwrite: bool,
    inputs: Collection[str] = (),
) -> Result:
    folder = Folder(path, RUN_FILES)
    with folder.claimed(resume=resume, overwrite=overwrite, inputs=inputs):
        market = load_market(strategy._settings, frame)
        provenance, batches = Provenance(strategy, market), DiskBatches(folder.work, path)
        simulation = Simulation(strategy, market, provenance, batches)
        if resume:
            _restore(simulation, provenance, batches, path)
        try:
            files = simulate(simulation, strategy, market, progress)
        except pa.ArrowInvalid as error:
            raise _cannot_resume(path, error) from None
        try:
            files = with_report(files) if report else files
        finally:
            folder.publish(files)  # even if the report is interrupted
    return Result(files, path)


def with_report(files: dict[str, bytes]) -> dict[str, bytes]:
    """The files and their report. Whatever goes wrong in the report, the run is kept."""
    try:
        from ._report.run_page import run_page

        return files | {"report.html": run_page(Result(files))}
    except Exception as error:
        warn(f"the results are complete, but the report failed ({error!r})")
        return files


def simulate(
    simulation: Simulation, strategy: Strategy, market: Market, progress: Progress | None
) -> dict[str, bytes]:
    bars, settings = simulation.bars, strategy._settings
    stream = estimates(market, settings.window, settings.estimator.build(), bars)
    with closing(stream):
        for done, estimate in enumerate(stream, 1):
            simulation.step(estimate)
            if progress:
                progress(done, len(bars))
    return simulation.finish()


def _restore(
    simulation: Simulation, provenance: Provenance, batches: DiskBatches, path: Path
) -> None:
    try:
        if state := batches.resume():
            require_known_format(state, path)
            provenance.require_same(state, path)
            simulation.restore(state)
    except BacktestError:
        raise
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise _cannot_resume(path, error) from None


def _cannot_resume(path: Path, error: Exception) -> BacktestError:
    return BacktestError(
        f"the saved state in {path} is damaged ({error}); start again with --overwrite"
    )
