"""Frequency and rebalancing periods, from a panel's own dates."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Period: TypeAlias = Literal["day", "week", "month", "quarter", "year"]

_PANDAS_PERIODS = {"week": "W-SUN", "month": "M", "quarter": "Q", "year": "Y"}
YEAR_DAYS = 365.25
# Daily bars are fewer than this many days apart, even over a weekend.
_DAILY_SPACING = 4
# The mean gap between rows is 1 day in a seven-day week, and 7/6 or more in any other.
_ALL_WEEK_SPACING = 1.1
# How far the usual gap may be from a period's mean length, as a share of it. February is 8% short.
_SPACING_TOLERANCE = 0.15


def periods_per_year(dates: pd.DatetimeIndex) -> float:
    """252 for trading days, 365 with weekends, else from the usual spacing: 52, 12, 4, 1, ..."""
    if len(dates) < 2:
        return 252.0
    gaps = np.diff(dates.to_numpy().astype("datetime64[D]")).astype(float)
    usual = float(np.median(gaps))
    if usual < _DAILY_SPACING:
        # Both days of the weekend are asked for, since some markets trade on one of them.
        if gaps.mean() < _ALL_WEEK_SPACING and np.isin([5, 6], dates.day_of_week).all():
            return 365.0
        if usual == 1 or len(dates) < 6:
            return 252.0
    for count in (52, 26, 12, 4, 2, 1):
        if abs(usual * count / YEAR_DAYS - 1) < _SPACING_TOLERANCE:
            return float(count)
    return YEAR_DAYS / float(gaps.mean())


def decision_bars(dates: pd.DatetimeIndex, first: int, every: Period | int) -> NDArray[np.int64]:
    """`first`, then the last bar of each period that a later bar has closed, or every N bars."""
    if every == "day":
        every = 1
    if isinstance(every, int):
        return np.arange(first, len(dates), every)
    ends = np.flatnonzero(np.diff(dates.to_period(_PANDAS_PERIODS[every]).asi8))
    return np.concatenate([[first], ends[ends > first]])


def same_periods(dates: pd.DatetimeIndex, others: pd.DatetimeIndex) -> NDArray[np.int64] | None:
    """For weekly and longer bars, the bar in whose calendar period each other date lies, or -1.

    Sources label one week by its Monday, its Friday or its Sunday. None if bars are no periods.
    """
    name = {52: "week", 12: "month", 4: "quarter", 1: "year"}.get(round(periods_per_year(dates)))
    if name is None or not (periods := dates.to_period(_PANDAS_PERIODS[name])).is_unique:
        return None
    return np.asarray(periods.get_indexer(others.to_period(_PANDAS_PERIODS[name])))
