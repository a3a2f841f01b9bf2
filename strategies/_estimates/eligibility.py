"""Which assets a decision may hold, judged from the past alone."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...data.internal import LONGEST_HOLIDAY
from ...optimizers.internal import Array, Positions
from .._market.market import Market
from .._schema.window import WindowSection

# These numbers are stored in checkpoints, so a new one goes at the end.
ELIGIBLE, ABSENT, NO_PRICE, SHORT_HISTORY, STALE, NOT_A_MEMBER, RISKLESS, NO_SCORE = range(8)
SHUT, NOT_MODELLED = 8, 9
NOT_SELECTED = -1  # only an optimizer is told this one
# Why an asset is left out. One that has not been listed yet is no news, so it is not among these.
REASONS = {
    NO_PRICE: "no price on the decision date",
    SHORT_HISTORY: "too little history in the window",
    STALE: "the price does not move",
    NOT_A_MEMBER: "not a member",
    RISKLESS: "the return is the same on every bar, so it has no risk to model",
    NO_SCORE: "no score",
    SHUT: "its market was shut for nearly all of the window",
    NOT_MODELLED: "the files of [estimator] do not have it yet",
}
WHY_NOT_HELD = REASONS | {ABSENT: "no returns in the window", NOT_SELECTED: "not selected"}
# Shut bars count as history while they are few beside the returns. Stocks on a seven-day calendar
# have one for every two returns, and weekly prices in a daily table have four for each.
_SHUT_PER_RETURN, _SHUT_IN_ANY_WINDOW = 2 / 3, 7
# Returns that are equal but for the rounding of the prices that they came from.
_SAME_RETURN = 1e-12
# The models of this many days are made together, and still fit in the processor's cache.
_MOST_ALIKE = 64


class Screen:
    """Running counts over the window, so that a new bar costs one pass over the assets.

    Without a window, a current price is enough.
    """

    def __init__(self, window: WindowSection | None, delist_after: int, market: Market) -> None:
        self._rules = window and (window.required_history, window.min_moving, window.max_stale)
        self._market, self._window = market, window
        self._counts = np.zeros((4, len(market.panel.assets)), np.int64)
        self._last = np.full(len(market.panel.assets), np.nan)
        self._start = self._stop = 0
        # For each bar, the earliest on which a price still counts as current.
        self._recent = bars = np.arange(len(market.panel.dates))
        self._excuses = market.timeline.is_daily and not (window and window.min_history)
        if market.timeline.is_daily:
            days = market.timeline.days
            shut_since = days.searchsorted(days - LONGEST_HOLIDAY)
            self._recent = np.maximum(shut_since, bars - delist_after + 1)

    def in_order(self, bars: Sequence[int]) -> Iterator[tuple[int, int, NDArray[np.int8], int]]:
        """Each window's first and last bar and verdicts, and how long the same assets qualify."""
        window, alike = self._window, list[tuple[int, int, NDArray[np.int8]]]()
        for bar in bars:
            start = 0 if window is None or window.expanding else bar + 1 - window.bars
            verdicts = self.verdicts(start, bar)
            if alike and (
                len(alike) == _MOST_ALIKE
                or alike[-1][:2] != (start - 1, bar - 1)
                or not _same_assets(alike[-1][2], verdicts)
            ):
                yield from _counted_down(alike)
            alike.append((start, bar, verdicts))
        yield from _counted_down(alike)

    def verdicts(self, start: int, bar: int) -> NDArray[np.int8]:
        """A code for each asset, for the window from `start` to `bar`. Bars must not go back."""
        past, members = self._market.panel.returns[: bar + 1], self._market.members
        if self._rules is None:
            verdicts = judge_prices(past, self._recent[bar], self._market.first_tradable)
        else:
            slide_counts(past, self._start, start, self._stop, self._counts, self._last)
            self._start, self._stop = start, len(past)
            state = (self._last, self._counts, self._recent)
            verdicts = judge(past, start, *state, self._excuses, *self._rules)
        if members is not None:
            verdicts[~members[bar] & (verdicts != ABSENT)] = NOT_A_MEMBER
        return verdicts


def _same_assets(before: NDArray[np.int8], after: NDArray[np.int8]) -> bool:
    is_same = before.tobytes() == after.tobytes()
    return is_same or np.array_equal(before == ELIGIBLE, after == ELIGIBLE)


