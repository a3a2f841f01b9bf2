"""The weights at each close, written down without leaving compiled code."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .arrays import Array, Positions


class Sheet(NamedTuple):
    """Each close's holdings, one close after another, in the first `filled[0]` places."""

    assets: NDArray[np.int32]
    weights: Array
    filled: Positions

    @classmethod
    def blank(cls, size: int = 0) -> "Sheet":
        return cls(np.empty(size, np.int32), np.empty(size), np.zeros(1, np.int64))

    def with_room(self, more: int) -> "Sheet":
        """Room is cheap, since memory that is never written to is never taken."""
        if (used := int(self.filled[0])) + more <= len(self.assets):
            return self
        larger = self.blank(2 * used + more)
        larger.assets[:used], larger.weights[:used] = self.assets[:used], self.weights[:used]
        larger.filled[0] = used
        return larger


@njit(cache=True, nogil=True)
def note_close(
    holdings: Array,
    value: float,
    rows: Any,
    bar: int,
    assets: NDArray[np.int32],
    weights: Array,
    filled: Positions,
) -> None:
    """Add to a `Sheet`, and give the bar's row its exposure and its number of holdings."""
    place, net, gross = filled[0], 0.0, 0.0
    for i in range(len(holdings)):
        if holdings[i] != 0.0:
            assets[place], weights[place] = i, holdings[i] / value
            net, gross, place = net + weights[place], gross + abs(weights[place]), place + 1
    row = rows[bar]
    row["net"], row["gross"], row["held"], filled[0] = net, gross, place - filled[0], place
