"""A sweep's folder: a run folder for each combination, and the summary of them all."""

import contextlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._analysis.track import Track
from .._errors import BacktestError
from .._store.folder import Folder, replace_file
from .._store.stored import StoredRun, open_run
from .._store.tables import CHOICES, RUN_FILES, WALK_FORWARD_FILES
from .assessment import Assessment
from .grid import Combination, label

SWEEP_FILES = ("summary.parquet", "report.html", "sweep.json")
WALK_FORWARD = "walk_forward"
RANKED_BY = ("sharpe", "cagr", "volatility", "max_drawdown")


class Store(Folder):
    def __init__(self, path: Path) -> None:
        super().__init__(path, SWEEP_FILES)

    def begin(self, names: Sequence[str], earlier: Sequence[str]) -> None:
        """Mark the folder as an unfinished sweep, which owns these run folders."""
        owned = {"runs": sorted({*names, *earlier})}
        replace_file(self.work / "checkpoint.json", json.dumps(owned).encode())

    def owned(self) -> list[str]:
        """The run folders of the sweep that is here, whether it finished or not."""
        names: set[str] = set()
        for record in (self.work / "checkpoint.json", self.path / "sweep.json"):
            with contextlib.suppress(FileNotFoundError, ValueError, KeyError):
                names.update(json.loads(record.read_bytes())["runs"])
        return sorted(names & {path.name for path in self.path.iterdir() if path.is_dir()})

    def save_run(self, name: str, files: Mapping[str, bytes]) -> None:
        folder = Folder(self.path / name, RUN_FILES)
        with folder.claimed(resume=False, overwrite=True, inputs=RUN_FILES):
            folder.publish(files)

    def remove_run(self, name: str) -> None:
        """Files that the user has put beside ours stay."""
        if Folder(
            self.path / name, WALK_FORWARD_FILES if name == WALK_FORWARD else RUN_FILES
        ).clear():
            with contextlib.suppress(OSError):
                (self.path / name).rmdir()

    def save_walk_forward(self, files: Mapping[str, bytes] | None) -> None:
        """None removes an earlier one. A run that the user has put under that name is refused."""
        folder = Folder(self.path / WALK_FORWARD, WALK_FORWARD_FILES)
        folder.settle()
        is_ours = (folder.path / CHOICES).exists()
        if files is None:
            if is_ours:
                self.remove_run(WALK_FORWARD)
            return
        if not is_ours and any((folder.path / name).exists() for name in RUN_FILES):
            raise BacktestError(f"{folder.path} holds files of your own; move them")
        beside = [path.name for path in folder.path.glob("*")]
        with folder.claimed(resume=False, overwrite=True, inputs=beside):
            folder.publish(files)

    def run(self, name: str) -> StoredRun:
        return open_run(self.path / name)

    def run_file(self, name: str, file: str) -> dict[str, Any] | None:
        """A JSON file of a run, if the run is finished."""
        folder = Folder(self.path / name, RUN_FILES)
        folder.settle()
        if not (folder.path / "run.json").exists():
            return None
        try:
            return dict(json.loads((folder.path / file).read_bytes()))
        except (FileNotFoundError, ValueError):
            raise BacktestError(f"{folder.path / file} is damaged; delete that folder") from None

    def track(self, name: str) -> Track:
        wanted = ("returns.parquet", "rebalances.parquet", "run.json")
        return Track.of(
            StoredRun({file: (self.path / name / file).read_bytes() for file in wanted})
        )

    def summary(self, grid: Sequence[Combination], errors: Mapping[str, str]) -> pd.DataFrame:
        keys = {key: _column([one.changes[key] for one in grid]) for key in grid[0].changes}
        metrics = pd.DataFrame([self.run_file(one.name, "metrics.json") or {} for one in grid])
        numbers = metrics.columns[metrics.isna().all()]
        outcomes = pd.DataFrame(
            {
                "run": [one.name for one in grid],
                "status": ["failed" if one.name in errors else "ok" for one in grid],
                "error": pd.array([errors.get(one.name) for one in grid], "string"),
            }
        )
        metrics = metrics.astype(dict.fromkeys(numbers, float))
        return pd.concat([pd.DataFrame(keys), metrics, outcomes], axis=1)


def ranked(summary: pd.DataFrame, assessment: Assessment | None) -> pd.DataFrame:
    """With each finished run's rank and main figures over the dates that all have."""
    figures = pd.DataFrame(columns=list(RANKED_BY), dtype=float)
    ranks = pd.Series(dtype="Int64")
    if assessment:
        finished = summary.index[summary["status"] == "ok"]
        figures = pd.DataFrame(assessment.metrics, finished)[list(RANKED_BY)].astype(float)
        ranks = pd.Series(range(1, len(finished) + 1), finished[assessment.ranking], "Int64")
    return summary.assign(rank=ranks).join(figures.add_prefix("common_"))


def _column(values: list[Any]) -> list[Any]:
    """A Parquet column has one type, so mixed values such as "month" and 5 become text."""
    kinds = set(map(type, values)) - {type(None)}
    return values if kinds <= {int, float} or kinds == {bool} else list(map(label, values))
