"""The returns of a moving window in a ring buffer, with running sums for each asset.

A new bar overwrites the oldest, so nothing is copied when the window moves. The variance comes from
Σ(x - x̄)² = Σx² - T x̄², whose two sums are updated bar by bar. That formula can lose digits in two
ways, and each has its remedy here.

- If the mean is large beside the spread, the two terms nearly cancel. So each asset's returns are
  stored less a shift, which is their mean when they were loaded.
- When an outlier leaves a sum, its rounding error stays. So all the squares that have ever been
  added, the wear, are totalled too. Once that is large beside what is left, the window is reloaded.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Flags, Floats, Indices
from .._linalg.kernels import allocating_kernel, either_side, kernel, ordered_kernel
from .._linalg.lanes import padded
from .gaps import fill_gaps
from .peers import fill_from_guides, has_long_gaps, replay_residuals

# The most wear that a sum of centred squares may have, as a multiple of itself. Each rounding error
# in the sum then stays below 32 machine epsilons of it, or 7e-15. With steady returns, it means a
# reload about once in 32 window lengths.
WEAR_LIMIT = 32.0
# Up to this many guides for each asset with long gaps are summed afresh. Subtracting those assets
# from the sum of all is quicker, but would give a flat guide their rounding errors for returns.
_FEW_GUIDES = 16

# The rows of `tallies`, which has a column for each asset.
_SHIFT, _SEEN, _SUM, _SQUARES, _WEAR, _MISSING = range(6)
# The rows of `market`, which has a column for each bar.
_BAR_SUM, _BAR_COUNT = range(2)


class Moments(NamedTuple):
    """An entry for each asset. They are not `accurate` if a sum is worn, zero or not finite."""

    means: Floats  # of the values in the ring, which are shifted
    squares: Floats
    missing_squares: Floats
    accurate: bool


class Ring:
    """`values[i, t % bars]` is asset i's return on bar t, less a shift near its mean.

    Rows are the panel's columns; those of assets that never enter are never touched.
    """

    def __init__(self, n_columns: int, capacity: int) -> None:
        self.values = padded(n_columns, capacity)
        self.capacity = self.values.shape[1]
        self._observed = np.zeros(self.values.shape, np.bool_)
        self._tallies = np.zeros((6, n_columns))
        self._market = np.zeros((2, self.capacity))
        self.arrays = self.values, self._observed, self._tallies, self._market
        self.dropped_wear = 0.0

    def clear(self) -> None:
        self._market[:] = 0.0
        self.dropped_wear = 0.0

    def admit(self, recent: Floats, start: int, assets: Indices) -> None:
        """Read these assets' whole window, `recent`, which begins at bar `start`."""
        load_assets(recent, start, assets, *self.arrays)

    def drop(self, assets: Indices) -> None:
        observed = self._observed[assets]
        returns = self.values[assets] + self._tallies[_SHIFT, assets, None]
        self._market[_BAR_SUM] -= (returns * observed).sum(axis=0)
        self._market[_BAR_COUNT] -= observed.sum(axis=0)
        self.dropped_wear += self._tallies[_WEAR, assets].sum()

    def advance(self, recent: Floats, start: int, n_new: int, assets: Indices) -> Indices:
        """Write the last `n_new` bars over the oldest. Return the assets that have gaps."""
        gappy = np.empty_like(assets)
        return gappy[: write_bars(recent, start, n_new, assets, gappy, *self.arrays)]

    def fill(self, gappy: Indices, assets: Indices, start: int, bars: int) -> None:
        """Fill the gaps of the `gappy` ones among the window's `assets` anew."""
        long = fill_short_gaps(gappy, len(assets), start, bars, *self.arrays)
        if len(long):
            fill_long_gaps(long, gappy, assets, start, bars, *self.arrays)

    def gaps(self, assets: Indices, bars: int) -> Flags:
        return ~self._observed[assets, :bars]

    def has_empty_bar(self, bars: int) -> bool:
        return has_empty_bar(self._market, bars)

    def moments(self, assets: Indices, bars: int) -> Moments:
        rows = np.empty((3, len(assets)))
        accurate = centre(assets, bars, self._tallies, self.dropped_wear, rows)
        return Moments(rows[0], rows[1], rows[2], accurate)


@either_side
def has_empty_bar(market: Floats, bars: int) -> bool:
    return not market[_BAR_COUNT, :bars].all()


@ordered_kernel
def load_assets(
    recent: Floats,
    start: int,
    assets: Indices,
    values: Floats,
    observed: Flags,
    tallies: Floats,
    market: Floats,
) -> None:
    """Store each asset's returns less their mean.

    The mean is taken as the first return plus the mean difference from it. For a constant series
    that is exact, so its values are exactly 0 and it is recognised as constant.
    """
    bars = len(recent)
    for i in assets:
        first = offset = seen = 0.0
        for t in range(bars):
            if recent[t, i] == recent[t, i]:
                first = first if seen else recent[t, i]
                offset += recent[t, i] - first
                seen += 1.0
        shift = first + offset / seen
        sums = squares = 0.0
        slot = start % bars
        for t in range(bars):
            known = observed[i, slot] = recent[t, i] == recent[t, i]
            value = values[i, slot] = recent[t, i] - shift if known else 0.0
            sums += value
            squares += value * value
            if known:
                market[_BAR_SUM, slot] += recent[t, i]
                market[_BAR_COUNT, slot] += 1.0
            slot = slot + 1 if slot + 1 < bars else 0
        tallies[_SHIFT, i], tallies[_SEEN, i], tallies[_SUM, i] = shift, seen, sums
        tallies[_SQUARES, i] = tallies[_WEAR, i] = squares


