"""A finished run, read from its files."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from .._errors import BacktestError
from .folder import WORK, Folder
from .tables import FORMAT_VERSION, HISTORIES, RUN_FILES


class Result:
    """Made by `run` and `load`. `path` is its folder, or None if it was kept in memory."""

    def __init__(self, files: Mapping[str, bytes], path: Path | None = None) -> None:
        self._files = files
        self.path = path

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """A Parquet file as stored: returns, weights, trades, rebalances, events, assets, risk."""
        return self._arrow(name, columns).to_pandas(use_threads=False)

    @cached_property
    def returns(self) -> pd.Series:
        """Net returns by date. The first holds only the cost of the first trade."""
        return self.table("returns", ["date", "return"]).set_index("date")["return"]

    @cached_property
    def nav(self) -> pd.Series:
        return self.table("returns", ["date", "nav"]).set_index("date")["nav"]

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Targets, with a row for each decision that traded and a column for each asset held."""
        rows = self.table("weights", ["decision_date", "asset", "weight"])
        decisions = self.table("rebalances", ["decision_date", "traded"])
        dates = pd.DatetimeIndex(decisions["decision_date"][decisions["traded"]])
        codes, assets = pd.factorize(rows["asset"], sort=True)
        wide = np.zeros((len(dates), len(assets)))
        wide[dates.get_indexer(rows["decision_date"]), codes] = rows["weight"]
        return pd.DataFrame(wide, dates, assets.rename("asset"), copy=False)

    @cached_property
    def trades(self) -> pd.DataFrame:
        return self.table("trades")

    @cached_property
    def rebalances(self) -> pd.DataFrame:
        return self.table("rebalances")

    @cached_property
    def events(self) -> pd.DataFrame:
        return self.table("events")

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return self._json("metrics.json")

    @cached_property
    def info(self) -> dict[str, Any]:
        """run.json: the resolved config, the data and its hash, versions and timings."""
        return self._json("run.json")

    def figure(self, name: str = "growth") -> Any:
        """One chart of the report, as a plotly figure. An unknown name gets the list of names."""
        from .._report.run_page import run_figure

        return run_figure(self, name)

    def _repr_html_(self) -> str:
        from .._report.run_page import notebook_summary

        return notebook_summary(self)

    def __repr__(self) -> str:
        dates = self.returns.index
        return f"Result({self.info['name']!r}, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d})"

    def _arrow(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        file = f"{name}.parquet"
        try:
            source = pq.ParquetFile(pa.BufferReader(self._content(file)))
            return source.read(columns, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(file, error) from None

    def _json(self, file: str) -> dict[str, Any]:
        content = self._content(file)
        try:
            return dict(json.loads(content))
        except (ValueError, TypeError) as error:
            raise self._damaged(file, error) from None

    def _content(self, file: str) -> bytes:
        if file not in self._files:
            raise BacktestError(f"{self.path or 'the result'} has no {file}")
        return self._files[file]

    def _damaged(self, file: str, error: Exception) -> BacktestError:
        return BacktestError(f"{Path(self.path or '', file)} is damaged ({error}); run it again")


def load(path: str | PathLike[str]) -> Result:
    """Open a result folder. Later changes to the folder do not affect what is returned."""
    folder = Path(path)
    files = Folder(folder, RUN_FILES).read()
    if "run.json" not in files:
        if (folder / WORK).exists():
            raise BacktestError(f"the run in {folder} is unfinished; continue it with --resume")
        problem = "has no run.json" if folder.exists() else "does not exist"
        raise BacktestError(f"{folder} {problem}; name a folder that `thetafolio run` wrote")
    result = Result(files, folder)
    require_known_format(result.info, folder)
    for name in HISTORIES:
        result._arrow(name, [])
    return result


def require_known_format(stored: Mapping[str, Any], folder: Path) -> None:
    version = stored.get("format_version")
    if version != FORMAT_VERSION:
        raise BacktestError(
            f"{folder} has format_version {version!r}, and this version of thetafolio reads "
            f"{FORMAT_VERSION}; upgrade thetafolio to open it"
        )
