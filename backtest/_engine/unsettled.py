"""What is left to trade for the deposits and withdrawals that have been paid."""

from typing import Any

import numpy as np

from ...optimizers.internal import Array
from ...strategies.internal import SAME_WEIGHT, Market
from .kernels.arrays import Mask
from .kernels.flow_sizing import left_to_trade, size_flow
from .kernels.tariff import Tariff, trade_costs
from .ledger import Fills, Ledger, borrows


class Unsettled:
    """The part of the flows that is in the cash, and has not been traded yet.

    `targets` are those of the last rebalance. `is_new` is true from a flow until its first trade.
    What is left after that waits for the assets that were shut, or goes with the next flow of
    its kind.
    """

    def __init__(self, ledger: Ledger, *, hands_over: bool) -> None:
        self._ledger, self.targets = ledger, np.zeros(len(ledger.holdings))
        self._amount, self.is_new, self._hands_over = 0.0, False, hands_over
        self._waiting: Mask | None = None

    def add(self, amount: float) -> None:
        is_owed = amount * self._amount > 0 or self._waiting is not None
        self._amount = amount + (self._amount if is_owed else 0.0)
        self.is_new = True

    def rebalanced(self, targets: Array) -> None:
        """A rebalance settles every flow, unless it skipped the sales that a withdrawal needs."""
        ledger, self.targets, self._waiting = self._ledger, targets, None
        is_overdrawn = ledger.cash < 0 and not borrows(targets)
        self.is_new = bool(self._amount < 0 and is_overdrawn and ledger.unfinished is None)
        self._amount = ledger.cash if self.is_new else 0.0

    @property
    def is_under_way(self) -> bool:
        return self.is_new or self._waiting is not None

    def is_due(self, returns: Array) -> bool:
        """The wait for an asset ends with its next price, or with its delisting."""
        if self.is_new or self._waiting is None:
            return self.is_new
        return bool(((returns > -1) | (self._ledger.holdings == 0))[self._waiting].any())

    def next_chance(self, start: int, stop: int) -> int:
        waiting = self._waiting
        return stop if waiting is None else self._ledger.first_price(waiting, start, stop)

    def living_targets(self, returns: Array) -> Array:
        """The target of an asset that is gone goes to the rest of its side, if it `hands_over`.

        If no short is left, the longs that their proceeds paid for are not bought on credit.
        """
        targets, is_gone = self.targets.copy(), ~(returns > -1) & (self._ledger.holdings == 0)
        if (unfinished := self._ledger.unfinished) is not None:
            is_gone &= ~unfinished.waiting
        if self._hands_over and targets[is_gone].any():
            for side in (targets > 0, targets < 0):
                if (living := side & ~is_gone).any():
                    targets[living] *= targets[side].sum() / targets[living].sum()
        targets[is_gone] = 0.0
        if targets.sum() > (most := max(self.targets.sum(), 1.0)) + SAME_WEIGHT:
            targets *= most / targets.sum()
        return targets

    def free_changes(self, returns: Array) -> Array:
        """What its trades would change each holding by, with no costs and once the waits end."""
        holdings, cash, amount = self._ledger.holdings, self._ledger.cash, self._amount
        targets, waiting = self.living_targets(returns), self._waiting
        changes, terms = np.zeros(len(returns)), (Tariff.free(len(returns)), 0.0, borrows(targets))
        if self.is_new:
            changes, waiting, _ = size_flow(holdings, cash, amount, targets, returns > -1, *terms)
        if waiting is not None and waiting.any():
            amount = self._left(targets, changes, 0.0) if self.is_new else amount
            after, is_open = holdings + changes, (returns > -1) | waiting
            changes += size_flow(after, cash - changes.sum(), amount, targets, is_open, *terms)[0]
        return changes

    def trade(self, returns: Array, tariff: Tariff) -> Fills | None:
        """Gives None if the costs cannot be paid."""
        ledger, targets = self._ledger, self.living_targets(returns)
        changes, waiting, solved = ledger.flow_trades(self._amount, targets, returns, tariff)
        if not (solved and ledger.can_pay(ledger.holdings + changes, tariff)):
            return None
        self._amount = self._left(targets, changes, trade_costs(tariff, changes).sum())
        self._waiting, self.is_new = waiting if waiting.any() and self._amount else None, False
        return ledger.change_to(ledger.holdings + changes, tariff)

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

    def _left(self, targets: Array, changes: Array, cost: float) -> float:
        """What the side that is furthest behind would still have to trade for."""
        book = self._ledger.holdings, self._ledger.cash, self._amount
        left = left_to_trade(*book, targets, changes, cost, borrows(targets)).max()
        return float(np.copysign(left, self._amount))
