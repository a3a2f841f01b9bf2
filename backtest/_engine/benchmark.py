"""What a run is compared with: the user's series, or else equal weights in the same assets."""

import math
from typing import Any

import numpy as np

from ...optimizers.internal import Array, Positions
from ...strategies.internal import DataSection, Market
from .kernels.tariff import Tariff
from .ledger import Ledger, Terms
from .recorder import Recorder

# A benchmark that is shut for longer than this many bars is not on holiday.
_LONGEST_HOLIDAY = 7


class Benchmark:
    """A ledger of its own holds the equal weights, without costs, interest or withholding.

    Its returns do not depend on how much it holds, so the flows are added when it is measured.
    """

    def __init__(self, market: Market, data: DataSection, recorder: Recorder) -> None:
        self._market, self._given, self._recorder = market, market.benchmark, recorder
        self._ledger = Ledger(1.0, Terms.of(market, data), np.zeros_like(recorder.bars))
        self._returns = recorder.bars["benchmark"]
        self._free = Tariff.free(len(market.panel.assets))
        self._start = -1

    @property
    def started_shut(self) -> bool:
        """While it is true, `close` must be called on every bar."""
        return self._given is not None and self._start >= 0 and math.isnan(self._given[self._start])

    def carry(self, start: int, stop: int) -> None:
        """Move to the close of `stop`, and record its returns on the bars before that."""
        ledger, between = self._ledger, slice(start + 1, stop)
        if self._given is not None:
            self._returns[between] = self._given[between]
            return
        bar, _ = ledger.carry(start, stop)
        while bar < stop:
            self.trade(None, ledger.terms.returns[bar])
            bar, _ = ledger.carry(bar, stop)
        if stop > start + 1:
            self._returns[between] = ledger.rows["return"][between]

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
        self._start = bar

    def close(self, bar: int, own_return: float) -> float:
        """Its return over the bar. `own_return` is the strategy's, before costs."""
        if self._given is None:
            ledger = self._ledger
            return ledger.value / ledger.opening - 1 if ledger.opening > 0 else math.nan
        if not self.started_shut:
            return float(self._given[bar])
        return self._after_a_shut_start(bar, own_return)

    def state(self) -> dict[str, Any]:
        return {
            "equal_weight": self._ledger.state(self._market),
            "opening_benchmark": self._ledger.opening,
            "benchmark_start": self._start,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._ledger.restore(state["equal_weight"], self._market)
        self._ledger.opening = state["opening_benchmark"]
        self._start = state.get("benchmark_start", -1)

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
