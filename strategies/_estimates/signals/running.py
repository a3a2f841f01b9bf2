"""Sums over a window that moves, at the cost of one pass over the assets for each new bar.

A window's sum is the difference of two totals from the first bar. After a crash in a price or one
bad print, a total can be far larger than the window's share of it, which would then lose its
digits. So each total is kept as two numbers, of which the second gathers the first's rounding.
"""

from collections.abc import Callable

import numpy as np
from numba import njit

from ....optimizers.internal import Array, Positions


class WindowSums:
    """`add(start, stop, state)` adds those bars to a state that begins as a copy of `first`.

    A state has the totals in `[0]`, their roundings in `[1]`, and may have more.
    """

    def __init__(self, add: Callable[[int, int, Array], None], first: Array, length: int) -> None:
        self._add, self._first, self._length = add, first, length
        self._states, self._stops = [first.copy(), first.copy()], [0, 0]

    def at(self, bar: int) -> tuple[Array, Array]:
        """The sums over the `length` bars up to this one, and the state at this one."""
        lead, lag = self._moved(0, bar + 1), self._moved(1, max(bar + 1 - self._length, 0))
        return (lead[0] - lag[0]) + (lead[1] - lag[1]), lead

    def _moved(self, which: int, stop: int) -> Array:
        state = self._states[which]
        if stop < self._stops[which]:
            state[:], self._stops[which] = self._first, 0
        self._add(self._stops[which], stop, state)
        self._stops[which] = stop
        return state


@njit(cache=True, nogil=True, inline="always")
def _two_sum(total: float, term: float) -> tuple[float, float]:
    """The rounded sum, and exactly what the rounding lost."""
    rounded = total + term
    part = rounded - total
    return rounded, (total - (rounded - part)) + (term - part)


@njit(cache=True, nogil=True)
def add_prices(returns: Array, start: int, stop: int, state: Array) -> None:
    """Adds each bar's opening price, which is the close before. `state[2]` is the last close."""
    total, lost, price = state[0], state[1], state[2]
    for t in range(start, stop):
        for i in range(len(price)):
            total[i], error = _two_sum(total[i], price[i])
            lost[i] += error
            value = returns[t, i]
            price[i] *= 1.0 + value if value == value else 1.0


@njit(cache=True, nogil=True)
def add_moments(
    returns: Array, market: Array, holidays: Positions, start: int, stop: int, state: Array
) -> None:
    """Adds 1, r, r², m, m² and rm, over the bars on which the asset and the market have returns.

    The market's return also covers its `holidays` just before, so the asset's is made to as well.
    """
    terms = np.empty((6, returns.shape[1]))
    for t in range(start, stop):
        m = market[t]
        if m != m:
            continue
        for i in range(returns.shape[1]):
            seen = 1.0 if returns[t, i] == returns[t, i] else 0.0
            r = returns[t, i] if seen else 0.0
            for before in range(t - holidays[t], t if seen else 0):
                if returns[before, i] == returns[before, i]:
                    r += returns[before, i] * (1 + r)
            terms[0, i], terms[1, i], terms[2, i] = seen, r, r * r
            terms[3, i], terms[4, i], terms[5, i] = seen * m, seen * m * m, r * m
        for k in range(6):
            for i in range(returns.shape[1]):
                state[0, k, i], error = _two_sum(state[0, k, i], terms[k, i])
                state[1, k, i] += error
