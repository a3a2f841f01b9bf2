"""The compiled loop that carries a ledger from close to close, for as long as nothing is traded."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .arrays import Array, Positions
from .positions import note_close

# A record for each bar, with the columns of returns.parquet and `gain`: what the holdings earned
# before costs and interest, as a share of the value at the close before. `held` is their number.
Rows = NDArray[np.void]
Flags = NDArray[np.int8]

# What has happened to a holding's prices on a bar. `Gap` describes them.
HALT, RESUMED, DELISTING, REOPENED = 1, 2, 4, 8


class Payouts(NamedTuple):
    """The dividends in order of time. Those of a bar are from starts[bar] up to starts[bar + 1].

    `parts` is each one's share of the holding, once that has earned the bar's total return.
    `lots` is the step of money in which it is reinvested: 0 for any amount, and infinity for none.
    The rest is kept as cash, unless it `is_withdrawn`.
    """

    starts: Positions
    assets: Positions
    parts: Array
    lots: Array
    withholding: float
    is_withdrawn: bool


@njit(cache=True, nogil=True, error_model="numpy")
def carry(
    start: int,
    stop: int,
    cash: float,
    value: float,
    vectors: Array,
    rows: Rows,
    gaps: Flags,
    sheet: tuple[NDArray[np.int32], Array, Positions],
    returns: Array,
    borrow: Array,
    delist_after: int,
    delisting_return: float,
    delisting_bars: Positions,
    payouts: Payouts | None,
) -> tuple[int, float, float, float, bool]:
    """Go from the close of `start` to that of `stop`, and fill in the row of each bar on the way.

    It stops early at a bar with news of a gap, or on which the value is lost. Gives the bar that it
    reached, the cash and value there, the value at the close before, and whether `gaps` has news.
    Only the closes before that bar go on the `sheet`, since it may still see a trade. A sheet with
    no room is left blank.
    """
    holdings, profit, paid, unpriced_bars = vectors[0], vectors[1], vectors[2], vectors[3]
    written_off = vectors[4]
    everyone, watched, shorts = _lists(holdings, unpriced_bars, written_off)
    bar, opening, news = start, value, False
    while bar < stop and not news:
        if bar > start and len(sheet[0]):
            note_close(holdings, value, rows, bar, *sheet)
        short_profit = _total(profit, shorts)
        bar, opening = bar + 1, value
        row = rows[bar]
        interest = cash * row["cash_return"]
        fees = _borrow_fees(holdings, paid, borrow[bar]) if borrow[bar] else 0.0
        cash += interest - fees
        invested, unpriced = _drift(holdings, profit, returns[bar])
        paid_out = 0.0
        if payouts is not None:
            row["income"], taken, received, paid_out = _collect(payouts, bar, holdings, profit)
            invested, cash, row["flow"] = invested - taken, cash + received, 0.0 - paid_out
        value = cash + invested
        if unpriced or len(watched):
            among = everyone if unpriced else watched
            news = _count_unpriced(among, vectors, returns[bar], delist_after, gaps)
        for i in range(len(gaps) if news else 0):
            if gaps[i] & DELISTING:
                # Nothing is assumed on top of the data's own delisting return.
                change = holdings[i] * delisting_return if delisting_bars[i] > bar else 0.0
                cash, value = cash + holdings[i] + change, value + change
                profit[i] += change
                holdings[i], written_off[i], unpriced_bars[i] = 0.0, holdings[i], 0.0
        row["nav"], row["cash"], row["interest"], row["cost"] = value, cash, interest, fees
        row["return"] = (value + paid_out) / opening - 1 if opening > 0 else math.nan
        row["gain"] = (value + paid_out - opening - interest + fees) / opening
        row["short_return"] = (_total(profit, shorts) - short_profit) / opening
        row["long_return"] = row["gain"] - row["short_return"]
        if not 0 < value < math.inf:
            break
    return bar, cash, value, opening, news


@njit(cache=True, nogil=True)
def _lists(
    holdings: Array, unpriced_bars: Array, written_off: Array
) -> tuple[Positions, Positions, Positions]:
    """All assets, those that lack a price or were written off, and those held short."""
    lists = np.empty((3, len(holdings)), np.int64)
    n_watched = n_short = 0
    for i in range(len(holdings)):
        lists[0, i] = i
        if unpriced_bars[i] > 0 or written_off[i] != 0:
            lists[1, n_watched], n_watched = i, n_watched + 1
        if holdings[i] < 0.0:
            lists[2, n_short], n_short = i, n_short + 1
    return lists[0], lists[1, :n_watched], lists[2, :n_short]


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _drift(holdings: Array, profit: Array, returns: Array) -> tuple[float, int]:
    """hᵢ ← hᵢ(1 + rᵢ) where there is a price. Gives Σh, and how many holdings have none.

    It has no branches, so that the processor can take several assets at once.
    """
    invested, unpriced = 0.0, 0
    for i in range(len(holdings)):
        held, move = holdings[i], returns[i]
        gain = held * move if move == move else 0.0
        holdings[i] = held + gain
        profit[i] += gain
        invested += held + gain
        unpriced += (move != move) & (held != 0.0)
    return invested, unpriced


@njit(cache=True, nogil=True)
def _total(values: Array, among: Positions) -> float:
    total = 0.0
    for i in among:
        total += values[i]
    return total


@njit(cache=True, nogil=True)
def _collect(
    payouts: Payouts, bar: int, holdings: Array, profit: Array
) -> tuple[float, float, float, float]:
    """Gives the income, what left the holdings, what went to cash, and what was withdrawn.

    A short position pays the whole dividend, and nobody pays that in for it.
    """
    income = taken = received = paid_out = 0.0
    for k in range(payouts.starts[bar], payouts.starts[bar + 1]):
        i, lot = payouts.assets[k], payouts.lots[k]
        gross = holdings[i] * payouts.parts[k]
        net = gross * (1 - payouts.withholding) if gross > 0.0 else gross
        reinvested = net if lot == 0.0 else np.trunc(net / lot) * lot if lot <= abs(net) else 0.0
        holdings[i] -= gross - reinvested
        profit[i] -= gross - net
        income, taken = income + net, taken + gross - reinvested
        if payouts.is_withdrawn and net > 0.0:
            paid_out += net
        else:
            received += net - reinvested
    return income, taken, received, paid_out


@njit(cache=True, nogil=True)
def _borrow_fees(holdings: Array, paid: Array, rate: float) -> float:
    total = 0.0
    for i in range(len(holdings)):
        if holdings[i] < 0.0:
            paid[i] -= holdings[i] * rate
            total -= holdings[i] * rate
    return total


@njit(cache=True, nogil=True)
def _count_unpriced(
    among: Positions, vectors: Array, returns: Array, delist_after: int, gaps: Flags
) -> bool:
    holdings, unpriced_bars, written_off = vectors[0], vectors[3], vectors[4]
    news = False
    for i in among:
        is_priced, flags = not np.isnan(returns[i]), 0
        if is_priced and written_off[i] != 0.0:
            flags = REOPENED
        if not is_priced and holdings[i] != 0.0:
            unpriced_bars[i] += 1
            flags = HALT * (unpriced_bars[i] == 1) | DELISTING * (unpriced_bars[i] >= delist_after)
        elif unpriced_bars[i] > 0:
            unpriced_bars[i], flags = 0.0, flags | RESUMED
        gaps[i], news = flags, news or flags != 0
    return news
