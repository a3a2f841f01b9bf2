"""What a run is compared with: the user's series, or else equal weights in the same assets."""

import math
from typing import Any

import numpy as np

from ...optimizers.internal import Array, Positions
from ...strategies.internal import Market
from .costs import Tariff
from .ledger import Ledger
from .recorder import Recorder

# A benchmark that is shut for longer than this many bars is not on holiday.
_LONGEST_HOLIDAY = 7


class Benchmark:
    """`ledger` holds the equal weights, without costs or interest."""

    def __init__(self, market: Market, ledger: Ledger, recorder: Recorder) -> None:
        self._market, self._given, self._recorder = market, market.benchmark, recorder
        self._ledger, self._opening = ledger, ledger.value
        self._free = Tariff.free(len(market.panel.assets))
        self._start = -1

    def mark(self, returns: Array) -> None:
        if self._given is None:
            self._ledger.mark(returns)

    def trade(self, universe: Positions | None, returns: Array) -> None:
        """Without a `universe`, only what waited for a price is traded."""
        if self._given is not None:
            return
        if universe is not None and len(universe):
            equal = np.zeros(len(returns))
            equal[universe] = 1 / len(universe)
            self._ledger.trade(equal, returns, self._free)
        elif self._ledger.can_go_on(returns):
            self._ledger.go_on(returns, self._free)

    def begin(self, bar: int) -> None:
        self._start, self._opening = bar, self._ledger.value

    def close(self, bar: int, own_return: float) -> float:
        """Its return over the bar. `own_return` is the strategy's, before costs."""
        if self._given is None:
            opening, self._opening = self._opening, self._ledger.value
            return self._ledger.value / opening - 1 if opening > 0 else math.nan
        if self._start < 0 or not np.isnan(self._given[self._start]):
            return float(self._given[bar])
        return self._after_a_shut_start(bar, own_return)

    def state(self) -> dict[str, Any]:
        return {
            "equal_weight": self._ledger.state(self._market),
            "opening_benchmark": self._opening,
            "benchmark_start": self._start,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._ledger.restore(state["equal_weight"], self._market)
        self._opening, self._start = state["opening_benchmark"], state.get("benchmark_start", -1)

    def _after_a_shut_start(self, bar: int, own_return: float) -> float:
        """The benchmark had no close at the first trade, so its next return began before the run.

        How much of that return came later cannot be known. Over a holiday the benchmark is given
        the strategy's own, so that neither gains on the other. A longer gap is left empty.
        """
        assert self._given is not None
        known = np.flatnonzero(~np.isnan(self._given[: self._start]))
        if not len(known):  # the file begins later, and so does its first return
            self._start = -1
            return float(self._given[bar])
        is_holiday = bar - known[-1] <= _LONGEST_HOLIDAY
        if not np.isnan(self._given[bar]):
            self._start = -1
            if is_holiday:
                detail = "no close at the first trade; it is level with the strategy until this one"
                self._recorder.event(bar, None, "benchmark", detail)
        return own_return if is_holiday else math.nan
