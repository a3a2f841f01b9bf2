"""Which rows of a table are bars. Each row is judged from itself and the rows before it."""

import numpy as np
from numpy.typing import NDArray

from .._calendar import SATURDAY, Days, first_year, period_bounds, weekdays_of
from .._cells.numbers import Values
from .._cells.options import Calendar
from .._timeline import Timeline

# An asset that had a value this many days ago is taken to be resting, and not to have ended.
_RESTING_DAYS = 6
# An asset trades on a given weekday if it has had a value on one within this many days.
_HABIT_DAYS = 21


def open_rows(days: Days, values: Values, calendar: Calendar | None) -> NDArray[np.bool_]:
    """For rows that each hold a value. The move on a closed row belongs to the next open one.

    By default a weekend row is closed if it lacks an asset that does not trade on that weekday,
    and a weekday is closed if it has only assets that trade all week, while the others rest.
    """
    numbers = days.view(np.int64)
    weekdays = weekdays_of(days)
    is_open = np.ones(len(days), bool)
    if calendar == "all" or (calendar != "common" and (weekdays < SATURDAY).all()):
        return is_open
    is_daily = _daily_rows(numbers)
    if calendar == "weekdays":
        return np.asarray((weekdays < SATURDAY) | ~is_daily)
    last_seen = np.full(values.shape[1], numbers[0] - 2 * _HABIT_DAYS)
    last_seen_on = np.tile(last_seen, (7, 1))  # a row for each weekday
    rests = np.zeros(values.shape[1], bool)
    for row, (day, weekday) in enumerate(zip(numbers.tolist(), weekdays.tolist(), strict=True)):
        present = values[row] == values[row]
        absent = ~present & (last_seen >= day - _RESTING_DAYS)
        if calendar == "common":
            is_open[row] = not absent.any()
        elif weekday >= SATURDAY:
            rests = absent & (last_seen_on[weekday] < day - _HABIT_DAYS)
            is_open[row] = not rests.any()
        elif (absent & rests).any():
            never_rests = last_seen_on[SATURDAY:].min(axis=0) >= day - _HABIT_DAYS
            is_open[row] = (present & ~never_rests).any()
        last_seen_on[weekday, present] = last_seen[present] = day
    return is_open | ~is_daily


def _daily_rows(numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
    """A weekly or monthly bar may fall on any weekday, and its move cannot wait for the next."""
    is_daily = np.ones(len(numbers), bool)
    is_daily[2:] = numbers[2:] - numbers[:-2] <= _RESTING_DAYS
    is_daily[1:2] = np.diff(numbers[:2]) == 1
    is_daily[0] = False
    return is_daily


def fold_closed_rows(returns: Values, is_open: NDArray[np.bool_]) -> None:
    """Compound each closed row into the row after it, in place."""
    for row in np.flatnonzero(~is_open[:-1]):
        closed, following = returns[row], returns[row + 1]
        moved = ~np.isnan(closed)
        after = np.nan_to_num(following[moved])
        following[moved] = closed[moved] + after + closed[moved] * after


def closing_rows(days: Days, values: Values) -> NDArray[np.bool_]:
    """In weekly or slower data, false for each row that a later row of the same period completes.

    Sources date one month by its first day, its last weekday or its last day, so joining them
    gives a month several rows. Yahoo Finance also adds a row for today to its latest period.
    """
    closing, head = np.ones(len(days), bool), values[: max(len(first_year(days)), 12)]
    best_known = ~np.isnan(head[:, np.isnan(head).sum(axis=0).argmin()])
    own = Timeline(days[: len(head)][best_known])
    if own.period is None:
        return closing
    periods = period_bounds(days, own.period)[0]
    starts = np.flatnonzero(np.r_[True, periods[1:] != periods[:-1]])
    for start, stop in zip(starts, [*starts[1:], len(days)], strict=True):
        if stop - start > 1:
            most = (~np.isnan(values[start:stop])).sum(axis=0).max()
            with_today = own.labels_starts and stop == len(days)
            closing[start : stop - 1] = most > 1 + with_today
    return closing


def carry_prices(prices: Values, closing: NDArray[np.bool_]) -> None:
    """Give each closing row the last price within its period, in place."""
    for row in np.flatnonzero(~closing):
        np.copyto(prices[row + 1], prices[row], where=np.isnan(prices[row + 1]))
