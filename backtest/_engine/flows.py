"""Deposits and withdrawals: when they are due, and what is left to trade for them."""

import bisect
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...data import DataError
from ...data.internal import DAY, Period, Timeline, in_years, period_bounds
from ...optimizers.internal import Array, Positions
from ...strategies.internal import SAME_WEIGHT, Flow, Market
from .kernels.arrays import Mask
from .kernels.tariff import Tariff
from .ledger import Fills, Ledger


class Flows:
    """The flows of an account whose first trade is on bar `first`. `notes` are for its owner."""

    def __init__(self, flows: dict[str, Flow], market: Market, first: int) -> None:
        self._market, self._first = market, first
        self._amounts, self._shares = np.zeros((2, len(market.panel.dates)))
        self.notes = [note for name, flow in flows.items() for note in self._add(name, flow)]
        self._bars: list[int] = np.flatnonzero((self._amounts != 0) | (self._shares != 0)).tolist()

    def due(self, bar: int, value: float) -> float:
        """The flows of one bar are netted, and each share is one of the value before them all."""
        return float(self._amounts[bar] + self._shares[bar] * value)

    def latest(self, bar: int, value: float) -> float:
        """What was due on the last bar with a flow, up to this one."""
        position = bisect.bisect(self._bars, bar)
        return self.due(self._bars[position - 1], value) if position else 0.0

    def next_after(self, bar: int) -> int:
        """The next bar with a flow, or one past the last bar."""
        position = bisect.bisect(self._bars, bar)
        return self._bars[position] if position < len(self._bars) else len(self._amounts)

    def _add(self, name: str, flow: Flow) -> Iterator[str]:
        market, first = self._market, self._first
        if flow.path:
            amounts = market.tables[f"flows.{name}.path"].to_numpy()[:, 0]
            self._amounts[first:] += amounts[first:]
            self._amounts[first] += amounts[:first].sum()
            if amounts[:first].any():
                yield (
                    f"flows.{name} has {amounts[:first].sum():+,.2f} dated before the first trade, "
                    f"which is paid on its day, {market.day(first)}"
                )
            is_used = amounts.any()
        else:
            times = self._times(flow)
            if flow.share is not None:
                self._shares += np.where(times == 1, flow.share, (1 + flow.share) ** times - 1)
            elif flow.amount and times.any():
                self._amounts += np.where(times, times * flow.amount * self._rise(name, flow), 0.0)
            is_used = times.any()
        if not is_used:
            yield f"flows.{name} has no effect, as none of its dates falls within the run"

    def _times(self, flow: Flow) -> Positions:
        """How often it falls due on each bar."""
        timeline, first = self._market.timeline, self._first
        assert flow.every is not None
        count = len(timeline.days)
        if isinstance(flow.every, int) or flow.every == "day":
            step = flow.every if isinstance(flow.every, int) else 1
            bars = np.arange(first + step, count, step)
            days = timeline.ends[bars]
        else:
            bars, days = _period_ends(timeline, first, flow.every)
        is_due = bars > first
        if flow.start:
            is_due &= days >= np.datetime64(flow.start)
        if flow.end:
            is_due &= days <= np.datetime64(flow.end)
        return np.bincount(bars[is_due], minlength=count)

    def _rise(self, name: str, flow: Flow) -> Array:
        """By bar, what an amount is multiplied by. It is in the money of the day that it starts."""
        ends = self._market.timeline.ends
        start = max(ends[self._first], np.datetime64(flow.start or ends[0]))
        if flow.index is None:
            years = in_years(ends) - in_years(np.array([start]))
            return np.asarray((1 + (flow.growth or 0.0)) ** np.maximum(years, 0.0))
        levels = self._market.tables[f"flows.{name}.index"].to_numpy()[:, 0]
        if np.isnan(base := levels[ends.searchsorted(start, "right") - 1]):
            raise DataError(
                f"flows.{name}.index has no value by {start}, when the flow starts; add earlier "
                f"values, or set a later flows.{name}.start"
            )
        return np.asarray(levels / base)


