"""How often rows come, and which period of the calendar each one stands for."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Period: TypeAlias = Literal["day", "week", "month", "quarter", "year"]
Days: TypeAlias = NDArray[np.datetime64]
Bars: TypeAlias = NDArray[np.int64]

DAY = np.timedelta64(1, "D")
YEAR_DAYS = 365.25
SATURDAY, SUNDAY = 5, 6
# The longest holidays, such as China's New Year, shut a market for this long.
LONGEST_HOLIDAY = 10 * DAY
_PERIODS: dict[int, Period] = {52: "week", 12: "month", 4: "quarter", 1: "year"}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
# Bars in a year, by the number of days in the trading week.
_DAILY = {6: 313.0, 7: 365.0}
# Daily bars are fewer than this many days apart, even over a weekend.
_DAILY_SPACING = 4
# How far the usual gap may be from a period's mean length, as a share of it. February is 8% short.
_SPACING_TOLERANCE = 0.15
_FEWEST_ROWS = 6  # to judge by, where a year has fewer


def as_days(dates: pd.DatetimeIndex | Days) -> Days:
    return np.asarray(dates).astype("datetime64[D]")


def weekdays_of(days: Days) -> NDArray[np.int64]:
    """0 for Monday to 6 for Sunday. numpy counts days from 1 January 1970, a Thursday."""
    return (days.view(np.int64) + 3) % 7


def first_year(days: Days) -> Days:
    """The rows that say how a table is dated. Later ones must not change an earlier result."""
    stop = np.searchsorted(days, days[0] + 365 * DAY, "right") if len(days) else 0
    return days[: max(int(stop), _FEWEST_ROWS)]


def periods_per_year(dates: pd.DatetimeIndex | Days) -> float:
    """252, 313 or 365 for weeks of five, six or seven days. Else by the spacing: 52, 12, 4, ..."""
    days = first_year(as_days(dates))
    if len(days) < 2:
        return 252.0
    gaps = np.diff(days).astype(float)
    usual = float(np.median(gaps))
    if usual == 1 or (usual < _DAILY_SPACING and len(days) < _FEWEST_ROWS):
        # A day of the week counts if it has at least half as many rows as the commonest one.
        rows = np.bincount(weekdays_of(days), minlength=7)
        if gaps.max() == 1 and rows[SATURDAY] and rows[SUNDAY]:
            return 365.0
        return _DAILY.get(int((2 * rows >= rows.max()).sum()), 252.0)
    for count in (52, 26, 12, 4, 2, 1):
        if abs(usual * count / YEAR_DAYS - 1) < _SPACING_TOLERANCE:
            return float(count)
    return YEAR_DAYS / float(gaps.mean())


def period_of(dates: pd.DatetimeIndex | Days) -> Period | None:
    """The period of weekly, monthly, quarterly or yearly rows. None for any others."""
    count = periods_per_year(dates)
    return _PERIODS.get(int(count)) if count.is_integer() else None


def period_bounds(days: Days, period: Period) -> tuple[Days, Days]:
    """The first and the last day of each day's period. A week runs from Monday to Sunday."""
    if period == "day":
        return days, days
    if period == "week":
        first = days - weekdays_of(days) * DAY
        return first, first + 6 * DAY
    length = _MONTHS_IN[period]
    months = days.astype("datetime64[M]").view(np.int64) // length * length
    first, following = (as_days(m.view("datetime64[M]")) for m in (months, months + length))
    return first, following - DAY


def period_closing_bars(days: Days, period: Period) -> Bars:
    """The last bar of each period that a later bar has closed."""
    return np.flatnonzero(np.diff(period_bounds(days, period)[0]))


def in_years(days: Days) -> NDArray[np.float64]:
    """The end of each day, in years from 1970. Every year has length 1, a leap year too."""
    first, last = period_bounds(days, "year")
    years = days.astype("datetime64[Y]").view(np.int64)
    return np.asarray(years + (days - first + DAY) / (last - first + DAY))
