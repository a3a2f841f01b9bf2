"""Tell one asset's open, high, low and close by their numbers, whatever the headers say.

The open and the close lie between the high and the low, and neither is always above the other.
The range from low to high is about as wide as a day's move, whereas different assets drift apart.
And a day opens near the last close: that gap is one night's move, while the gap from the last open
to this close is two days'.
"""

import contextlib
import itertools
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .._cells.numbers import NotANumber, Values, shown_mark, to_floats
from .dated_rows import DatedRows

_USUAL_COLUMNS, _MOST_COLUMNS, _SAMPLE_ROWS = 7, 16, 250
_LARGEST_PRICE = 1e100  # so that sums of gaps stay finite
_FEWEST_ROWS, _CONVINCING_ROWS, _ROWS_FOR_TICKERS = 4, 20, 60
# Real files have a few rows with a bad print, or with an open of zero.
_ORDERED_SHARE = 0.98
# For a random walk, the mean range is twice the mean move, and the night's gap is under half of the
# gap over two days. These leave room for small samples.
_WIDEST_RANGE, _WIDEST_NIGHT = 4.0, 0.7

_Pairs = set[tuple[int, int]]


class Close(NamedTuple):
    """Unless it `is_certain`, the numbers do not tell the close from the open."""

    column: int
    is_certain: bool


def find_close(dated: DatedRows, columns: list[int]) -> Close | None:
    """None if no four of the columns behave like the prices of one asset's bars."""
    if not 4 <= len(columns) <= _MOST_COLUMNS:
        return None
    values = _sample(dated, columns)
    names = "".join(dated.names[column] for column in columns)
    has_rows = len(values) >= _rows_needed(names)
    # Tickers are in capitals, and made-up names are numbered.
    are_words = bool(names) and not names.isupper() and not any(map(str.isdigit, names))
    if not has_rows and not (are_words and len(values) >= _FEWEST_ROWS):
        return None
    crossing, ordered = _inner(values)
    nights = {
        pair: _mean_gap(values[1:, pair[0]], values[:-1, pair[1]]) for pair in crossing or ordered
    }
    if not nights:
        return None
    opening, closing = min(nights, key=nights.__getitem__)
    if (
        crossing
        and has_rows
        and nights[opening, closing] < _WIDEST_NIGHT * nights[closing, opening]
    ):
        return Close(columns[closing], True)
    is_worth_a_note = (are_words and len(columns) <= _USUAL_COLUMNS) or (
        bool(names and crossing) and len(values) >= _CONVINCING_ROWS
    )
    return Close(columns[max(opening, closing)], False) if is_worth_a_note else None


def _rows_needed(names: str) -> int:
    """A few rows can fall into this order by chance, so names like tickers take more rows."""
    if not names or not names.isascii():
        return _FEWEST_ROWS
    return _ROWS_FOR_TICKERS if names.isupper() else _CONVINCING_ROWS


def _inner(values: Values) -> tuple[_Pairs, _Pairs]:
    """The pairs of columns between a high and a low, in both orders: those that cross, and not."""
    at_least = (values[:, :, None] >= values[:, None, :]).mean(axis=0) >= _ORDERED_SHARE
    crossing, ordered = _Pairs(), _Pairs()
    for high, low in np.argwhere(at_least & ~at_least.T):
        width = _mean_gap(values[:, high], values[:, low])
        between = set(np.flatnonzero(at_least[high] & at_least[:, low]).tolist()) - {high, low}
        for one, other in itertools.combinations(sorted(between), 2):
            move = _mean_gap(values[1:, [one, other]], values[:-1, [one, other]])
            if width < _WIDEST_RANGE * move:
                pairs = ordered if at_least[one, other] or at_least[other, one] else crossing
                pairs |= {(one, other), (other, one)}
    return crossing, ordered


def _mean_gap(one: Values, other: Values) -> float:
    gaps = np.abs(one - other)
    return float(np.nansum(gaps) / max(np.count_nonzero(gaps == gaps), 1))


def _sample(dated: DatedRows, columns: list[int]) -> Values:
    """The latest filled rows, oldest first. A cell that can be no price is NaN."""
    rows = dated.rows[np.argsort(dated.days, kind="stable")[-_SAMPLE_ROWS:]]
    cells = [column.take(pa.array(rows)) for column in dated.table.columns(columns)]
    mark, values = shown_mark(cells) or ".", np.full((len(rows), len(columns)), np.nan)
    for position, column in enumerate(cells):
        with contextlib.suppress(NotANumber, pa.ArrowException):
            values[:, position] = to_floats(column, mark)[0]
    values[~((values > 0) & (values < _LARGEST_PRICE))] = np.nan
    return np.asarray(values[np.count_nonzero(values == values, axis=1) >= 4])
