"""Trades in whole lots: the one way from targets to orders, for a live account and a backtest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...optimizers.internal import Array
from ...strategies.internal import SAME_WEIGHT, Market, OrdersSection
from .kernels.arrays import Mask
from .kernels.flow_sizing import size_flow
from .kernels.marking import Rows
from .kernels.sizing import KEPT, LEFT, SHUT, TRADED, weights_after
from .kernels.tariff import Tariff
from .ledger import Fills, Ledger, Terms, Unfinished, borrows
from .rounding import Book, flow_in_lots, whole_lots

# Money over a price is a whole number of lots if it is this near one, as a share of itself.
_SAME_COUNT = 1e-11


def lot_sizes(rules: OrdersSection, market: Market) -> Array:
    lots = np.full(len(market.panel.assets), float(rules.lot_size))
    for name, lot in rules.lot_sizes.items():
        lots[market.position(name, "orders.lot_sizes")] = lot
    return lots


class Desk(NamedTuple):
    """A whole account, in its own currency. Only assets with a `current` price can be traded.

    Its methods give signed orders in shares. If it `may_borrow`, it does so as far as targets ask.
    If it `closes_fractions`, the part of a share goes with the last of a holding.
    """

    shares: Array
    prices: Array
    current: Mask
    lots: Array
    cash: float
    tariff: Tariff
    min_trade: float
    may_borrow: bool = True
    closes_fractions: bool = False

    @property
    def values(self) -> Array:
        return np.nan_to_num(self.shares * self.prices)

    def rebalance(self, targets: Array, earlier: Array) -> Array:
        """`earlier` orders are amended."""
        reachable, orders = self.reachable(targets), np.zeros(len(targets))
        chosen = self.current & ((reachable != 0) | (self.shares != 0) | (earlier != 0))
        book = self._book(chosen, self._borrowed(targets))
        orders[chosen] = whole_lots(book, reachable[chosen], earlier[chosen])
        return orders

    def reachable(self, targets: Array) -> Array:
        """The targets of the assets that have a price, while the others stay as they are.

        What those others hold beyond their targets displaces the targets on its own side, in
        proportion, and what they lack stays in cash. No more is borrowed than the targets ask.
        """
        if (current := self.current).all():
            return targets
        free, held = np.where(current, targets, 0.0), self.values / (self.cash + self.values.sum())
        borrowed = self._borrowed(targets)
        for side in (-1, 1):
            own = side * free > 0
            excess = (np.maximum(side * held, 0) - np.maximum(side * targets, 0))[~current].sum()
            if side > 0:
                excess = max(excess, free.sum() + held[~current].sum() - 1 - borrowed)
            if excess > 0 and own.any():
                # Not down to zero, which would mean an exit whatever its size.
                free[own] *= max(1 - excess / abs(free[own].sum()), SAME_WEIGHT)
        return free

    def flow(self, amount: float, targets: Array) -> tuple[Array, Mask, bool]:
        """As `size_flow`, for an amount that is in the cash already."""
        values, orders, current = self.values, np.zeros(len(targets)), self.current
        # A withdrawal below the smallest order is still raised, as the rounding then sells more.
        least, on_credit = self.min_trade * (amount > 0), self._borrowed(targets) > 0
        changes, waiting, solved = size_flow(
            values, self.cash, amount, targets, current, self.tariff, least, on_credit
        )
        chosen = current & ((targets != 0) | (self.shares != 0))
        book = self._book(chosen, 0.0)
        orders[chosen] = flow_in_lots(book, targets[chosen], changes[chosen], amount > 0)
        return orders, waiting, solved

    def buy(self, targets: Array) -> Array:
        """Invest the cash as a deposit, but borrow nothing, and sell nothing short."""
        if self.cash <= 0:
            return np.zeros(len(targets))
        shorts = np.minimum(self.values, 0.0) / (self.cash + self.values.sum())
        desk = self._replace(may_borrow=False)
        return desk.flow(self.cash, np.where(targets > 0, targets, shorts))[0]

    def _borrowed(self, targets: Array) -> float:
        return float(targets.sum()) - 1 if self.may_borrow and borrows(targets) else 0.0

    def _book(self, chosen: Mask, may_borrow: float) -> Book:
        return Book(
            shares=self.shares[chosen],
            prices=self.prices[chosen],
            lots=self.lots[chosen],
            cash=self.cash,
            locked=float(self.values[~self.current].sum()),
            may_borrow=may_borrow,
            tariff=self.tariff.of(chosen),
            min_trade=self.min_trade,
            closes_fractions=self.closes_fractions | (self.lots[chosen] % 1 != 0),
        )


class LotLedger(Ledger):
    """It still counts money. The shares are that over `prices()`, the closes of the present bar."""

    def __init__(
        self,
        capital: float,
        terms: Terms,
        rows: Rows,
        lots: Array,
        min_trade: float,
        prices: Callable[[], Array],
    ) -> None:
        super().__init__(capital, terms, rows)
        self._lots, self._min_trade, self._prices = lots, float(min_trade), prices

    def flow_trades(
        self, amount: float, targets: Array, returns: Array, tariff: Tariff
    ) -> tuple[Array, Mask, bool]:
        """As with `orders --buy-only`, a deposit takes the cash that earlier rounding left."""
        desk = self._desk(returns > -1, tariff)
        amount = max(amount, self.cash) if amount > 0 else amount
        orders, waiting, solved = desk.flow(amount, targets)
        return self._after(desk, orders) - self.holdings, waiting, solved

    def _execute(
        self, targets: Array, tariff: Tariff, may_borrow: bool, shut: bool
    ) -> Fills | None:
        roles, held = self._roles, self.holdings / self.value
        if (kept := roles == KEPT).any():
            targets = weights_after(held, targets, kept)
        desk = self._desk((roles == TRADED) | kept, tariff)._replace(may_borrow=may_borrow)
        reachable, orders = desk.reachable(targets), desk.rebalance(targets, np.zeros(len(roles)))
        if not self.can_pay(wanted := self._after(desk, orders), tariff):
            return None
        fills = self.change_to(wanted, tariff)
        self.unfinished, waiting = None, roles == SHUT
        if shut:
            if self.cash < 0 and not may_borrow:  # even a short that is too large had to stay
                reachable = self.holdings / self.value
            rest = np.where(waiting, targets, (targets - reachable) * (roles != LEFT))
            self.unfinished = Unfinished(waiting, rest, may_borrow)
        unbought = desk.current & (np.abs(reachable) > SAME_WEIGHT) & (self.holdings == 0)
        return fills._replace(shut=waiting.nonzero()[0], unbought=unbought.nonzero()[0])

    def _desk(self, current: Mask, tariff: Tariff) -> Desk:
        prices, step = self._prices(), np.where(self._lots % 1 == 0, 1.0, self._lots)
        shares = np.nan_to_num(self.holdings / prices)
        whole = np.round(shares / step) * step
        shares = np.where(np.abs(whole - shares) <= _SAME_COUNT * np.abs(shares), whole, shares)
        current = current & (prices > 0)
        # No owner is there to close a fraction by hand, as `orders` asks of a live account's.
        rules = self._lots, self.cash, tariff, self._min_trade
        return Desk(shares, prices, current, *rules, closes_fractions=True)

    def _after(self, desk: Desk, orders: Array) -> Array:
        return np.where(orders != 0, (desk.shares + orders) * desk.prices, self.holdings)
