"""Wide tables from CSV, Parquet or a DataFrame."""

import datetime
from pathlib import Path

import pandas as pd

from ._errors import DataError
from ._panel import Kind, ReturnPanel, build_panel


def read_panel(
    source: str | Path | pd.DataFrame,
    kind: Kind = "prices",
    *,
    start: datetime.date | None = None,
    end: datetime.date | None = None,
) -> ReturnPanel:
    """Returns from a table of prices or returns, with a column per asset."""
    if isinstance(source, pd.DataFrame):
        name, table = "the DataFrame", source
    else:
        name, table = str(source), _read_file(Path(source))
    return build_panel(_dated(table, name), kind, name, start, end)


def _read_file(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise DataError(f"there is no file {path}; check the path")
    try:
        return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    except (ValueError, OSError) as error:
        raise DataError(f"{path} cannot be read as a table: {error}") from None


def _dated(table: pd.DataFrame, name: str) -> pd.DataFrame:
    if isinstance(table.index, pd.RangeIndex):
        table = table.set_index(table.columns[0])
    try:
        dates = pd.to_datetime(table.index, format="ISO8601").tz_localize(None).normalize()
        table = table.astype(float).set_axis(dates.rename("date")).rename(columns=str)
    except (ValueError, TypeError) as error:
        raise DataError(f"{name} must hold ISO dates, then numbers: {error}") from None
    if dates.has_duplicates:
        raise DataError(
            f"{name}: {dates[dates.duplicated()][0]:%Y-%m-%d} is repeated; keep one row per date"
        )
    return table.sort_index()
