"""Saving a table of data where the user asks for it."""

import io
from pathlib import Path

import pandas as pd

from ..data import DataError
from ..data._writing import csv_text
from ._durable import replace_file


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
