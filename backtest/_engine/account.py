"""The simulated account through time: marks, trades when they fall due, and a row for each bar."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from ...optimizers.internal import Array, Positions
from ...strategies.internal import Market, Policy, Settings
from .._errors import BacktestError
from .costs import Mask, Tariff, Tariffs
from .ledger import Ledger
from .recorder import Recorder
from .sizing import weights_after


class PendingTrade(NamedTuple):
    """`universe` is what the equal-weight benchmark buys, even if the strategy does not trade."""

    bar: int
    targets: Array | None
    kept: Mask | None
    universe: Positions
    raw_forecast: float

    def state(self, market: Market) -> dict[str, Any]:
        assets = market.panel.assets
        return {
            "bar": self.bar,
            "targets": None if self.targets is None else market.by_name(self.targets),
            "kept": None if self.kept is None else assets[self.kept].tolist(),
            "universe": assets[self.universe].tolist(),
            "raw_forecast": _plain(self.raw_forecast),
        }

    @classmethod
    def restored(cls, state: dict[str, Any], market: Market) -> "PendingTrade":
        assets = market.panel.assets
        return cls(
            bar=state["bar"],
            targets=None if state["targets"] is None else market.by_column(state["targets"]),
            kept=None if state.get("kept") is None else assets.isin(state["kept"]),
            universe=assets.get_indexer(state["universe"]),
            raw_forecast=_number(state.get("raw_forecast")),
        )


class Account:
    """The current bar's row stays open, since a decision with no lag may still trade on it."""

    # With the two ledgers and the pending trades, these are the whole state.
    _NUMBERS = (
        "bar",
        "invested",
        "raw_forecast",
        "opening_value",
        "opening_benchmark",
        "cost",
        "traded",
        "interest",
    )

    def __init__(
        self, settings: Settings, market: Market, recorder: Recorder, policy: Policy
    ) -> None:
        self._market, self._recorder, self._policy = market, recorder, policy
        size, rules = len(market.panel.assets), settings.data
        self._tariffs, self._free = Tariffs(settings, market), Tariff.free(size)
        self._borrow = settings.costs.borrow
        self.ledger = Ledger(size, settings.capital, rules)
        self._equal_weight = Ledger(size, 1.0, rules)
        self._pending: deque[PendingTrade] = deque()
        self.bar = -1
        self.invested = False
        self.raw_forecast = math.nan
        self._open_row()

    def weights(self) -> Array | None:
        """What a new decision starts from: the holdings, once the pending trades are made."""
        weights = self.ledger.holdings / self.ledger.value if self.invested else None
        for trade in self._pending:
            if trade.targets is not None and weights is not None:
                weights = weights_after(weights, trade.targets, trade.kept)
            elif trade.targets is not None:
                weights = trade.targets
        return weights

    def advance(self, bar: int) -> None:
        while self.bar < bar:
            self.close_row()
            self.bar += 1
            if self.invested:
                self._mark()
            self._trade_if_due()

    def place(self, trade: PendingTrade) -> None:
        self._pending.append(trade)
        self._trade_if_due()

    def close_row(self) -> None:
        if not self.invested:
            return
        market, ledger = self._market, self.ledger
        first = self._recorder.rows["returns"] == 0
        if market.benchmark is not None:
            benchmark = market.benchmark[self.bar]
        else:
            start = self.opening_benchmark
            benchmark = self._equal_weight.value / start - 1 if start > 0 else math.nan
        row = {
            "date": self.bar,
            "return": ledger.value / self.opening_value - 1,
            "nav": ledger.value,
            "cost": self.cost,
            "traded": self.traded,
            "cash": ledger.cash,
            "interest": self.interest,
            "cash_return": 0.0 if first else market.cash_rates[self.bar - 1],
            "benchmark": 0.0 if first else benchmark,
        }
        self._recorder.add("returns", row)
        self._open_row()

    def state(self) -> dict[str, Any]:
        market = self._market
        return {
            **{name: _plain(getattr(self, name)) for name in self._NUMBERS},
            "ledger": self.ledger.state(market),
            "equal_weight": self._equal_weight.state(market),
            "pending": [trade.state(market) for trade in self._pending],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """A key that a later release added is missing from older states, and keeps its default."""
        for name in state.keys() & self._NUMBERS:
            setattr(self, name, _number(state[name]))
        self.ledger.restore(state["ledger"], self._market)
        self._equal_weight.restore(state["equal_weight"], self._market)
        self._pending.extend(PendingTrade.restored(one, self._market) for one in state["pending"])

    def _open_row(self) -> None:
        self.opening_value, self.opening_benchmark = self.ledger.value, self._equal_weight.value
        self.cost = self.traded = self.interest = 0.0

    def _mark(self) -> None:
        market, ledger = self._market, self.ledger
        returns = market.panel.returns[self.bar]
        self.interest, self.cost = ledger.accrue(
            float(market.cash_rates[self.bar - 1]), self._borrow / market.periods_per_year
        )
        for event in ledger.mark(returns):
            self._recorder.event(self.bar, event.asset, event.kind, event.detail)
        self._equal_weight.mark(returns)
        if not 0 < ledger.value < math.inf:
            raise self._ruined("losses", "reduce leverage, or check that day's prices")
        gain = ledger.value - self.opening_value - self.interest + self.cost
        self._policy.observe(gain / self.opening_value, self.raw_forecast)

    def _trade_if_due(self) -> None:
        if not self._pending or self._pending[0].bar != self.bar:
            return
        trade = self._pending.popleft()
        returns = self._market.panel.returns[self.bar]
        if trade.targets is not None:
            self._trade(trade.targets, trade.kept, returns)
        if self.invested and len(trade.universe) and self._market.benchmark is None:
            equal = np.zeros(len(returns))
            equal[trade.universe] = 1 / len(trade.universe)
            self._equal_weight.trade(equal, returns, self._free)
        if not math.isnan(trade.raw_forecast):
            self.raw_forecast = trade.raw_forecast

    def _trade(self, targets: Array, kept: Mask | None, returns: Array) -> None:
        tariff = self._tariffs.at(self.bar, self.ledger.holdings, targets)
        fills = self.ledger.trade(targets, returns, tariff, kept)
        if fills is None or not self.ledger.value > 0:
            raise self._ruined("trading costs", "raise capital, or lower the costs")
        row = {"date": self.bar, "asset": fills.assets, "value": fills.values, "cost": fills.costs}
        self._recorder.add("trades", row, len(fills.assets))
        self.invested = True
        self.cost += fills.total_cost
        self.traded += fills.total_value
        if not returns[targets.nonzero()[0]].min(initial=0.0) > -1:
            for asset in np.flatnonzero((targets != 0) & ~(returns > -1)).tolist():
                detail = f"no price to trade to its target of {targets[asset]:.2%}"
                self._recorder.event(self.bar, asset, "untraded", detail)

    def _ruined(self, cause: str, remedy: str) -> BacktestError:
        day, warnings = self._market.day(self.bar), self._market.warnings
        hint = f". The data has a warning: {warnings[0]}" if warnings else ""
        return BacktestError(f"{cause} took the portfolio's whole value on {day}; {remedy}{hint}")


def _plain(value: float) -> float | None:
    """JSON has no NaN."""
    return None if math.isnan(value) else value


def _number(value: float | None) -> float:
    return math.nan if value is None else value
