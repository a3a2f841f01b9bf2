"""The files that `--to` names. None of the user's own is replaced unasked."""

import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ...data import DataError
from ...data.internal import csv_text
from .._errors import BacktestError
from .._store.folder import replace_file


def require_writable(path: Path, overwrite: bool, source: Path | None = None) -> None:
    """Called before the work, so that a refusal comes at once."""
    if path.suffix.lower() not in (".csv", ".parquet") or path.is_dir():
        raise DataError(f"--to takes a file whose name ends in .parquet or .csv, not {path}")
    if source is not None and source.exists():
        if path.exists() and path.samefile(source):
            raise DataError(f"{path} is the input, which is never replaced; choose another name")
        if path.parent.exists() and path.parent.samefile(source):
            raise DataError(f"{path} would become a part of the input; choose another folder")
    if path.exists() and not overwrite:
        raise DataError(f"{path} exists; choose another name, or pass --overwrite")


def save_table(frame: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix.lower() == ".csv":
        replace_file(path, csv_text(frame).encode())
    else:
        content = io.BytesIO()
        frame.to_parquet(content)
        replace_file(path, content.getbuffer())


def save_orders(trades: pd.DataFrame, path: Path, inputs: Sequence[Path | None]) -> None:
    table = trades.round({"value": 8, "cost": 8}).set_index("asset")
    _save_list(csv_text(table), "orders", path, inputs)


def save_weights(weights: pd.Series, path: Path, inputs: Sequence[Path]) -> None:
    if path.suffix.lower() in (".parquet", ".xlsx", ".xls", ".json"):
        raise BacktestError(f"the weights are saved as CSV; give {path.name} the ending .csv")
    _save_list(csv_text(weights.to_frame()), "weights", path, inputs)


def _save_list(table: str, noun: str, path: Path, inputs: Sequence[Path | None]) -> None:
    """An earlier list is replaced, since a stale one is a danger. Any other file is kept."""
    text = table.encode()
    if path.exists() and path.read_bytes().splitlines()[:1] not in ([], text.splitlines()[:1]):
        raise BacktestError(f"{path} exists and is not a list of {noun}; choose another name")
    if path.exists() and any(file and file.exists() and path.samefile(file) for file in inputs):
        raise BacktestError(f"{path} is one of the inputs; choose another name")
    path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, text)
