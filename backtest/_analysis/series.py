"""A user's Series of returns, checked and made into a track."""

import numpy as np
import pandas as pd

from ...data.internal import Timeline
from .._errors import BacktestError, log_warning
from .track import Track

# No investment gains this much in most of its periods.
_PRICE_LIKE = 0.5


def checked_returns(series: pd.Series, name: str) -> pd.Series:
    """In order, from the first value to the last. Dates become days, without a zone."""
    try:
        returns = pd.Series(series.to_numpy(float, na_value=np.nan), _days(series.index))
    except (TypeError, ValueError):
        raise BacktestError(f"{name} holds values that are not numbers; give returns") from None
    if not returns.index.is_unique:
        label = returns.index[returns.index.duplicated()][0]
        raise BacktestError(f"{name} has several returns for {label}; give one for each date")
    returns = returns.sort_index() if is_dated(returns) else returns
    if not len(known := np.flatnonzero(returns.notna())) or np.isinf(returns).any():
        raise BacktestError(f"{name} is empty or holds an infinite value; give finite returns")
    if returns.min() > 0 and returns.median() > _PRICE_LIKE:
        raise BacktestError(f"{name} looks like prices; give returns, as in prices.pct_change()")
    if returns.min() <= -1:
        log_warning(
            f"{name} has a return of {returns.min():g}; returns are decimals, so divide "
            "percentages by 100"
        )
    return returns.iloc[known[0] : known[-1] + 1]


def is_dated(returns: pd.Series) -> bool:
    return isinstance(returns.index, pd.DatetimeIndex)


def series_track(returns: pd.Series, beside: pd.DatetimeIndex) -> Track:
    """A Series does not say when its first period began, so the other side's dates must tell.

    If they cannot, as when a month's return is set beside days, that period is left out.
    """
    timeline, dates = Timeline(returns.index), returns.index
    if timeline.labels_starts:
        dates = pd.DatetimeIndex(timeline.ends).as_unit(dates.unit)
    values, other = returns.to_numpy(), Timeline(beside)
    same = np.flatnonzero(other.ends == timeline.ends[0])
    if len(same) and other.per_year == timeline.per_year:
        before = other.ends[same[0] - 1] if same[0] else min(other.days[0], timeline.days[0]) - 1
        dates = dates.insert(0, pd.Timestamp(before))
    else:
        values = values[1:]
    nothing, unknown = np.zeros(len(values)), np.full(len(values), np.nan)
    return Track(
        dates=dates,
        periods_per_year=timeline.per_year,
        in_periods=timeline.period is not None,
        returns=values,
        gross=values,
        cash=nothing,
        traded=nothing,
        benchmark=unknown,
        forecast=unknown,
        raw_forecast=unknown,
    )


def _days(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    elif index.inferred_type in ("date", "datetime", "string"):
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce")
        index = index if dates.hasnans else dates
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).normalize().as_unit("us")
    return index
