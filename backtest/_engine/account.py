"""The simulated account through time: marks, trades when they fall due, and a row for each bar."""

import math
from collections import deque
from typing import Any

import numpy as np

from ...optimizers.internal import Array
from ...strategies.internal import Market, Policy, Settings, Status
from .._errors import BacktestError
from .benchmark import Benchmark
from .costs import Tariffs
from .flows import Flows
from .kernels.positions import note_close
from .kernels.sizing import weights_after
from .kernels.tariff import Tariff, trade_costs
from .ledger import Fills
from .notices import describe_gap, with_shortfall
from .opening import open_ledger
from .pending import PendingTrade, as_json_value, as_number
from .recorder import Recorder
from .unsettled import Unsettled

# A share of the value. Ten withdrawals of a tenth empty an account, whatever rounding leaves.
_NOTHING_LEFT = 1e-12


class _RanOut(Exception):
    """What withdrawals have left cannot pay for a trade."""


class Account:
    """The current bar's row stays open, since a decision with no lag may still trade on it.

    On one bar: interest and fees, returns, flows, a rebalance, and last the trades that waited or
    that a flow calls for. An account that is `depleted` stays at the bar on which it ran out.
    """

    # With the ledger, the benchmark, the pending trades and the flows, these are the whole state.
    _NUMBERS = ("bar", "invested", "raw_forecast", "first_bar", "paid_bar", "depleted")
    _OF_ROW = ("return", "cost", "traded", "interest", "flow", "income")
    _SIDES = ("long_return", "short_return")

    def __init__(
        self, settings: Settings, market: Market, recorder: Recorder, policy: Policy
    ) -> None:
        self._settings, self._market = settings, market
        self._recorder, self._policy = recorder, policy
        self._tariffs, self._rows = Tariffs(settings, market), recorder.bars
        self._rows["cash_return"] = market.cash.earned
        # An entry of a column is read many times faster than a field of a record.
        self._column = {name: self._rows[name] for name in self._rows.dtype.fields or ()}
        self.ledger = open_ledger(settings, market, self._rows, lambda: self.bar)
        self._benchmark = Benchmark(market, settings.data, recorder)
        self._pending: deque[PendingTrade] = deque()
        self._flows: Flows | None = None
        # In a blend, the other assets may be another sleeve's.
        self._unsettled = Unsettled(self.ledger, hands_over=not settings.blend)
        self.bar = self.first_bar = self.paid_bar = -1
        self.invested = self.depleted = self._is_closed = False
        self.raw_forecast = math.nan

    def present(self) -> tuple[Array | None, float]:
        """The weights that are held, once what has been begun is finished, and the value."""
        weights = self.ledger.holdings / self.ledger.value if self.invested else None
        if weights is not None and self._unsettled.is_under_way:
            weights += self._unsettled.free_changes(self._returns) / self.ledger.value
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
        while self.bar < bar and not self.depleted:
            self.close_row()
            stop = min(bar, self._pending[0].bar) if self._pending else bar
            if not self.invested:
                self.bar = stop
            elif not self.depleted:
                self._carry(stop)
            self._trade_if_due()

    def pay_flows(self) -> None:
        """Pay those of this bar, unless that is done. Call it before a decision.

        `advance` leaves them unpaid where it can, because a checkpoint must come first: one more
        row of data can turn the last bar into the end of a month.
        """
        if self._flows is None or self.paid_bar == self.bar:
            return
        ledger, self.paid_bar = self.ledger, self.bar
        if not (amount := self._flows.due(self.bar, ledger.value)):
            return
        if amount < 0 and self._runs_out(-amount):
            self._deplete(f"{-amount:,.2f}")
            return
        self._policy.follow(self.bar, self.present)
        self._policy.pay_in(amount)
        ledger.pay_in(amount)
        self._column["flow"][self.bar] += amount
        self._unsettled.add(amount)

    def place(self, trade: PendingTrade) -> None:
        self._pending.append(trade)
        self._trade_if_due()

    def close_row(self) -> None:
        ledger, bar = self.ledger, self.bar
        if not self.invested or self._is_closed:
            return
        self.pay_flows()
        try:
            if not self.depleted:
                self._finish_what_waited()
        except _RanOut:
            self._deplete("for a trade")
        column = self._column
        flow, marked = column["flow"].item(bar), ledger.opening * (1 + column["return"].item(bar))
        if not self.depleted:
            # Costs are borne by a deposit as well, and by a withdrawal before it leaves.
            kept = marked * ledger.value / (marked + flow) if flow > 0 else ledger.value - flow
            column["return"][bar] = kept / ledger.opening - 1
        column["nav"][bar], column["cash"][bar] = ledger.value, ledger.cash
        if self._recorder.rows["returns"] == 0:
            self._benchmark.begin(bar)
            column["cash_return"][bar] = 0.0
        else:
            before_costs = (ledger.value - flow + column["cost"].item(bar)) / ledger.opening - 1
            column["benchmark"][bar] = self._benchmark.close(bar, before_costs)
        note_close(ledger.holdings, ledger.value, self._rows, bar, *self._recorder.sheet_for(1))
        self._recorder.close(bar, bar + 1)
        self._is_closed = True

    def finish(self) -> None:
        """Close the data's last bar. A longer run starts from before this."""
        self.advance(len(self._market.panel.dates) - 1)
        self.close_row()
        for name in self._flows.unused if self._flows else ():
            note = f"flows.{name} has no effect, as none of its dates falls within the run"
            self._recorder.event(self.bar, None, "flow", note)

    def state(self) -> dict[str, Any]:
        return {
            **{name: as_json_value(getattr(self, name)) for name in self._NUMBERS},
            **{
                name: as_json_value(float(self._rows[self.bar][name]))
                for name in self._OF_ROW + self._SIDES
            },
            **self._benchmark.state(),
            "opening_value": self.ledger.opening,
            "is_closed": self._is_closed,
            "delist_after": self.ledger.terms.delist_after,
            "ledger": self.ledger.state(self._market),
            "unsettled": self._flows and self._unsettled.state(self._market),
            "pending": [trade.state(self._market) for trade in self._pending],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """A key that a later release added is missing from older states, and keeps its default."""
        # The settings cannot show this change, as the default depends on the data.
        now = self.ledger.terms.delist_after
        if (was := state.get("delist_after", now)) != now:
            raise BacktestError(
                f"the run cannot be resumed: data.delist_after was {was} and is now {now}. "
                "Undo that, or start again with --overwrite"
            )
        for name in state.keys() & self._NUMBERS:
            setattr(self, name, as_number(state[name]))
        for name in state.keys() & self._OF_ROW:
            self._rows[self.bar][name] = state[name]
        for name in self._SIDES:
            self._rows[self.bar][name] = as_number(state.get(name))
        self.ledger.restore(state["ledger"], self._market)
        self.ledger.opening, self._is_closed = state["opening_value"], state.get("is_closed", False)
        self._benchmark.restore(state)
        self._pending.extend(PendingTrade.restored(one, self._market) for one in state["pending"])
        if state.get("unsettled"):
            self._flows = Flows(self._settings.flows, self._market, self.first_bar)
            self._unsettled.restore(state["unsettled"], self._market)

    @property
    def _returns(self) -> Array:
        """Those of this bar. An asset can be traded if it has one."""
        returns: Array = self.ledger.terms.returns[self.bar]
        return returns

    @property
    def _is_spent(self) -> bool:
        """Whether a withdrawal has left less than the fees of buying and selling every asset."""
        flows, value = self._flows if self.invested else None, self.ledger.value
        is_small = value < 2 * self._settings.costs.fee * len(self._returns)
        return is_small and flows is not None and flows.latest(self.bar, value) < 0

    def _carry(self, stop: int) -> None:
        """Move to the next bar, up to `stop`, on which there is something to do or to record."""
        ledger, start = self.ledger, self.bar
        if self._benchmark.started_shut:
            stop = start + 1
        elif self._flows is not None:
            stop = self._unsettled.next_chance(start, min(stop, self._flows.next_after(start)))
        self.bar, gaps = ledger.carry(start, stop, self._recorder.sheet_for(stop - start))
        for gap in gaps:
            self._recorder.event(self.bar, gap.asset, gap.kind, describe_gap(gap, self.bar, ledger))
        if not 0 < ledger.value < math.inf:
            raise self._ruined("losses", "reduce leverage, or check that day's prices")
        self._benchmark.carry(start, self.bar)
        self._recorder.close(start + 1, self.bar)
        self._is_closed = False
        for gain in self._column["gain"][start + 1 : self.bar + 1].tolist():
            self._policy.observe(gain, self.raw_forecast)
        for asset in [gap.asset for gap in gaps if gap.kind == "delisting"]:
            self._policy.write_off(self.bar, asset, ledger.terms.assumed_return(asset, self.bar))

    def _start_flows(self) -> None:
        self.first_bar = self.bar
        if self._settings.flows:
            self._flows = Flows(self._settings.flows, self._market, self.bar)
            for note in self._flows.notes:
                self._recorder.event(self.bar, None, "flow", note)
            if -(amount := self._flows.due(self.bar, 0.0)) >= self.ledger.value:
                raise BacktestError(
                    f"the flows take out {-amount:,.2f} by the first trade on "
                    f"{self._market.day(self.bar)}, which leaves nothing to invest; raise capital"
                )

    def _runs_out(self, amount: float) -> bool:
        """Whether a sale of everything would leave no more than `amount`."""
        holdings = self.ledger.holdings
        costs = trade_costs(self._tariffs.at(self.bar, holdings, holdings), holdings).sum()
        return bool(amount >= self.ledger.value * (1 - _NOTHING_LEFT) - costs)

    def _deplete(self, unpaid: str) -> None:
        """Sell everything, at its last price if it has none today, and pay out what that leaves."""
        ledger, row, nothing = self.ledger, self._rows[self.bar], np.zeros(len(self._returns))
        tariff, value = self._tariffs.at(self.bar, ledger.holdings, nothing), ledger.value
        # Fixed fees can be any share of the last few coins, so the return bears only the rest.
        rates = trade_costs(tariff._replace(fee=0.0), ledger.holdings).sum()
        lost = rates / max(value, np.abs(ledger.holdings).sum())
        row["return"] = (value * (1 - lost) - row["flow"]) / ledger.opening - 1
        if not ledger.can_pay(nothing, tariff):  # then the costs take all, and no more
            share = value / trade_costs(tariff, ledger.holdings).sum()
            tariff = Tariff(share * tariff.rates, share * tariff.impact, share * tariff.fee)
        self._record(ledger.change_to(nothing, tariff))
        left = max(ledger.value, 0.0)
        detail = f"the money ran out: {left:,.2f} was left to pay {unpaid}"
        self._recorder.event(self.bar, None, "depleted", detail)
        row["flow"] -= left
        ledger.cash = ledger.value = 0.0
        ledger.unfinished, self.depleted = None, True
        while self._pending:
            if (decided := self._pending.popleft().row) is not None:
                ended = {"status": Status.DEPLETED, "detail": "the money ran out before the trade"}
                self._recorder.add("rebalances", decided | ended)

    def _trade_if_due(self) -> None:
        if not self._pending or self._pending[0].bar != self.bar:
            return
        if not self.invested and self._pending[0].targets is not None:
            self._start_flows()
        self.pay_flows()
        if self.depleted:
            return
        trade = self._pending[0]
        returns, row = self._returns, trade.row
        if trade.targets is not None:
            try:
                fills = self._trade(trade, trade.targets, returns)
            except _RanOut:
                self._deplete("for a trade")
                return
            if row is not None and (len(fills.shut) or len(fills.small) or len(fills.unbought)):
                row = with_shortfall(row, fills, self._market)
        self._pending.popleft()
        if row is not None:
            self._recorder.add("rebalances", row)
        if self.invested:
            self._benchmark.trade(trade.universe, returns)
        if trade.targets is not None and self._is_far_from(trade.targets):
            self.raw_forecast = math.nan  # the returns to come say nothing of that forecast
        elif not math.isnan(trade.raw_forecast):
            self.raw_forecast = trade.raw_forecast

    def _is_far_from(self, targets: Array) -> bool:
        """Whether so much of a trade waits that the book is not the one that was decided on."""
        if (rest := self.ledger.unfinished) is None:
            return False
        present = self.ledger.holdings / self.ledger.value
        return bool(np.abs(rest.targets(present) - present).sum() > np.abs(targets).sum() / 2)

    def _trade(self, trade: PendingTrade, targets: Array, returns: Array) -> Fills:
        ledger, earlier = self.ledger, self.ledger.unfinished
        targets, kept = self._policy.at_trade(self.bar, targets, trade.kept, self.present)
        if kept is not None and earlier is not None:  # what is still under way must go on
            kept = kept & ~earlier.waiting & (earlier.weights == 0)
        tariff = self._tariffs.at(self.bar, ledger.holdings, targets)
        if kept is not None and self._unsettled.is_under_way:  # the flow is still to be traded
            kept = kept & (self._unsettled.free_changes(returns) == 0)
        fills = self._book(ledger.trade(targets, returns, tariff, kept))
        if self._flows is not None:
            self._unsettled.rebalanced(targets)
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
        ledger, unsettled, returns = self.ledger, self._unsettled, self._returns
        if ledger.unfinished is not None and unsettled.is_new:
            # The rebalance is still under way, so it is made again with the new value.
            tariff = self._tariffs.at(self.bar, ledger.holdings, unsettled.targets)
            self._book(ledger.trade(unsettled.living_targets(returns), returns, tariff))
            unsettled.rebalanced(unsettled.targets)
        elif ledger.unfinished is not None and ledger.can_go_on(returns):
            tariff = self._tariffs.at(self.bar, ledger.holdings, ledger.unfinished.weights)
            self._book(ledger.go_on(returns, tariff))
        if unsettled.is_due(returns):
            tariff = self._tariffs.at(self.bar, ledger.holdings, unsettled.targets)
            self._book(unsettled.trade(returns, tariff))
        self._benchmark.trade(None, returns)

    def _book(self, fills: Fills | None) -> Fills:
        if fills is None and self._is_spent:
            raise _RanOut
        if fills is None or not self.ledger.value > 0:
            raise self._ruined("trading costs", "raise capital, or lower the costs")
        return self._record(fills)

    def _record(self, fills: Fills) -> Fills:
        row = {"date": self.bar, "asset": fills.assets, "value": fills.values, "cost": fills.costs}
        self._recorder.add("trades", row, len(fills.assets))
        self._column["cost"][self.bar] += fills.total_cost
        self._column["traded"][self.bar] += fills.total_value
        return fills

    def _ruined(self, cause: str, remedy: str) -> BacktestError:
        day, warnings = self._market.day(self.bar), self._market.warnings
        hint = f". The data has a warning: {warnings[0]}" if warnings else ""
        return BacktestError(f"{cause} took the portfolio's whole value on {day}; {remedy}{hint}")
