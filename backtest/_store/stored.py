"""A finished run, read from its files."""

import json
from collections.abc import Iterator, Mapping, Sequence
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
from .tables import FIRST_HISTORIES, FORMAT_VERSION, HISTORIES, WALK_FORWARD_FILES, conformed


class StoredRun:
    """`files` holds their contents by name. `path` is None if the run was kept in memory."""

    def __init__(self, files: Mapping[str, bytes], path: Path | None = None) -> None:
        self.files, self.path = files, path

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Read one of the Parquet files, as it is stored.

        Parameters
        ----------
        name : str
            "returns", "weights", "trades", "rebalances", "events", "positions", "signals",
            "exposures", "attribution", "assets" or "risk". A run with groups and benchmark weights
            also has "allocation", and a sweep's walk-forward run has "choices".
        columns : list of str, optional
            Read only these.

        Returns
        -------
        pandas.DataFrame

        Raises
        ------
        BacktestError
            If the file is missing or damaged.
        """
        return arrow_table(self, name, columns).to_pandas(use_threads=False)

    @cached_property
    def returns(self) -> pd.Series:
        """Net returns by date. The first holds only the cost of the first trade."""
        return self.table("returns", ["date", "return"]).set_index("date")["return"]

    @cached_property
    def nav(self) -> pd.Series:
        """The portfolio's value at each close, in money."""
        return self.table("returns", ["date", "nav"]).set_index("date")["nav"]

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Targets, with a row for each decision that traded and a column for each asset held."""
        rows = self.table("weights", ["decision_date", "asset", "weight"])
        decisions = self.table("rebalances", ["decision_date", "traded"])
        dates = pd.DatetimeIndex(decisions["decision_date"][decisions["traded"]])
        return _wide(rows.rename(columns={"decision_date": "date"}), dates)

    @cached_property
    def positions(self) -> pd.DataFrame:
        """The drifted weights at every close, after its trades: dates by assets."""
        if "positions.parquet" not in self.files:
            raise BacktestError(
                f"the version that stored {self.path} kept no positions; run it again with "
                "--overwrite"
            )
        net = self.table("returns", ["date", "net"])
        wide = _wide(self.table("positions"), pd.DatetimeIndex(net["date"]))
        wide[net["net"].isna().to_numpy()] = np.nan  # rows that such a version stored
        return wide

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
        return _json(self, "metrics.json")

    @cached_property
    def info(self) -> dict[str, Any]:
        """run.json: the resolved config, the data and its hash, versions and timings."""
        return _json(self, "run.json")


def _wide(rows: pd.DataFrame, dates: pd.DatetimeIndex) -> pd.DataFrame:
    codes, assets = pd.factorize(rows["asset"], sort=True)
    wide = np.zeros((len(dates), len(assets)))
    wide[dates.get_indexer(rows["date"]), codes] = rows["weight"]
    return pd.DataFrame(wide, dates, assets.rename("asset"), copy=False)


def arrow_table(run: StoredRun, name: str, columns: Sequence[str] | None = None) -> pa.Table:
    """A column that is asked for by name, and was added after the run was stored, is null."""
    file = f"{name}.parquet"
    try:
        source = pq.ParquetFile(pa.BufferReader(_content(run, file)))
        table = source.read(columns, use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise _damaged(run, file, error) from None
    if columns is None or name not in HISTORIES or table.num_columns == len(columns):
        return table
    fields = {field.name: field for field in (*HISTORIES[name], *table.schema)}
    return conformed(table, pa.schema([fields[one] for one in columns if one in fields]))


def arrow_pieces(run: StoredRun, name: str) -> Iterator[pa.RecordBatch]:
    """A table that may be too large to unpack at once, in order."""
    source = pq.ParquetFile(pa.BufferReader(_content(run, f"{name}.parquet")))
    yield from source.iter_batches(use_threads=False)


def _json(run: StoredRun, file: str) -> dict[str, Any]:
    content = _content(run, file)
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError) as error:
        raise _damaged(run, file, error) from None


def _content(run: StoredRun, file: str) -> bytes:
    if file not in run.files:
        raise BacktestError(f"{run.path or 'the result'} has no {file}")
    return run.files[file]


def _damaged(run: StoredRun, file: str, error: Exception) -> BacktestError:
    return BacktestError(f"{Path(run.path or '', file)} is damaged ({error}); run it again")


def open_run(path: str | PathLike[str]) -> StoredRun:
    folder = Path(path)
    files = Folder(folder, WALK_FORWARD_FILES).read()
    if "run.json" not in files:
        if (folder / WORK).exists():
            raise BacktestError(f"the run in {folder} is unfinished; continue it with --resume")
        problem = "has no run.json" if folder.exists() else "does not exist"
        raise BacktestError(f"{folder} {problem}; name a folder that `thetafolio run` wrote")
    result = StoredRun(files, folder)
    require_known_format(result.info, folder)
    for name in FIRST_HISTORIES:
        arrow_table(result, name, [])
    return result


def as_run(run: object) -> StoredRun:
    if isinstance(run, StoredRun):
        return run
    if isinstance(run, str | PathLike):
        return open_run(run)
    raise BacktestError(f"a result or its folder is needed, not {type(run).__name__}")


def require_known_format(stored: Mapping[str, Any], folder: Path) -> None:
    version = stored.get("format_version")
    if version != FORMAT_VERSION:
        raise BacktestError(
            f"{folder} has format_version {version!r}, and this version of thetafolio reads "
            f"{FORMAT_VERSION}; upgrade thetafolio to open it"
        )