class Unsettled:
    """The part of the flows that is in the cash, and has not been traded yet.

    `targets` are those of the last rebalance. `is_new` is true from a flow until its first trade.
    What is left after that waits for the assets that were shut, or goes with the next deposit.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self.targets = ledger, np.zeros(len(ledger.holdings))
        self._amount, self.is_new = 0.0, False
        self._waiting: Mask | None = None

    def add(self, amount: float) -> None:
        self._amount = amount + (self._amount if amount * self._amount > 0 else 0.0)
        self.is_new = True

    def rebalanced(self, targets: Array) -> None:
        """A rebalance settles every flow, unless it skipped the sales that a withdrawal needs."""
        ledger, self.targets, self._waiting = self._ledger, targets, None
        is_overdrawn = ledger.cash < 0 and targets.sum() <= 1 + SAME_WEIGHT
        self.is_new = bool(self._amount < 0 and is_overdrawn and ledger.unfinished is None)
        self._amount = ledger.cash if self.is_new else 0.0

    def is_due(self, returns: Array) -> bool:
        waiting = self._waiting
        return self.is_new or (waiting is not None and bool((returns[waiting] > -1).any()))

    def next_chance(self, start: int, stop: int) -> int:
        waiting = self._waiting
        return stop if waiting is None else self._ledger.first_price(waiting, start, stop)

    def living_targets(self, returns: Array) -> Array:
        """An asset that is gone hands its target to the others on its side, in proportion."""
        targets, is_gone = self.targets.copy(), ~(returns > -1) & (self._ledger.holdings == 0)
        if (unfinished := self._ledger.unfinished) is not None:
            is_gone &= ~unfinished.waiting
        for side in (targets > 0, targets < 0) if targets[is_gone].any() else ():
            if (living := side & ~is_gone).any():
                targets[living] *= targets[side].sum() / targets[living].sum()
        return np.where(is_gone, 0.0, targets)

    def free_changes(self, returns: Array) -> Array:
        """What its trade would change each holding by, if it had no costs."""
        free = Tariff.free(len(returns))
        return self._ledger.size_flow(self._amount, self.living_targets(returns), returns, free)[0]

    def trade(self, returns: Array, tariff: Tariff) -> Fills | None:
        """Gives None if the costs cannot be paid."""
        ledger, amount, targets = self._ledger, self._amount, self.living_targets(returns)
        changes, waiting, solved = ledger.flow_trades(amount, targets, returns, tariff)
        if not (solved and ledger.can_pay(ledger.holdings + changes, tariff)):
            return None
        cash, fills = ledger.cash, ledger.change_to(ledger.holdings + changes, tariff)
        self._waiting, self.is_new = waiting if waiting.any() else None, False
        left = amount + ledger.cash - cash
        self._amount = max(left, 0.0) if amount > 0 else min(ledger.cash, 0.0) * waiting.any()
        return fills

    def state(self, market: Market) -> dict[str, Any]:
        waiting = [] if self._waiting is None else market.panel.assets[self._waiting].tolist()
        return {
            "targets": market.by_name(self.targets),
            "amount": float(self._amount),
            "is_new": self.is_new,
            "waiting": waiting,
        }

    def restore(self, state: dict[str, Any], market: Market) -> None:
        self.targets = market.by_column(state["targets"])
        self._amount, self.is_new = state["amount"], state["is_new"]
        self._waiting = market.panel.assets.isin(state["waiting"]) if state["waiting"] else None


def _period_ends(timeline: Timeline, first: int, period: Period) -> tuple[Positions, np.ndarray]:
    """For each period that has ended since bar `first`: its last bar, and the day of its flow.

    A period without a bar, such as January in quarterly data, is paid on the next bar.
    """
    ends = timeline.ends
    closed_until = timeline.quiet_until(ends[-1])
    last_days = np.unique(period_bounds(np.arange(ends[first], closed_until + DAY), period)[1])
    last_days = last_days[last_days <= closed_until]
    bars = ends.searchsorted(last_days, "right") - 1
    has_a_bar = ends[bars] >= period_bounds(last_days, period)[0]
    return bars + ~has_a_bar, np.where(has_a_bar, ends[bars], last_days)
