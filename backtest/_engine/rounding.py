"""From target weights to whole lots that the account can pay for."""

from typing import NamedTuple

import numpy as np

from ...optimizers.internal import Array, Positions
from .kernels.arrays import Mask
from .kernels.buying import buy_lots
from .kernels.tariff import Tariff, trade_costs

# A position is cut only when it is this many lots too large. At one half, the cost of a purchase
# could make the same lot worth selling again.
_SELL_ABOVE = 0.75
# The share of the account by which sums of money may be out through rounding alone.
CASH_ROUNDING = 1e-12
# A count of lots that is this near a whole number is that number.
_WHOLE = 1e-9
_ULPS = 8 * np.finfo(float).eps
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
    closes_fractions: Mask

    def costs(self, orders: Array) -> Array:
        return trade_costs(self.tariff, orders * self.prices)

    def cash_after(self, orders: Array) -> float:
        return float(self.cash - orders @ self.prices - self.costs(orders).sum())

    def value_after(self, orders: Array) -> float:
        return self.cash_after(orders) + float((self.shares + orders) @ self.prices) + self.locked

    @property
    def fewest(self) -> Array:
        """The lots in the smallest order that is worth placing."""
        least = max(self.min_trade, self.tariff.fee)
        return np.maximum(np.ceil(least / (self.lots * self.prices) - _WHOLE), 1)

    def buy(self, orders: Array, turns: Positions, fewest: Array, most: Array, cash: float) -> None:
        """Add lots to the orders, in place and in turn, with this much cash."""
        terms = self.lots, self.prices, self.tariff
        buy_lots(orders, turns, fewest, most, *terms, cash, self.may_borrow)

    def cash_floor(self, orders: Array) -> float:
        return -(self.may_borrow + CASH_ROUNDING) * abs(self.value_after(orders))


def whole_lots(book: Book, targets: Array, orders: Array) -> Array:
    """Amend signed orders in shares, until the account that results would call for no more."""
    earlier, affordable = orders, None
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
    if affordable is None:  # then the orders stand only if they lessen the debt
        affordable = max(earlier, orders, key=book.cash_after)
    return _within_holdings(book, affordable)


def _improve(book: Book, targets: Array, values: Array, orders: Array) -> Array:
    orders, lot_values, fewest = orders.copy(), book.lots * book.prices, book.fewest

    def lacking() -> Array:
        return np.asarray(values - (book.shares + orders) * book.prices) / lot_values

    def spare() -> float:
        return book.cash_after(orders) - book.cash_floor(orders)

    # An exit is made whatever its size, in odd lots too.
    left = _closable(book, orders)
    exits = (targets == 0) & ((left < 0) | (left * book.prices > book.tariff.fee))
    orders[exits] = np.where(book.closes_fractions, -book.shares, orders - left)[exits]

    def sellable() -> Array:
        """To raise cash, a short goes one order beyond its target at most."""
        short = np.floor(_WHOLE - lacking()) + fewest
        return np.where(
            targets < 0, np.maximum(short, 0), _lots_in(book.shares + orders, book.lots)
        )

    count = np.minimum(np.floor(1 - _SELL_ABOVE - lacking()), sellable())
    orders -= np.where((count >= fewest) & (targets != 0), count * book.lots, 0.0)
    while spare() < 0 and (candidates := np.flatnonzero(sellable() >= fewest)).size:
        i = candidates[(lacking() * lot_values)[candidates].argmin()]
        count_i = np.clip(np.ceil(-spare() / lot_values[i]), fewest[i], sellable()[i])
        orders[i] -= count_i * book.lots[i]

    # Lots that are wanted in full come before those that are wanted by half or more.
    for share_wanted in (1 - _WHOLE, 0.5):
        count = np.where(targets != 0, np.floor(lacking() + 1 - share_wanted), 0.0)
        turns = np.argsort(-count * lot_values, kind="stable")
        book.buy(orders, turns, fewest, count, spare())
    return orders


def flow_in_lots(book: Book, targets: Array, changes: Array, is_deposit: bool) -> Array:
    """Round the `changes` in money that a flow calls for, without trading against the flow.

    They are rounded towards nothing. Then what a deposit has left buys the assets that are furthest
    below their targets, and what a withdrawal lacks comes from those that are furthest above.
    """
    lot_values, fewest = book.lots * book.prices, book.fewest
    counts = _lots_in(np.abs(changes), lot_values)
    orders = np.sign(changes) * np.where(counts >= fewest, counts, 0.0) * book.lots
    exact = changes / book.prices
    worth, left = book.value_after(exact), book.cash_after(exact)
    floor = (left if is_deposit else min(left, 0.0)) - CASH_ROUNDING * abs(worth)

    def spare() -> float:
        return book.cash_after(orders) - floor

    def lacking() -> Array:
        return np.asarray(targets * worth - (book.shares + orders) * book.prices)

    while spare() < 0:
        sellable = orders.copy() if is_deposit else _closable(book, orders)
        if not (candidates := np.flatnonzero(sellable * book.prices > book.tariff.fee)).size:
            break
        i = candidates[lacking()[candidates].argmin()]
        count = max(np.ceil(-spare() / lot_values[i]), 1 if orders[i] else fewest[i])
        orders[i] -= min(count * book.lots[i], sellable[i])
        if is_deposit and _lots_in(orders, book.lots)[i] < fewest[i]:
            orders[i] = 0.0
    wanted = np.floor(lacking() / lot_values + 0.5) * (targets > 0) * is_deposit
    turns = np.argsort(-lacking(), kind="stable")
    book.buy(orders, turns, np.where(orders != 0, 1.0, fewest), wanted, spare())
    return _within_holdings(book, orders)


def _lots_in(amounts: Array, lots: Array) -> Array:
    """In floats, 0.3 holds a hair less than three lots of 0.1."""
    return np.floor(amounts / lots + _WHOLE)


def _closable(book: Book, orders: Array) -> Array:
    """A broker that trades fractions closes any position. Another leaves the part of a share."""
    held = book.shares + orders
    return np.where(book.closes_fractions, held, np.trunc(held))


def _within_holdings(book: Book, orders: Array) -> Array:
    """Sums of fractional lots gather rounding, which must be neither an order nor a holding."""
    orders = np.where(
        np.abs(orders) < _WHOLE * book.lots + _ULPS * np.abs(book.shares), 0.0, orders
    )
    is_closed = np.abs(book.shares + orders) < _WHOLE * book.lots + _ULPS * np.abs(book.shares)
    return np.where(is_closed, 0.0 - book.shares, orders)
