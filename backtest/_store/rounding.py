"""Tell rounding from revision, given only sums of the old values.

After a dividend a vendor scales an asset's whole history and rounds it again, so its returns all
move a little. A checkpoint is too small to hold the old returns. It holds a weighted sum of each
row, and two sums of each column:

- Rounding errors are independent, so a weighted sum moves by about the root of their squares.
  One wrong price stands out from that in its row, and a changed history in its column.
- In a plain sum of returns, each price's error cancels between the two bars that use it. So that
  sum shows a drift too slow to see on any one bar, such as a missing fee.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...optimizers.internal import Array

# Added to each filled cell, so that a new gap is a large change. No value is likely to cancel it.
FILLED = np.pi
# Relative to the sum of the terms' sizes. It covers adding 100,000 terms in another order.
_ARITHMETIC = 1024 * np.finfo(float).eps
# A return uses two prices in each of two downloads, each off by up to half a tick. Its error has
# a standard deviation of 1/√3 ticks, and six of those are allowed.
_TICKS_ALLOWED = 6 / np.sqrt(3)
# As shares of the price: six significant digits, and whole cents on a price of 0.50.
_FINEST_TICK, _COARSEST_TICK = 1e-5, 0.02
# Rounding again touches most dates. A change to fewer than this share of them is a correction.
_FEW_DATES = 0.1
_MOST_TICKS_IN_THE_SMALLEST_MOVE = 1000
_MOVES_SAMPLED = 12
# In ticks. The moves are good to about 1e-7 ticks, and twelve will not come this near by chance.
_OFF_THE_GRID = 1e-4


class Sums(NamedTuple):
    """Sums of a table's filled cells. The first two use the weights of `weights_of`."""

    by_row: Array
    by_column: Array
    plain_by_column: Array


class Revision(NamedTuple):
    """Where a table was revised. One of the two may be all False, if the sums cannot place it."""

    rows: NDArray[np.bool_]
    columns: NDArray[np.bool_]


def weights_of(keys: NDArray[np.uint64]) -> Array:
    """A fixed weight for each row or column, of either sign and of a size from 1 to 2."""
    mixed = keys * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    uniform = mixed.view(np.int64) / 2.0**63
    return np.asarray(uniform + np.copysign(1, uniform))


def find_revision(
    moves: Sums, values: Array, row_weights: Array, column_weights: Array, *, are_returns: bool
) -> Revision | None:
    """`moves` is how far each sum is from the old one. None means that rounding explains them."""
    filled = np.isfinite(values)
    values = np.where(filled, values, 0)
    slack = _ARITHMETIC * (np.abs(values) + FILLED * filled)
    allowed = Sums(slack @ np.abs(column_weights), np.abs(row_weights) @ slack, slack.sum(0))
    moved = _beyond(moves, allowed)
    if not (moved.rows.any() or moved.columns.any()):
        return None
    dates_filled = filled[:, moved.columns].any(axis=1).sum()
    if not are_returns or moved.rows.sum() <= max(2, _FEW_DATES * dates_filled):
        return moved

    variance = np.zeros(values.shape)
    for column in np.flatnonzero(moved.columns):
        rows = filled[:, column]
        variance[rows, column] = (_TICKS_ALLOWED * _ticks(values[rows, column])) ** 2
    ends = 2 * variance.max(axis=0)
    allowed = Sums(
        allowed.by_row + np.sqrt(variance @ column_weights**2),
        allowed.by_column + np.sqrt(row_weights**2 @ variance),
        allowed.plain_by_column + np.sqrt(ends + 2 * (variance * values**2).sum(0)),
    )
    revised = _beyond(moves, allowed)
    return revised if revised.rows.any() or revised.columns.any() else None


def _beyond(moves: Sums, allowed: Sums) -> Revision:
    return Revision(
        rows=moves.by_row > allowed.by_row,
        columns=(moves.by_column > allowed.by_column)
        | (moves.plain_by_column > allowed.plain_by_column),
    )


def _ticks(returns: Array) -> Array:
    """For each return of one asset, the step to which its prices were rounded, over the price.

    Compounding gives the prices back, but for a common factor. If they were rounded, every move
    is a whole number of ticks, so the tick is the largest fraction of the smallest move that
    divides the others. A cent weighs more on a low price.
    """
    growth = np.maximum(1 + returns, np.finfo(float).eps)
    with np.errstate(all="ignore"):  # values that are no returns may compound to 0 or infinity
        before = np.cumprod(growth) / growth
        moves = np.abs(before * returns)[np.abs(returns) > _ARITHMETIC]
        tick = 0.0
        if len(moves) > 2:
            sample = moves[:: max(len(moves) // _MOVES_SAMPLED, 1)]
            candidates = moves.min() / np.arange(1, _MOST_TICKS_IN_THE_SMALLEST_MOVE + 1)
            counts = sample / candidates[:, None]
            fits = (np.abs(counts - counts.round()) < _OFF_THE_GRID).all(axis=1)
            tick = candidates[fits].max(initial=0)
        shares = np.nan_to_num(tick / before)
    # An error in the earlier price is multiplied by the growth since.
    return np.asarray(shares.clip(_FINEST_TICK, _COARSEST_TICK) * np.maximum(growth, 1))
