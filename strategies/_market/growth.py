"""Price levels from returns, at a bar that moves forward, without a second panel in memory."""

import numpy as np
from numba import njit

from ...optimizers.internal import Array


class Growth:
    """Each asset's price over its first price. A price that is missing is the last one.

    Every row is taken in the same order whichever bars are asked for, so a resumed run gets the
    same digits as an unbroken one.
    """

    def __init__(self, returns: Array) -> None:
        self._returns, self._growth, self._stop = returns, np.ones(returns.shape[1]), 0

    def at(self, bar: int) -> Array:
        """Valid until the next call. Bar -1 is the close before the first return."""
        if bar + 1 < self._stop:
            self._growth[:], self._stop = 1.0, 0
        compound(self._returns, self._stop, bar + 1, self._growth)
        self._stop = bar + 1
        return self._growth


@njit(cache=True, nogil=True)
def compound(returns: Array, start: int, stop: int, growth: Array) -> None:
    for t in range(start, stop):
        for i in range(len(growth)):
            value = returns[t, i]
            growth[i] *= 1.0 + value if value == value else 1.0
