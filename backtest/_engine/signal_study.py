"""How well each signal's scores ranked the returns that followed them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...optimizers.internal import Array
from ...strategies.internal import Market, ranks
from .._store.tables import QUANTILES
from .recorder import Recorder


class SignalStudy:
    """Scores are judged from the close of their trade to that of the next, so after the lag."""

    def __init__(self, market: Market, recorder: Recorder, lag: int) -> None:
        self._market, self._recorder, self._lag = market, recorder, lag
        self._open: dict[str, tuple[int, Array]] = {}

    def add(self, bar: int, scores: Mapping[str, Array]) -> None:
        for name, values in scores.items():
            if name in self._open:
                self._judge(name, bar + self._lag)
            self._open[name] = bar, values

    def finish(self) -> None:
        for name in self._open:
            self._judge(name, len(self._market.panel.dates) - 1)

    def state(self) -> dict[str, Any]:
        state = {}
        for name, (bar, scores) in self._open.items():
            scored = ~np.isnan(scores)
            assets = self._market.panel.assets[scored].tolist()
            state[name] = bar, dict(zip(assets, scores[scored].tolist(), strict=True))
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, (bar, scores) in state.items():
            self._open[name] = bar, self._market.by_column(scores, math.nan)

    def _judge(self, name: str, end: int) -> None:
        bar, scores = self._open[name]
        returns = self._market.panel.returns[bar + self._lag + 1 : end + 1]
        later = _compounded(returns)
        if not (count := int((known := ~np.isnan(scores + later)).sum())):
            return
        later, places = later[known], ranks(scores[known])
        # Equal scores share a rank, and so a quantile.
        quantiles = ((places + 0.5) * (len(QUANTILES) / count)).astype(np.int64)
        sizes, sums = (np.bincount(quantiles, x, len(QUANTILES)) for x in (None, later))
        first, second = places - (count - 1) / 2, ranks(later) - (count - 1) / 2
        spread = math.sqrt((first @ first) * (second @ second))
        row = {
            "decision_date": bar,
            "trade_date": bar + self._lag,
            "end_date": end,
            "signal": name,
            "scored": count,
            "rank_correlation": first @ second / spread if spread else None,
        }
        means = sums / np.where(sizes > 0, sizes, np.nan)
        self._recorder.add("signals", row | dict(zip(QUANTILES, means.tolist(), strict=True)))


def _compounded(returns: Array) -> Array:
    """Over a gap the last price stands. NaN for an asset that has no price at all."""
    if not len(returns):
        return np.full(returns.shape[1], np.nan)
    growth = (1 + returns).prod(axis=0)
    gappy = np.isnan(growth).nonzero()[0]
    missing = np.isnan(parts := returns[:, gappy])
    growth[gappy] = np.where(missing.all(axis=0), np.nan, (1 + parts).prod(axis=0, where=~missing))
    return np.asarray(growth - 1)
