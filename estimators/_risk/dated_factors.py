"""Factor returns matched to the bars of a window by date."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._linalg.arrays import Floats

Dates = NDArray[np.datetime64]

_SHORTEST_MONTH, _LONGEST_MONTH = np.timedelta64(26, "D"), np.timedelta64(35, "D")
_FIRST_DAYS, _INSTANT = np.timedelta64(5, "D"), np.timedelta64(1, "us")


def local_dates(index: pd.DatetimeIndex) -> Dates:
    return np.asarray(index.tz_localize(None), "datetime64[us]")


def on_bars(factors: Floats, factor_dates: Dates, bars: Dates) -> Floats:
    """Return the factors' returns over each bar, or NaN. None dated after the last bar is read."""
    matched = np.full((len(bars), factors.shape[1]), np.nan)
    months = bars.astype("datetime64[M]")
    if _is_monthly(bars) and (bars - months < _FIRST_DAYS).all() and _is_daily(factor_dates):
        bars = (months + 1).astype(bars.dtype) - _INSTANT  # such rows hold the month's close
    first = factor_dates.searchsorted(bars[0].astype("datetime64[M]"))
    stop = factor_dates.searchsorted(bars[-1], "right")
    factors, factor_dates = factors[first:stop], factor_dates[first:stop]
    if len(factor_dates) == 0:
        return matched

    ends = factor_dates.searchsorted(bars, "right")
    counts = np.diff(ends)
    if np.median(counts) > 1:
        # Finer factors are compounded. When the first bar began is not known.
        covered = np.flatnonzero(counts)
        matched[covered + 1] = np.multiply.reduceat(1 + factors, ends[covered]) - 1
        return matched

    # Providers date a month by its last day or its last trading day, and a day by any hour.
    days = bars.astype("datetime64[D]")
    if _is_monthly(bars) and _is_monthly(factor_dates):
        bars, factor_dates = bars.astype("datetime64[M]"), factor_dates.astype("datetime64[M]")
    elif (days[1:] > days[:-1]).all():
        bars, factor_dates = days, factor_dates.astype("datetime64[D]")
    rows = np.minimum(factor_dates.searchsorted(bars), len(factor_dates) - 1)
    found = factor_dates[rows] == bars
    matched[found] = factors[rows[found]]
    return matched


def _is_monthly(dates: Dates) -> bool:
    return len(dates) > 1 and bool(_SHORTEST_MONTH <= np.median(np.diff(dates)) <= _LONGEST_MONTH)


def _is_daily(dates: Dates) -> bool:
    return len(dates) > 1 and bool(np.median(np.diff(dates)) < _FIRST_DAYS)