@ordered_kernel
def write_bars(
    recent: Floats,
    start: int,
    n_new: int,
    assets: Indices,
    gappy: Indices,
    values: Floats,
    observed: Flags,
    tallies: Floats,
    market: Floats,
) -> int:
    """Replace the oldest bars in the ring and its sums. List and count the assets with gaps."""
    bars = len(recent)
    for t in range(bars - n_new, bars):
        slot = (start + t) % bars
        bar_sum = bar_count = 0.0
        for i in assets:
            known = recent[t, i] == recent[t, i]
            old, new = values[i, slot], recent[t, i] - tallies[_SHIFT, i] if known else 0.0
            values[i, slot] = new
            if known != observed[i, slot]:
                observed[i, slot] = known
                tallies[_SEEN, i] += 1.0 if known else -1.0
            tallies[_SUM, i] += new - old
            tallies[_SQUARES, i] += new * new - old * old
            tallies[_WEAR, i] += new * new
            if known:
                bar_sum += recent[t, i]
                bar_count += 1.0
        market[_BAR_SUM, slot], market[_BAR_COUNT, slot] = bar_sum, bar_count
    count = 0
    for i in assets:
        if tallies[_SEEN, i] < bars:
            gappy[count] = i
            count += 1
    return count


@allocating_kernel
def fill_short_gaps(
    gappy: Indices,
    n_assets: int,
    start: int,
    bars: int,
    values: Floats,
    observed: Flags,
    tallies: Floats,
    market: Floats,
) -> Indices:
    """Fill short gaps from the market. Return the assets with long ones, longest history first.

    If all assets have long gaps, those with the most returns are filled here, to guide the rest.
    """
    most_seen, are_all_long = 0.0, len(gappy) == n_assets
    for i in gappy:
        most_seen = max(most_seen, tallies[_SEEN, i])
        are_all_long = are_all_long and has_long_gaps(observed[i], bars, start)
    long, count, work = np.empty(len(gappy), np.int64), 0, np.empty(bars)
    for i in gappy:
        leads = are_all_long and tallies[_SEEN, i] == most_seen
        if leads or not has_long_gaps(observed[i], bars, start):
            tallies[_MISSING, i] = fill_gaps(
                values[i],
                tallies[_SHIFT, i],
                observed[i],
                market[_BAR_SUM],
                market[_BAR_COUNT],
                work,
            )
            sum_again(i, bars, values, tallies)
        else:
            place, count = count, count + 1
            while place and tallies[_SEEN, long[place - 1]] < tallies[_SEEN, i]:
                long[place], place = long[place - 1], place - 1
            long[place] = i
    return long[:count]


@allocating_kernel
def fill_long_gaps(
    long: Indices,
    gappy: Indices,
    assets: Indices,
    start: int,
    bars: int,
    values: Floats,
    observed: Flags,
    tallies: Floats,
    market: Floats,
) -> None:
    """Fill these assets in turn. Each then guides those with fewer returns, but not its equals."""
    waits = np.zeros(len(values), np.bool_)
    for i in long:
        waits[i] = True
    guides, n_guides = np.empty(len(assets), np.int64), 0
    for i in assets:
        if not waits[i]:
            guides[n_guides], n_guides = i, n_guides + 1
    # The guides' sum on each bar, with their fills. A constant in it makes no difference.
    total, residuals = np.zeros(bars), np.empty(bars)
    if n_guides <= _FEW_GUIDES * len(long):
        for i in guides[:n_guides]:
            for t in range(bars):
                total[t] += values[i, t]
    else:
        for t in range(bars):
            total[t] = market[_BAR_SUM, t]
        for i in gappy:
            for t in range(bars):
                if observed[i, t] == waits[i]:
                    total[t] += (-1.0 if waits[i] else 1.0) * (values[i, t] + tallies[_SHIFT, i])

    joined = 0
    for i in long:
        while tallies[_SEEN, long[joined]] > tallies[_SEEN, i]:
            guides[n_guides] = long[joined]
            for t in range(bars):
                total[t] += values[long[joined], t]
            n_guides, joined = n_guides + 1, joined + 1
        lacking = fill_from_guides(
            i, values, observed[i], guides[:n_guides], total, residuals, start
        )
        if len(long) > 1:
            lacking = replay_residuals(values[i], observed[i], residuals, start, lacking)
        tallies[_MISSING, i] = lacking
        sum_again(i, bars, values, tallies)


@kernel
def sum_again(i: int, bars: int, values: Floats, tallies: Floats) -> None:
    sums = squares = 0.0
    for t in range(bars):
        sums += values[i, t]
        squares += values[i, t] * values[i, t]
    tallies[_SUM, i], tallies[_SQUARES, i] = sums, squares
    if squares > tallies[_WEAR, i]:
        tallies[_WEAR, i] = squares


@kernel
def centre(
    assets: Indices, bars: int, tallies: Floats, dropped_wear: float, moments: Floats
) -> bool:
    """Write the three arrays of `Moments` as rows, and return whether they are accurate.

    Assets that have left wore the sums that all assets share, so their wear is set against the
    total of the squares.
    """
    accurate, trace = True, 0.0
    for position in range(len(assets)):
        i = assets[position]
        mean = tallies[_SUM, i] / bars
        squares = tallies[_SQUARES, i] - mean * tallies[_SUM, i]
        moments[0, position], moments[1, position] = mean, squares
        moments[2, position] = tallies[_MISSING, i] if tallies[_SEEN, i] < bars else 0.0
        accurate &= tallies[_WEAR, i] < WEAR_LIMIT * squares
        trace += squares
    return accurate and dropped_wear < WEAR_LIMIT * trace
