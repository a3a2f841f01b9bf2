"""The return panel: dates by assets, checked once and then read-only."""

import datetime
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._errors import DataError

Kind: TypeAlias = Literal["prices", "returns"]


@dataclass(frozen=True, eq=False)
class ReturnPanel:
    """Simple returns. NaN means no price on that bar; the next return holds the whole move."""

    dates: pd.DatetimeIndex
    assets: pd.Index
    returns: NDArray[np.float64]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.returns, index=self.dates, columns=self.assets)


def build_panel(
    table: pd.DataFrame,
    kind: Kind,
    source: str,
    start: datetime.date | None = None,
    end: datetime.date | None = None,
) -> ReturnPanel:
    """From a wide table of floats with sorted, distinct dates."""
    if kind not in ("prices", "returns"):
        raise DataError(f'kind must be "prices" or "returns", not {kind!r}')
    table = table.loc[start and pd.Timestamp(start) : end and pd.Timestamp(end)]
    if len(table) < 2:
        remedy = "check data.start and data.end" if start or end else "at least 2 are needed"
        raise DataError(f"{source} gives {len(table)} dated rows; {remedy}")
    values = table.to_numpy(dtype=np.float64)
    _check_range(table, values, kind, source)
    if kind == "prices":
        dates, returns = table.index[1:], _returns_since_last_price(values)
    else:
        # pct_change() leaves an empty first row, which is not a bar of the window.
        first = int(np.isnan(values[0]).all())
        dates, returns = table.index[first:], np.array(values[first:], order="C")
    returns.flags.writeable = False
    return ReturnPanel(dates, table.columns, returns)


def _check_range(table: pd.DataFrame, values: NDArray[np.float64], kind: Kind, source: str) -> None:
    unusable = (values <= 0 if kind == "prices" else values < -1) | np.isinf(values)
    if not unusable.any():
        return
    row, column = np.argwhere(unusable)[0]
    remedy = (
        'a price must be positive and finite. Empty the cell, or set kind = "returns" for returns'
        if kind == "prices"
        else "a return must be finite and at least -1. Write returns as decimals: 0.01 for 1%"
    )
    raise DataError(
        f"{source}: {table.columns[column]} is {values[row, column]:g} on "
        f"{table.index[row]:%Y-%m-%d}, but {remedy}"
    )


def _returns_since_last_price(prices: NDArray[np.float64]) -> NDArray[np.float64]:
    returns = np.empty((len(prices) - 1, prices.shape[1]))
    np.divide(prices[1:], prices[:-1], out=returns)
    missing = np.isnan(prices)
    listings_and_resumptions = missing[:-1] & ~missing[1:]
    for column in np.flatnonzero(listings_and_resumptions.any(axis=0)):
        rows = np.flatnonzero(~missing[:, column])
        returns[rows[1:] - 1, column] = prices[rows[1:], column] / prices[rows[:-1], column]
    returns -= 1
    return returns
