"""A table of returns, checked and with its gaps filled, and the figures of one series of them."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numba import njit

from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .labels import Labels, as_floats, name_assets, require_unique

# The market is flat if its squares about its mean are below this share of its squares about zero.
_FLAT_MARKET = 1e-20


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
    totals, counts, gaps = _tally(returns)
    if (few := len(returns) - gaps < 2).any():
        raise InvalidProblemError(
            f"scenarios has fewer than 2 returns for {name_assets(few, labels)}; leave it out"
        )
    if not np.isfinite(totals).all():
        return np.where(np.isnan(returns), 0.0, returns)  # for the caller to name the infinity
    kept = counts > 0
    returns = returns[kept]
    _fill(returns, totals[kept], counts[kept], gaps > len(kept) - len(returns))
    return returns


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _tally(returns: Array) -> tuple[Array, Array, Array]:
    """Each bar's sum and number of returns, and each asset's number of gaps."""
    bars, size = returns.shape
    totals, counts, gaps = np.empty(bars), np.empty(bars), np.zeros(size)
    for t in range(bars):
        total = count = 0.0
        for i in range(size):
            missing = np.isnan(returns[t, i])
            total += 0.0 if missing else returns[t, i]
            count += 0.0 if missing else 1.0
            gaps[i] += 1.0 if missing else 0.0
        totals[t], counts[t] = total, count
    return totals, counts, gaps


@njit(cache=True, nogil=True)
def _fill(returns: Array, totals: Array, counts: Array, gappy: Any) -> None:
    """Fill each gap from the asset's regression on the mean of the others, plus a residual.

    Fitted values alone would make the asset look safe, so each gap borrows one of the asset's own
    residuals. The last gap takes the first, and so on, which keeps the pairs of a new listing
    together as a window moves.
    """
    bars = len(returns)
    own, market, alone = np.empty(bars), np.empty(bars), np.empty(bars, np.bool_)
    for i in range(len(gappy)):
        count, paired, own_mean, market_mean, size = 0, 0, 0.0, 0.0, 0.0
        for t in range(bars if gappy[i] else 0):
            if not np.isnan(returns[t, i]):
                own[count], alone[count] = returns[t, i], counts[t] == 1
                market[count] = (totals[t] - own[count]) / max(counts[t] - 1, 1.0)
                own_mean, market_mean = own_mean + own[count], market_mean + market[count]
                size, paired, count = size + market[count] ** 2, paired + (counts[t] > 1), count + 1
        if count == 0:
            continue
        own_mean, market_mean, cross, square = (
            own_mean / count,
            market_mean / max(paired, 1),
            0.0,
            0.0,
        )
        for c in range(count):
            market[c] = 0.0 if alone[c] else market[c] - market_mean
            cross += (own[c] - own_mean) * market[c]
            square += market[c] ** 2
        # Two points always lie on a line, and a market that is flat to rounding explains nothing.
        beta, c = cross / square if paired > 2 and square > _FLAT_MARKET * size else 0.0, 0
        for t in range(bars - 1, -1, -1):
            if np.isnan(returns[t, i]):
                returns[t, i] = own[c] + beta * (totals[t] / counts[t] - market_mean - market[c])
                c = (c + 1) % count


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
