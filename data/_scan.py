"""One pass over a panel, for its gaps, its unchanged prices and its large moves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._cells.numbers import Values
from ._readers.panel import row_blocks

# Returns beyond these are looked at: a halving or a doubling, less a day's own move.
_LARGE_FALL, _LARGE_RISE = -0.47, 0.9
MOST_FINDINGS = 100_000


class Runs(NamedTuple):
    """Unbroken stretches of bars, an entry for each. `stops` is the row after the last."""

    columns: NDArray[np.int64]
    starts: NDArray[np.int64]
    stops: NDArray[np.int64]

    @property
    def lengths(self) -> NDArray[np.int64]:
        return self.stops - self.starts

    def where(self, chosen: NDArray[np.bool_]) -> "Runs":
        return Runs(self.columns[chosen], self.starts[chosen], self.stops[chosen])

    def listed(self) -> Iterator[tuple[int, int, int]]:
        """The column, start and stop of as many as are worth reporting."""
        return zip(*(values[:MOST_FINDINGS].tolist() for values in self), strict=True)


class Scan(NamedTuple):
    """`large_moves` holds positions in the flattened panel."""

    gaps: Runs
    unchanged: Runs
    large_moves: NDArray[np.int64]


def scanned(returns: Values) -> Scan:
    """Find all that the checks need in one pass over the panel, a block of rows at a time.

    Only the edges of a run are noted: the cells that differ from the one above in being NaN, or
    in being zero. They are few, so nothing of the panel's size is allocated.
    """
    width = returns.shape[1]
    gap_edges: list[NDArray[np.int64]] = []
    zero_edges: list[NDArray[np.int64]] = []
    large_moves = []
    was_missing, was_zero = np.zeros((2, width), bool)
    for rows in row_blocks(returns):
        block, offset = returns[rows], rows.start * width
        for edges, flags, above in (
            (gap_edges, np.isnan(block), was_missing),
            (zero_edges, block == 0, was_zero),
        ):
            edges.append(offset + np.flatnonzero(flags[0] != above))
            edges.append(offset + width + np.flatnonzero(flags[1:] != flags[:-1]))
            above[:] = flags[-1]
        large_moves.append(offset + np.flatnonzero((block < _LARGE_FALL) | (block > _LARGE_RISE)))
    gap_edges.append(returns.size + np.flatnonzero(was_missing))
    zero_edges.append(returns.size + np.flatnonzero(was_zero))
    return Scan(_runs(gap_edges, width), _runs(zero_edges, width), np.concatenate(large_moves))


def _runs(edges: list[NDArray[np.int64]], width: int) -> Runs:
    """Pair the edges, which are flat positions. Down a column, starts and stops take turns."""
    rows, columns = np.divmod(np.concatenate(edges), width)
    # numpy sorts integers of up to 16 bits in linear time.
    order = np.argsort(columns.astype(np.min_scalar_type(width)), kind="stable")
    return Runs(columns[order[::2]], starts=rows[order[::2]], stops=rows[order[1::2]])


def first_and_last_rows(
    gaps: Runs, n_bars: int, n_assets: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The rows between which each asset has returns. If it has none, the first is the later."""
    first, last = np.zeros(n_assets, int), np.full(n_assets, n_bars - 1)
    leading, trailing = gaps.where(gaps.starts == 0), gaps.where(gaps.stops == n_bars)
    first[leading.columns] = leading.stops
    last[trailing.columns] = trailing.starts - 1
    return first, last
