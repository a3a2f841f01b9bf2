"""From target weights to whole lots that the account can pay for."""

from typing import NamedTuple

import numpy as np

from ...optimizers.internal import Array
from .._engine.kernels.tariff import Tariff, trade_costs

# A position is cut only when it is this many lots too large. At one half, the cost of a purchase
# could make the same lot worth selling again.
_SELL_ABOVE = 0.75
# The share of the account by which sums of money may be out through rounding alone.
CASH_ROUNDING = 1e-12
# A count of lots that is this near a whole number is that number.
_WHOLE = 1e-9
_MOST_ROUNDS = 200  # a few are usual; this ends a cycle between two roundings


class Book(NamedTuple):
    """The cash, and the assets that can be traded.

    `locked` is the value of the other holdings, and `may_borrow` a share of the account's value.
    """

    shares: Array
    prices: Array
    lots: Array
    cash: float
    locked: float
    may_borrow: float
    tariff: Tariff
    min_trade: float

    def costs(self, orders: Array) -> Array:
        return trade_costs(self.tariff, orders * self.prices)

    def cash_after(self, orders: Array) -> float:
        return float(self.cash - orders @ self.prices - self.costs(orders).sum())

    def value_after(self, orders: Array) -> float:
        return self.cash_after(orders) + float((self.shares + orders) @ self.prices) + self.locked

    def cash_floor(self, orders: Array) -> float:
        return -(self.may_borrow + CASH_ROUNDING) * abs(self.value_after(orders))


def whole_lots(book: Book, targets: Array, orders: Array) -> Array:
    """Amend signed orders in shares, until the account that results would call for no more."""
    affordable = orders
    # A trial finds the costs, so that every position bears its share of them.
    trial = _improve(book, targets, targets * book.value_after(orders), orders)
    values = targets * book.value_after(trial)
    for _ in range(_MOST_ROUNDS):
        improved = _improve(book, targets, values, orders)
        if book.cash_after(improved) >= book.cash_floor(improved):
            affordable = improved
        following = targets * book.value_after(improved)
        if np.array_equal(improved, orders) and np.array_equal(following, values):
            break
        orders, values = improved, following
    return affordable


def _improve(book: Book, targets: Array, values: Array, orders: Array) -> Array:
    orders, lot_values = orders.copy(), book.lots * book.prices
    fewest = np.maximum(np.ceil(max(book.min_trade, book.tariff.fee) / lot_values - _WHOLE), 1)

    def lacking() -> Array:
        return np.asarray(values - (book.shares + orders) * book.prices) / lot_values

    def spare() -> float:
        return book.cash_after(orders) - book.cash_floor(orders)

    # An exit is made whatever its size, in odd lots too.
    left = np.trunc(book.shares + orders)
    exits = (targets == 0) & ((left < 0) | (left * book.prices > book.tariff.fee))
    orders[exits] -= left[exits]

    def sellable() -> Array:
        return np.where(targets < 0, np.inf, np.floor((book.shares + orders) / book.lots))

    count = np.minimum(np.floor(1 - _SELL_ABOVE - lacking()), sellable())
    orders -= np.where((count >= fewest) & (targets != 0), count * book.lots, 0.0)
    while spare() < 0 and (candidates := np.flatnonzero(sellable() >= fewest)).size:
        i = candidates[(lacking() * lot_values)[candidates].argmin()]
        count_i = np.clip(np.ceil(-spare() / lot_values[i]), fewest[i], sellable()[i])
        orders[i] -= count_i * book.lots[i]

    # Lots that are wanted in full come before those that are wanted by half or more.
    for share_wanted in (1 - _WHOLE, 0.5):
        count = np.where(targets != 0, np.floor(lacking() + 1 - share_wanted), 0.0)
        for i in sorted(np.flatnonzero(count >= fewest), key=lambda i: -count[i] * lot_values[i]):
            before, low, high = orders[i], fewest[i] - 1, count[i]
            trial = high
            while low < high:
                orders[i] = before + trial * book.lots[i]
                low, high = (trial, high) if spare() >= 0 else (low, trial - 1)
                trial = np.ceil((low + high) / 2)
            orders[i] = before + (low if low >= fewest[i] else 0.0) * book.lots[i]
    return orders
