"""The simulated account through time: marks, trades when they fall due, and a row for each bar."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...optimizers import Costs
from ...optimizers.internal import Array, Positions
from ...strategies.internal import Calibration, Market, Settings
from .._errors import BacktestError
from .ledger import Ledger, Mask
from .recorder import Recorder


class PendingTrade(NamedTuple):
    """`universe` is what the equal-weight benchmark buys, even if the strategy does not trade."""

    bar: int
    targets: Array | None
    kept: Mask | None
    universe: Positions
    raw_forecast: float


class Account:
    """The current bar's row stays open, since a decision with no lag may still trade on it."""

    # With the two ledgers and the pending trades, these are the whole state.
    STATE = (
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
        self, settings: Settings, market: Market, recorder: Recorder, calibration: Calibration
    ) -> None:
        self._market, self._recorder, self._calibration = market, recorder, calibration
        self._costs = settings.costs.for_market(market)
        size, rules = len(market.panel.assets), settings.data
        delisting = (rules.delist_after, rules.delisting_return)
        self.ledger = Ledger(size, settings.capital, self._costs, *delisting)
        self.equal_weight = Ledger(size, 1.0, Costs(), *delisting)
        self.pending: deque[PendingTrade] = deque()
        self.bar = -1
        self.invested = False
        self.raw_forecast = math.nan
        self._open_row()

    def weights(self) -> Array | None:
        """What a new decision starts from: the holdings, once the pending trades are made."""
        weights = self.ledger.holdings / self.ledger.value if self.invested else None
        for _, targets, kept, _, _ in self.pending:
            if targets is not None and kept is not None and weights is not None:
                traded = np.abs(targets) * ~kept
                spill = (targets - weights)[kept].sum() / (traded.sum() or 1.0)
                weights = np.where(kept, weights, targets + spill * traded)
            elif targets is not None:
                weights = targets
        return weights

    def advance(self, bar: int) -> None:
        while self.bar < bar:
            self.close_row()
            self.bar += 1
            if self.invested:
                self._mark()
            self._trade_if_due()

    def place(self, trade: PendingTrade) -> None:
        self.pending.append(trade)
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
            benchmark = self.equal_weight.value / start - 1 if start > 0 else math.nan
        self._recorder.bar(
            self.bar,
            ledger.value / self.opening_value - 1,
            ledger.value,
            self.cost,
            self.traded,
            ledger.cash,
            self.interest,
            0.0 if first else market.cash_rates[self.bar - 1],
            0.0 if first else benchmark,
        )
        self._open_row()

    def _open_row(self) -> None:
        self.opening_value, self.opening_benchmark = self.ledger.value, self.equal_weight.value
        self.cost = self.traded = self.interest = 0.0

    def _mark(self) -> None:
        market, ledger = self._market, self.ledger
        returns = market.panel.returns[self.bar]
        self.interest, self.cost = ledger.accrue(
            float(market.cash_rates[self.bar - 1]), self._costs.borrow / market.periods_per_year
        )
        for event in ledger.mark(returns):
            self._recorder.event(self.bar, *event)
        self.equal_weight.mark(returns)
        self._require_value("losses", "reduce leverage, or check that day's prices")
        gain = ledger.value - self.opening_value - self.interest + self.cost
        self._calibration.observe(gain / self.opening_value, self.raw_forecast)

    def _trade_if_due(self) -> None:
        if not self.pending or self.pending[0].bar != self.bar:
            return
        _, targets, kept, universe, raw_forecast = self.pending.popleft()
        returns = self._market.panel.returns[self.bar]
        if targets is not None:
            self._trade(targets, kept, returns)
        if self.invested and len(universe) and self._market.benchmark is None:
            equal = np.zeros(len(returns))
            equal[universe] = 1 / len(universe)
            self.equal_weight.trade(equal, returns)
        if not math.isnan(raw_forecast):
            self.raw_forecast = raw_forecast

    def _trade(self, targets: Array, kept: Mask | None, returns: Array) -> None:
        impact = None
        if self._costs.impact:
            wanted = ((targets != 0) | (self.ledger.holdings != 0)) & (returns > -1)
            impact = self._costs.impact * self._market.illiquidity(self.bar, wanted)
        assets, values, costs, total = self.ledger.trade(targets, returns, impact, kept)
        self._require_value("trading costs", "raise capital, or lower the costs")
        self._recorder.trades(self.bar, assets, values, costs)
        self.invested = True
        self.cost += total
        self.traded += float(np.abs(values).sum())
        if not returns[targets.nonzero()[0]].min(initial=0.0) > -1:
            for asset in np.flatnonzero((targets != 0) & ~(returns > -1)).tolist():
                detail = f"no price to trade to its target of {targets[asset]:.2%}"
                self._recorder.event(self.bar, asset, "untraded", detail)

    def _require_value(self, cause: str, remedy: str) -> None:
        if not 0 < self.ledger.value < math.inf:
            day, warnings = self._market.day(self.bar), self._market.warnings
            hint = f". The data has a warning: {warnings[0]}" if warnings else ""
            raise BacktestError(
                f"{cause} took the portfolio's whole value on {day}; {remedy}{hint}"
            )
