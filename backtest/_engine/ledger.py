"""Holdings and cash, in money. Knows bars but no dates, and nothing of how targets are chosen."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ...optimizers.internal import Array, Positions
from ...strategies.internal import DataSection, Market
from .costs import Mask, Tariff, trade_cost
from .sizing import DUST, Sizes, size_trades

_VECTORS = ("holdings", "profit", "paid", "unpriced_bars")
# Cash is the small difference of two large sums, so it gathers more rounding than a trade does.
_CASH_DUST = 100 * DUST


class Event(NamedTuple):
    asset: int
    kind: str
    detail: str


class Fills(NamedTuple):
    """The trades made at one close. `values` are signed, and `total_value` sums their sizes."""

    assets: Positions
    values: Array
    costs: Array
    total_value: float
    total_cost: float


class Ledger:
    """`profit` and `paid` are each asset's running totals, before costs and of costs."""

    def __init__(self, size: int, capital: float, rules: DataSection) -> None:
        self.cash = self.value = capital
        self.holdings, self.profit, self.paid, self.unpriced_bars = np.zeros((4, size))
        self._delist_after = rules.delist_after
        self._delisting_return = rules.delisting_return

    def accrue(self, cash_return: float, borrow_rate: float) -> tuple[float, float]:
        """One bar's interest on cash and fee on shorts, from the last close. Gives both."""
        interest, borrowing = self.cash * cash_return, 0.0
        if borrow_rate:
            fees = np.maximum(-self.holdings, 0.0) * borrow_rate
            self.paid += fees
            borrowing = float(fees.sum())
        self.cash += interest - borrowing
        return interest, borrowing

    def mark(self, returns: Array) -> list[Event]:
        """Move to the next close. Gives the halts that begin or end, and the delistings."""
        invested, irregular = drift(self.holdings, self.profit, self.unpriced_bars, returns)
        self.value = self.cash + invested
        return self._follow_halts(returns) if irregular else []

    def trade(
        self, targets: Array, returns: Array, tariff: Tariff, kept: Mask | None = None
    ) -> Fills | None:
        """Trade to `targets` at this close. None if the costs cannot be paid."""
        sizes = size_trades(self.holdings, self.value, targets, returns, tariff, kept)
        if not sizes.affordable:
            return None
        fills, invested = execute(self.holdings, self.paid, self.value, sizes, tariff)
        self.value -= sizes.cost
        cash = self.value - invested
        self.cash = 0.0 if abs(cash) < _CASH_DUST * self.value else cash
        return fills

    def state(self, market: Market) -> dict[str, Any]:
        vectors = {name: market.by_name(getattr(self, name)) for name in _VECTORS}
        return {"cash": self.cash, "value": self.value, **vectors}

    def restore(self, state: dict[str, Any], market: Market) -> None:
        self.cash, self.value = state["cash"], state["value"]
        for name in _VECTORS:
            setattr(self, name, market.by_column(state.get(name, {})))

    def _follow_halts(self, returns: Array) -> list[Event]:
        events = []
        unpriced = np.isnan(returns) & (self.holdings != 0)
        for asset in np.flatnonzero(unpriced | (self.unpriced_bars > 0)).tolist():
            bars = self.unpriced_bars[asset] + 1 if unpriced[asset] else 0
            if bars == 0:
                detail = f"priced again; the whole move of {returns[asset]:+.2%} is booked"
                events.append(Event(asset, "resumed", detail))
            elif bars == 1:
                events.append(Event(asset, "halt", "held without a price; it keeps its last value"))
            if bars == self._delist_after:
                events.append(Event(asset, "delisting", self._delist(asset)))
                bars = 0
            self.unpriced_bars[asset] = bars
        return events

    def _delist(self, asset: int) -> str:
        held = float(self.holdings[asset])
        change = held * self._delisting_return
        self.cash += held + change
        self.value += change
        self.profit[asset] += change
        self.holdings[asset] = 0.0
        return (
            f"no price for {self._delist_after} bars; turned into cash at its last value, "
            f"with a return of {self._delisting_return:+.2%}"
        )


@njit(cache=True, nogil=True)
def drift(
    holdings: Array, profit: Array, unpriced_bars: Array, returns: Array
) -> tuple[float, bool]:
    """hᵢ ← hᵢ(1 + rᵢ) where there is a price. Gives Σh, and whether a halt needs attention."""
    invested, irregular = 0.0, False
    for i in range(len(holdings)):
        if holdings[i] != 0.0:
            if np.isnan(returns[i]):
                irregular = True
            else:
                irregular |= unpriced_bars[i] > 0
                gain = holdings[i] * returns[i]
                holdings[i] += gain
                profit[i] += gain
            invested += holdings[i]
    return invested, irregular


@njit(cache=True, nogil=True)
def execute(
    holdings: Array, paid: Array, value: float, sizes: Sizes, tariff: Tariff
) -> tuple[Fills, float]:
    """Set the holdings. Gives the trades, and Σh after them."""
    count, most, total = 0, len(sizes.assets), 0.0
    traded, values, costs = np.empty(most, np.int64), np.empty(most), np.empty(most)
    for j, i in enumerate(sizes.assets):
        change, holdings[i] = sizes.wanted[j] - holdings[i], sizes.wanted[j]
        if abs(change) > DUST * value:
            traded[count], values[count] = i, change
            costs[count] = trade_cost(tariff, i, abs(change))
            paid[i] += costs[count]
            count, total = count + 1, total + abs(change)
    return Fills(traded[:count], values[:count], costs[:count], total, sizes.cost), holdings.sum()
