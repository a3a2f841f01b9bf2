"""Run a strategy, in memory or into a folder."""

from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ..strategies import Strategy
from ..strategies.internal import Estimates, as_strategy, load_market, settings_of
from ._engine.simulation import Progress, Simulation
from ._errors import BacktestError, log_warning
from ._result import Result
from ._store.batches import DiskBatches
from ._store.folder import Folder
from ._store.stored import StoredRun, require_known_format
from ._store.tables import RUN_FILES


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
    """Backtest a strategy.

    Parameters
    ----------
    strategy : Strategy, str or path
        The strategy, or its file.
    data : DataFrame, str or path, optional
        Prices, with a row for each date and a column for each asset, in place of `data.path`.
        They are returns if the strategy has `data.kind = "returns"`.
    out : str or path, optional
        A new or empty folder for the results. Without it, nothing is written.
    overrides : mapping, optional
        Settings to change, by dotted key, as in {"window.length": 126}.
    report : bool
        Whether `out` gets a report.html.
    resume : bool
        Continue the run that `out` holds, whether it was stopped or its data has grown.
    overwrite : bool
        Replace the run that `out` holds.
    progress : callable, optional
        Called after each decision, with the number done and their total.

    Returns
    -------
    Result

    Raises
    ------
    ConfigError, DataError
        If a setting is wrong, or a file cannot be read safely.
    RebalanceError
        If a rebalance fails and `rebalance.on_failure` is "stop".
    BacktestError
        If the folder cannot be used, or the portfolio loses its whole value.

    Examples
    --------
    >>> from thetafolio.backtest import run
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Strategy
    >>> result = run(Strategy(constraints={"max_weight": 0.2}), simulate_market(20, 400).prices)
    >>> print(round(result.weights.max(axis=None), 6))
    0.2
    """
    strategy, frame = as_strategy(strategy, data, overrides)
    if out is not None:
        return run_into(
            Path(out),
            strategy,
            frame,
            report=report,
            progress=progress,
            resume=resume,
            overwrite=overwrite,
        )
    if resume:
        raise BacktestError("resume needs out, the folder of the run to continue")
    with Estimates(load_market(settings_of(strategy), frame)) as estimates:
        return Result(Simulation(strategy, estimates).run(progress))


def run_into(
    path: Path,
    strategy: Strategy,
    frame: pd.DataFrame | None = None,
    *,
    report: bool,
    progress: Progress | None,
    resume: bool,
    overwrite: bool,
    inputs: Collection[str] = (),
) -> Result:
    folder = Folder(path, RUN_FILES)
    with folder.claimed(resume=resume, overwrite=overwrite, inputs=inputs):
        with Estimates(load_market(settings_of(strategy), frame)) as estimates:
            batches = DiskBatches(folder.work, path)
            simulation = Simulation(strategy, estimates, batches)
            if resume:
                _restore(simulation, batches, path, frame)
            try:
                files = simulation.run(progress)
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

        return files | {"report.html": run_page(StoredRun(files))}
    except Exception as error:
        log_warning(f"the results are complete, but the report failed ({error!r})")
        return files


def _restore(
    simulation: Simulation, batches: DiskBatches, path: Path, frame: pd.DataFrame | None
) -> None:
    try:
        if state := batches.resume():
            require_known_format(state, path)
            simulation.provenance.require_same(state, path, frame)
            simulation.restore(state)
    except BacktestError:
        raise
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise _cannot_resume(path, error) from None


def _cannot_resume(path: Path, error: Exception) -> BacktestError:
    return BacktestError(
        f"the saved state in {path} is damaged ({error}); start again with --overwrite"
    )