def _counted_down(items: list[Any]) -> Iterator[Any]:
    """Empties the list, giving each item with the number that are left."""
    while items:
        yield *items.pop(0), len(items)


@njit(cache=True, nogil=True)
def slide_counts(
    past: Array, old_start: int, start: int, old_stop: int, counts: NDArray[np.int64], last: Array
) -> None:
    """Update the observed and the non-zero returns in the window, the run of equal ones,
    and each asset's last return with its bar.
    """
    observed, moving, run, last_bar = counts[0], counts[1], counts[2], counts[3]
    for t in range(old_stop, len(past)):
        for i in range(len(last)):
            value = past[t, i]
            if value == value:
                observed[i] += 1
                moving[i] += value != 0.0
                run[i] = run[i] + 1 if abs(value - last[i]) < _SAME_RETURN else 1
                last[i], last_bar[i] = value, t
    for t in range(old_start, start):
        for i in range(len(last)):
            observed[i] -= past[t, i] == past[t, i]
            moving[i] -= abs(past[t, i]) > 0.0


@njit(cache=True, nogil=True)
def shut_bars(returns: Array, start: int, recent: Positions) -> int:
    """The bars from `start` on that lack a return, in gaps that are no longer than a holiday."""
    shut, priced = 0, -1
    for t in range(recent[start], len(returns)):
        if returns[t] == returns[t]:
            priced = t
        elif t >= start and priced >= recent[t]:
            ends = t == len(returns) - 1 or returns[t + 1] == returns[t + 1]
            shut += (t - max(priced, start - 1)) * ends
    return shut


@njit(cache=True, nogil=True)
def judge(
    past: Array,
    start: int,
    last: Array,
    counts: NDArray[np.int64],
    recent: Positions,
    excuses_holidays: bool,
    min_history: int,
    min_moving: float,
    max_stale: int,
) -> NDArray[np.int8]:
    verdicts = np.zeros(len(last), np.int8)
    for i in range(len(last)):
        observed, moving, run, last_bar = counts[0, i], counts[1, i], counts[2, i], counts[3, i]
        is_priced, shut = last_bar >= recent[len(past) - 1] and last[i] > -1.0, 0
        most_shut = max(_SHUT_PER_RETURN * observed, _SHUT_IN_ANY_WINDOW)
        if excuses_holidays and is_priced and observed < min_history <= observed + most_shut:
            shut = shut_bars(past[:, i], start, recent)
            shut *= shut <= most_shut
        if observed + shut == 0:
            verdicts[i] = ABSENT
        elif not is_priced:
            verdicts[i] = NO_PRICE
        elif observed + shut < min_history:
            verdicts[i] = SHORT_HISTORY
        elif observed < 2:
            verdicts[i] = SHUT
        elif moving < max(min_moving * observed, 1) or (last[i] == 0.0 and run >= max_stale):
            verdicts[i] = STALE
        elif run >= observed:
            verdicts[i] = RISKLESS
    return verdicts


@njit(cache=True, nogil=True)
def judge_prices(past: Array, recent: int, first_bars: Positions) -> NDArray[np.int8]:
    verdicts = np.full(len(first_bars), ABSENT, np.int8)
    for i in range(len(first_bars)):
        t = len(past) - 1
        if first_bars[i] <= t:
            while t > recent and np.isnan(past[t, i]):
                t -= 1
            verdicts[i] = ELIGIBLE if past[t, i] > -1.0 else NO_PRICE
    return verdicts


def why_none(verdicts: NDArray[np.int8]) -> str:
    """The commonest reason why no asset is eligible, with its remedy."""
    commonest = int(np.bincount(verdicts).argmax())
    if commonest in (ABSENT, SHORT_HISTORY):
        return (
            "no asset has enough history in the window; "
            "set a later data.start or a smaller window.min_history"
        )
    remedy = {
        NO_PRICE: "check the data on that date",
        NOT_MODELLED: "check their dates",
        NOT_A_MEMBER: "check data.membership, or set a later data.start",
    }.get(commonest, "set a longer window.length")
    return f"no asset may be held, most often for this reason: {REASONS[commonest]}; {remedy}"
