"""The simulated account through time: marks, trades when they fall due, and a row for each bar."""

import math
from collections import deque
from typing import Any

import numpy as np

from ...optimizers.internal import Array, Positions, listed
from ...strategies.internal import Market, Policy, Settings, Status
from .._errors import BacktestError
from .benchmark import Benchmark
from .costs import Tariffs
from .ledger import Fills, Gap, Ledger
from .pending import PendingTrade, as_json_value, as_number
from .recorder import Recorder
from .sizing import weights_after


class Account:
    """The current bar's row stays open, since a decision with no lag may still trade on it."""

    # With the ledger, the benchmark and the pending trades, these are the whole state.
    _NUMBERS = ("bar", "invested", "raw_forecast", "opening_value", "cost", "traded", "interest")

    def __init__(
        self, settings: Settings, market: Market, recorder: Recorder, policy: Policy
    ) -> None:
        self._market, self._recorder, self._policy = market, recorder, policy
        self._tariffs, self._borrow = Tariffs(settings, market), settings.costs.borrow
        self._delist_after = settings.data.delist_after
        self._delisting_returns = np.full(len(market.panel.assets), settings.data.delisting_return)
        self._delisting_bars = market.delisting_bars()
        rules = (self._delist_after, self._delisting_returns)
        self.ledger = Ledger(settings.capital, *rules)
        self._benchmark = Benchmark(market, Ledger(1.0, *rules), recorder)
        self._pending: deque[PendingTrade] = deque()
        self.bar = -1
        self.invested = False
        self.raw_forecast = math.nan
        self._open_row()

    def present(self) -> tuple[Array | None, float]:
        """The weights that are held, once what has been begun is finished, and the value."""
        weights = self.ledger.holdings / self.ledger.value if self.invested else None
        if weights is not None and self.ledger.unfinished is not None:
            weights = self.ledger.unfinished.targets(weights)
        return weights, self.ledger.value

    def weights(self) -> Array | None:
        """What a new decision starts from: the holdings, once the pending trades are made."""
        weights, _ = self.present()
        for trade in self._pending:
            if trade.targets is not None and weights is not None:
                weights = weights_after(weights, trade.targets, trade.kept)
            elif trade.targets is not None:
                weights = trade.targets
        return weights

    def advance(self, bar: int) -> None:
        """Move to a close. If a decision with no lag follows, it may still trade there."""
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
        self._finish_what_waited()
        ledger, first = self.ledger, self._recorder.rows["returns"] == 0
        benchmark = 0.0
        if first:
            self._benchmark.begin(self.bar)
        else:
            before_costs = (ledger.value + self.cost) / self.opening_value - 1
            benchmark = self._benchmark.close(self.bar, before_costs)
        row = {
            "date": self.bar,
            "return": ledger.value / self.opening_value - 1,
            "nav": ledger.value,
            "cost": self.cost,
            "traded": self.traded,
            "cash": ledger.cash,
            "interest": self.interest,
            "cash_return": 0.0 if first else self._market.cash.earned[self.bar],
            "benchmark": benchmark,
        }
        self._recorder.add("returns", row)
        self._open_row()

    def state(self) -> dict[str, Any]:
        return {
            **{name: as_json_value(getattr(self, name)) for name in self._NUMBERS},
            **self._benchmark.state(),
            "delist_after": self._delist_after,
            "ledger": self.ledger.state(self._market),
            "pending": [trade.state(self._market) for trade in self._pending],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """A key that a later release added is missing from older states, and keeps its default."""
        # The settings cannot show this change, as the default depends on the data.
        if (was := state.get("delist_after", self._delist_after)) != self._delist_after:
            raise BacktestError(
                f"the run cannot be resumed: data.delist_after was {was} and is now "
                f"{self._delist_after}. Undo that, or start again with --overwrite"
            )
        for name in state.keys() & self._NUMBERS:
            setattr(self, name, as_number(state[name]))
        self.ledger.restore(state["ledger"], self._market)
        self._benchmark.restore(state)
        self._pending.extend(PendingTrade.restored(one, self._market) for one in state["pending"])

    def _open_row(self) -> None:
        self.opening_value = self.ledger.value
        self.cost = self.traded = self.interest = 0.0

    def _mark(self) -> None:
        ledger, cash, bar = self.ledger, self._market.cash, self.bar
        returns = self._market.panel.returns[bar]
        self.interest, self.cost = ledger.accrue(
            float(cash.earned[bar]), self._borrow and self._borrow * float(cash.years[bar])
        )
        if self._market.panel.reading.delistings:
            # Both ledgers share this array. Nothing is assumed on top of the data's own return.
            self._delisting_returns[self._delisting_bars <= bar] = 0.0
        for gap in ledger.mark(returns):
            self._recorder.event(bar, gap.asset, gap.kind, self._describe(gap))
        self._benchmark.mark(returns)
        if not 0 < ledger.value < math.inf:
            raise self._ruined("losses", "reduce leverage, or check that day's prices")
        gain = ledger.value - self.opening_value - self.interest + self.cost
        self._policy.observe(gain / self.opening_value, self.raw_forecast)

    def _trade_if_due(self) -> None:
        if not self._pending or self._pending[0].bar != self.bar:
            return
        trade = self._pending.popleft()
        returns, row = self._market.panel.returns[self.bar], trade.row
        if trade.targets is not None:
            fills = self._trade(trade, trade.targets, returns)
            if row is not None and (len(fills.shut) or len(fills.small)):
                row = self._with_shortfall(row, fills)
        if row is not None:
            self._recorder.add("rebalances", row)
        if self.invested:
            self._benchmark.trade(trade.universe, returns)
        if not math.isnan(trade.raw_forecast):
            self.raw_forecast = trade.raw_forecast

    def _trade(self, trade: PendingTrade, targets: Array, returns: Array) -> Fills:
        ledger, earlier = self.ledger, self.ledger.unfinished
        targets, kept = self._policy.at_trade(self.bar, targets, trade.kept, self.present)
        if kept is not None and earlier is not None:  # what is still under way must go on
            kept = kept & ~earlier.waiting & (earlier.weights == 0)
        tariff = self._tariffs.at(self.bar, ledger.holdings, targets)
        fills = self._book(ledger.trade(targets, returns, tariff, kept))
        if not self.invested and len(fills.small) and not len(fills.assets):
            raise self._ruined("trading costs", "raise capital, or lower the costs")
        self.invested = True
        for asset in fills.shut.tolist():
            if earlier is None or not earlier.waiting[asset]:
                detail = f"no price to trade to its target of {targets[asset]:.2%}; the trade waits"
                self._recorder.event(self.bar, asset, "delayed", detail)
        if earlier is not None:
            for asset in np.flatnonzero(earlier.waiting & ~(returns > -1)).tolist():
                if asset not in fills.shut:
                    detail = f"no price came to trade to its target of {earlier.weights[asset]:.2%}"
                    self._recorder.event(self.bar, asset, "untraded", detail)
        return fills

    def _finish_what_waited(self) -> None:
        """Last of all on a bar, since a new trade on it takes the place of the unfinished one."""
        ledger, returns = self.ledger, self._market.panel.returns[self.bar]
        if ledger.unfinished is not None and ledger.can_go_on(returns):
            tariff = self._tariffs.at(self.bar, ledger.holdings, ledger.unfinished.weights)
            self._book(ledger.go_on(returns, tariff))
        self._benchmark.trade(None, returns)

    def _book(self, fills: Fills | None) -> Fills:
        if fills is None or not self.ledger.value > 0:
            raise self._ruined("trading costs", "raise capital, or lower the costs")
        row = {"date": self.bar, "asset": fills.assets, "value": fills.values, "cost": fills.costs}
        self._recorder.add("trades", row, len(fills.assets))
        self.cost += fills.total_cost
        self.traded += fills.total_value
        return fills

    def _with_shortfall(self, row: dict[str, Any], fills: Fills) -> dict[str, Any]:
        """A rebalance's row, saying which of its trades were not made on its date."""
        shortfalls: list[tuple[Status, Positions, str]] = [
            (Status.DELAYED, fills.shut, "the trade waits for a price of"),
            (Status.BELOW_FEE, fills.small, "the trade would cost more than its value for"),
        ]
        for status, assets, words in shortfalls:
            if len(assets):
                detail = f"{words} {listed(self._market.panel.assets[assets])}"
                row = row | {
                    "status": status if row["status"] == Status.OK else row["status"],
                    "detail": "; ".join(filter(None, (row["detail"], detail))),
                }
        return row

    def _describe(self, gap: Gap) -> str:
        returns = self._market.panel.returns[: self.bar + 1, gap.asset]
        assumed = self._delisting_returns[gap.asset]
        if gap.kind == "halt":
            return "held without a price; it keeps its last value"
        if gap.kind == "resumed":
            return f"priced again; the whole move of {returns[-1]:+.2%} is booked"
        if gap.kind == "delisting":
            return (
                f"no price for {self._delist_after} bars; turned into cash at its last value, "
                f"with a return of {assumed:+.2%}"
            )
        missed = int(np.isnan(returns[-2::-1]).argmin())
        escaped = gap.value * (returns[-1] - assumed) / self.opening_value
        return (
            f"priced again after {missed} bars, with a move of {returns[-1]:+.1%}. It had been "
            f"turned into cash, so the portfolio escaped a return of {escaped:+.1%}; "
            f"data.delist_after = {missed + 1} books it"
        )

    def _ruined(self, cause: str, remedy: str) -> BacktestError:
        day, warnings = self._market.day(self.bar), self._market.warnings
        hint = f". The data has a warning: {warnings[0]}" if warnings else ""
        return BacktestError(f"{cause} took the portfolio's whole value on {day}; {remedy}{hint}")
