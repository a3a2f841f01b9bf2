"""Which assets a decision may hold, judged from the past alone."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...optimizers.internal import Array
from .._schema.window import WindowSection

ELIGIBLE, ABSENT, NO_PRICE, SHORT_HISTORY, STALE, NOT_A_MEMBER = range(6)
REASONS = {
    NO_PRICE: "no price on the decision date",
    SHORT_HISTORY: "too little history in the window",
    STALE: "the price does not move",
    NOT_A_MEMBER: "not a member",
}


class Screen:
    """Running counts over the window, so that a new bar costs one pass over the assets."""

    def __init__(self, window: WindowSection, n_assets: int) -> None:
        self._rules = (window.required_history, window.min_moving, window.max_stale)
        self._counts = np.zeros((3, n_assets), np.int64)
        self._last = np.full(n_assets, np.nan)
        self._start = self._stop = 0

    def verdicts(self, past: Array, start: int) -> NDArray[np.int8]:
        """A code for each asset, for the window from `start` to the last row of `past`."""
        slide_counts(past, self._start, start, self._stop, self._counts, self._last)
        self._start, self._stop = start, len(past)
        return judge(past[-1], self._counts, *self._rules)


@njit(cache=True, nogil=True)
def slide_counts(
    past: Array, old_start: int, start: int, old_stop: int, counts: NDArray[np.int64], last: Array
) -> None:
    """Update the observed and the non-zero returns in the window, and the run of equal ones."""
    observed, moving, run = counts[0], counts[1], counts[2]
    for t in range(old_stop, len(past)):
        for i in range(len(last)):
            value = past[t, i]
            if value == value:
                observed[i] += 1
                moving[i] += value != 0.0
                run[i] = run[i] + 1 if abs(value - last[i]) < 1e-12 else 1
                last[i] = value
    for t in range(old_start, start):
        for i in range(len(last)):
            observed[i] -= past[t, i] == past[t, i]
            moving[i] -= abs(past[t, i]) > 0.0


@njit(cache=True, nogil=True)
def judge(
    today: Array, counts: NDArray[np.int64], min_history: int, min_moving: float, max_stale: int
) -> NDArray[np.int8]:
    verdicts = np.zeros(len(today), np.int8)
    for i in range(len(today)):
        observed, moving, run = counts[0, i], counts[1, i], counts[2, i]
        if observed == 0:
            verdicts[i] = ABSENT
        elif not today[i] > -1.0:
            verdicts[i] = NO_PRICE
        elif observed < min_history:
            verdicts[i] = SHORT_HISTORY
        elif (
            run >= observed
            or moving < min_moving * observed
            or (today[i] == 0.0 and run >= max_stale)
        ):
            verdicts[i] = STALE
    return verdicts
