"""A table of returns, checked and with its gaps filled, and the figures of one series of them."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .gaps import fill, tally
from .labels import Labels, as_floats, name_assets, require_unique


class Scenarios(NamedTuple):
    """`returns` is bars by assets, oldest first, and `unit` is their root mean square."""

    returns: Array
    unit: float
    labels: Labels


def as_scenarios(table: Any) -> Scenarios:
    labels = None
    if isinstance(table, pd.DataFrame):
        require_unique(labels := table.columns)
        if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
            table = table.sort_index(kind="stable")
        if any(isinstance(kind, pd.api.extensions.ExtensionDtype) for kind in set(table.dtypes)):
            table = table.to_numpy(dtype=object, na_value=np.nan)
    returns = as_floats(table, "scenarios")
    if returns.ndim != 2 or len(returns) < 2 or returns.size == 0:
        raise InvalidProblemError(
            "scenarios must have a row for each of at least 2 bars and a column for each asset; "
            f"its shape is {returns.shape}"
        )
    squares = np.vdot(returns, returns)
    if not math.isfinite(squares):
        returns = _without_gaps(returns, labels)
        squares = np.vdot(returns, returns)
    if not math.isfinite(squares):
        sizes = np.abs(returns).max(axis=0)
        culprits = name_assets(sizes == sizes.max(), labels)
        raise InvalidProblemError(f"scenarios is infinite for {culprits}; correct or drop it")
    return Scenarios(returns, math.sqrt(squares / returns.size) or 1.0, labels)


def _without_gaps(returns: Array, labels: Labels) -> Array:
    totals, counts, gaps = tally(returns)
    if (few := len(returns) - gaps < 2).any():
        raise InvalidProblemError(
            f"scenarios has fewer than 2 returns for {name_assets(few, labels)}; leave it out"
        )
    if not np.isfinite(totals).all():
        return np.where(np.isnan(returns), 0.0, returns)  # for the caller to name the infinity
    kept = counts > 0
    returns = returns[kept]
    gappy = np.flatnonzero(gaps > len(kept) - len(returns))
    fill(returns, totals[kept], counts[kept], gappy[np.argsort(gaps[gappy], kind="stable")])
    return returns


def threshold(losses: Array, tail: float) -> float:
    """The least loss that is among the `tail` worst, in whole or in part: the value at risk."""
    place = max(len(losses) - math.ceil(tail), 0)
    return float(np.partition(losses, place)[place])


def tail_mean(losses: Array, tail: float) -> float:
    """The mean of the `tail` worst losses. If that is no whole number, the last counts in part."""
    level = threshold(losses, tail)
    return level + float(np.maximum(losses - level, 0.0).sum()) / tail


def drawdowns(summed: Array) -> Array:
    """How far cumulative returns are below their highest value so far, which starts at 0."""
    return np.asarray(np.maximum.accumulate(np.maximum(summed, 0.0)) - summed)
