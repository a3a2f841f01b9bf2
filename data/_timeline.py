"""When each bar ends, whatever its label, and which bar a row of another file belongs to.

A monthly row may be dated on the month's first day, its last trading day or its last day. All
three hold the month's close, so they must give the same results.
"""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._calendar import (
    DAY,
    LONGEST_HOLIDAY,
    YEAR_DAYS,
    Bars,
    Days,
    Period,
    as_days,
    first_year,
    period_bounds,
    period_closing_bars,
    period_of,
    periods_per_year,
)

_WEEKEND = 2 * DAY
# How far from a period's first or last day its first or last trading day usually is.
_NEAR = {"week": (0 * DAY, 3 * DAY)}
_NEAR_IN_LONGER = (4 * DAY, 6 * DAY)
# Rows stand for periods if at least this share of them is dated near a start or an end.
_USUALLY = 0.8
# A file is more frequent than the bars, or less, if it has so many times their rows.
_FINER, _COARSER = 1.5, 0.6
_LONG_WEEKEND = 4 * DAY


class Timeline:
    """The bars of one table. With `exact`, each row is taken to close on the day that it names.

    `ends` measure time: a week ends on its Friday, and a longer period on its last day. `closes`
    are the days of the prices, as near as the labels tell. `labels_starts` says whether rows are
    dated at the start of their period. Rows that are dated within a period, such as on every
    Wednesday, keep their own days.
    """

    def __init__(self, dates: pd.DatetimeIndex | Days, *, exact: bool = False) -> None:
        self.days = self.ends = self.closes = self._last_days = as_days(dates)
        self.per_year = periods_per_year(self.days)
        self.period = None if exact else period_of(self.days)
        self.labels_starts = False
        if self.period is not None:
            self._stand_for(self.period)

    @property
    def is_daily(self) -> bool:
        return self.per_year >= 252

    def is_coarser_than(self, other: Self) -> bool:
        return self.per_year < _COARSER * other.per_year

    def quiet_until(self, day: np.datetime64) -> np.datetime64:
        """The last day before a bar can follow one on this day. After a Friday, that is Sunday."""
        if self.per_year == 252 or self.period == "week":
            return np.datetime64(np.busday_offset(day, 1, roll="backward") - DAY)
        return day

    def lasts_until(self, period: Period) -> Days:
        """Each bar's end. A period's last bar lasts through the weekend or holiday that ends it."""
        days, bars = self.ends.copy(), period_closing_bars(self.ends, period)
        days[-1], last = self.quiet_until(days[-1]), period_bounds(days[bars], period)[1]
        days[bars] = np.where(last - days[bars] <= LONGEST_HOLIDAY, last, days[bars])
        return days

    def schedule(self, first: int, every: Period | int) -> Bars:
        """`first`, then the last bar of each period that is closed, or every N bars."""
        if every == "day":
            every = 1
        if isinstance(every, int):
            return np.arange(first, len(self.days), every)
        closing = period_closing_bars(self.ends, every)
        return np.concatenate([[first], closing[closing > first]])

    def first_knowing(self, dates: pd.DatetimeIndex | Days, *, finer: bool | None = None) -> Bars:
        """For values that count from their date: the first bar at whose close each is known.

        A date after the last bar gets the number of bars. `finer` says whether the values come more
        often than the bars, so that one dated after a close is news and no other label for it.
        """
        days = as_days(dates)
        if finer is None:
            finer = len(days) > 2 and periods_per_year(days) > _FINER * self.per_year
        return np.searchsorted(self.closes if finer else self._last_days, days)

    def containing(self, other: Self) -> Bars:
        """For amounts that arise over time: the bar in which each of the other's rows falls.

        A row from before the first bar began gets -1, and one after the last the number of bars.
        """
        ours, theirs = self._compared_with(other)
        began = period_bounds(ours[:1], self.period or "day")[0][0]
        if self.period is None and not self.is_daily:
            began = ours[0] - int(YEAR_DAYS / self.per_year) * DAY
        return np.where(theirs >= began, np.searchsorted(ours, theirs), -1)

    def summed(self, table: pd.DataFrame, *, exact: bool = False) -> NDArray[np.float64]:
        """Each column's total over each bar. NaN where it has no row."""
        return self._gathered(self._by_bar(table, exact).sum(min_count=1))

    def latest(self, table: pd.DataFrame, *, exact: bool = False) -> NDArray[np.float64]:
        """Each column's last value within each bar. NaN where it has no row."""
        return self._gathered(self._by_bar(table, exact).last())

    def compounded(
        self, returns: pd.DataFrame, since: np.datetime64 | None = None, *, exact: bool = False
    ) -> NDArray[np.float64]:
        """Each column's return over each bar. NaN where the file covers none or only part of it.

        `since` is the day of the price from which the first return runs, if that is known.
        """
        days = as_days(returns.index)
        other = type(self)(days if since is None else np.r_[since, days], exact=exact)
        ours, theirs = self._compared_with(other)
        bars = np.searchsorted(ours, theirs)
        covered = bars[len(bars) - len(days) :]
        is_finer, first = other.per_year > _FINER * self.per_year, covered[0]
        unfinished, unbegun = _cut_by_holes(ours, theirs) if is_finer else (bars[:0], bars[:0])
        if since is not None:  # a price's next return spans the hole, and takes in the part before
            for bar in unfinished:
                covered = np.where(covered == bar, bars[bars > bar][0], covered)
        gathered = self._gathered((1 + returns).groupby(covered).prod(min_count=1)) - 1
        gathered[unfinished if since is not None else np.r_[unfinished, unbegun]] = np.nan
        # The first price must be the close of the bar before, or of one before a holiday.
        lacks_start = is_finer if since is None or first == 0 else bars[0] != first - 1
        lacks_start &= is_finer or theirs[0] not in ours
        if (lacks_start or (covered == 0).sum() > 1) and first < len(gathered):
            gathered[first] = np.nan
        if is_finer and theirs[-1] < ours[min(bars[-1], len(ours) - 1)] - _LONG_WEEKEND:
            gathered[bars[-1]] = np.nan
        return gathered

    def _compared_with(self, other: Self) -> tuple[Days, Days]:
        """A day for each of our bars and each of its rows, such that equal days are one close."""
        if self.period is not None and other.period == self.period:
            if not np.diff(ours := period_bounds(self.days, self.period)[1]).astype(bool).all():
                return self._last_days, other.ends
            return ours, period_bounds(other.days, self.period)[1]
        if other.period is not None and self.period is not None:
            return self._last_days, other.ends
        return self.closes, other.closes

    def _by_bar(self, table: pd.DataFrame, exact: bool) -> "pd.api.typing.DataFrameGroupBy":
        return table.groupby(self.containing(type(self)(table.index, exact=exact)))

    def _gathered(self, by_bar: pd.DataFrame) -> NDArray[np.float64]:
        return np.array(by_bar.reindex(range(len(self.days))), float, order="C")

    def _stand_for(self, period: Period) -> None:
        days, (first, last) = self.days, period_bounds(self.days, period)
        near_start, near_end = _NEAR.get(period, _NEAR_IN_LONGER)
        at_start, at_end = days - first <= near_start, last - days <= near_end
        head = slice(len(first_year(days)))
        if (at_start | at_end)[head].mean() < _USUALLY:
            return
        self.labels_starts = bool(at_start[head].mean() > 1 - _USUALLY)
        # After a long holiday, a period's first trading day can come well after its first day.
        early = (days - first < (last - first) / 3) & self.labels_starts
        shares_its_period = pd.Index(last).duplicated(keep=False)
        # Only the last row can stop part of the way through its period.
        whole = (early | at_end | (days < days[-1])) & ~shares_its_period
        self._last_days = np.where(whole, last, days)
        ends = last
        if period == "week":  # a row that is later in the week than the others stays later
            later = np.sort((last - days)[head])[len(days[head]) // 2] - (last - days)
            ends = last - _WEEKEND + (0 if self.labels_starts else 1) * np.maximum(later, 0 * DAY)
        self.ends = np.where(whole, ends, days)
        self.closes = np.where(whole & early, last, days)


def _cut_by_holes(closes: Days, rows: Days) -> tuple[Bars, Bars]:
    """Between the first row and the last: the bars whose rows stop early, and that start late."""
    bars = np.searchsorted(closes, rows)
    if not len(last := np.flatnonzero(np.diff(bars))):
        return last, last
    longest = LONGEST_HOLIDAY + np.median(np.diff(rows))
    before, after = bars[last], bars[last + 1]
    starts_late = (rows[last + 1] - closes[after - 1] > longest) & (after < len(closes))
    return before[closes[before] - rows[last] > longest], after[starts_late]
