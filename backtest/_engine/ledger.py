"""Holdings and cash, in money. Knows bars but no dates, and nothing of how targets are chosen."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...optimizers import Costs
from ...optimizers.internal import Array, Positions

Mask = NDArray[np.bool_]

_DUST = 1e-13  # trades and cash below this share of the book are rounding


class Ledger:
    """`profit` and `paid` are each asset's running totals, before costs and of costs."""

    def __init__(
        self, size: int, capital: float, costs: Costs, delist_after: int, delisting_return: float
    ) -> None:
        self.cash = self.value = capital
        self.holdings, self.profit, self.paid, self.unpriced_bars = np.zeros((4, size))
        self._rates, self._fee = costs.rates(None, size), float(costs.fee)
        self._no_impact, self._none_kept = np.zeros(size), np.zeros(size, bool)
        self._delist_after = delist_after
        self._delisting_return = delisting_return

    def accrue(self, cash_return: float, borrow_rate: float) -> tuple[float, float]:
        """One bar's interest on cash and fee on shorts, from the last close. Gives both."""
        interest, borrowing = self.cash * cash_return, 0.0
        if borrow_rate:
            fees = np.maximum(-self.holdings, 0.0) * borrow_rate
            self.paid += fees
            borrowing = float(fees.sum())
        self.cash += interest - borrowing
        return interest, borrowing

    def mark(self, returns: Array) -> list[tuple[int, str, str]]:
        """Move to the next close. Gives (asset, kind, detail) for halts, returns and delistings."""
        invested, irregular = drift(self.holdings, self.profit, self.unpriced_bars, returns)
        self.value = self.cash + invested
        return self._follow_halts(returns) if irregular else []

    def trade(
        self, targets: Array, returns: Array, impact: Array | None = None, kept: Mask | None = None
    ) -> tuple[Positions, Array, Array, float]:
        """Trade to `targets` at this close. Gives the assets, signed values, costs and their sum.

        `impact` is each asset's coefficient of |value|^1.5 in the cost. `kept` assets are not
        traded, unless the other trades are too small to pay for themselves.
        """
        impact = self._no_impact if impact is None else impact
        book = (self.holdings, targets, returns, self.value, self._rates, self._fee, impact)
        assets, wanted, total = net_of_costs(*book, self._none_kept if kept is None else kept)
        if total == np.inf and kept is not None:
            assets, wanted, total = net_of_costs(*book, self._none_kept)
        assets, values, costs, invested = execute(
            self.holdings, self.paid, assets, wanted, self.value, self._rates, self._fee, impact
        )
        self.value -= total
        cash = self.value - invested
        self.cash = 0.0 if abs(cash) < 100 * _DUST * self.value else cash
        return assets, values, costs, total

    def _follow_halts(self, returns: Array) -> list[tuple[int, str, str]]:
        events = []
        unpriced = np.isnan(returns) & (self.holdings != 0)
        for asset in np.flatnonzero(unpriced | (self.unpriced_bars > 0)).tolist():
            bars = self.unpriced_bars[asset] + 1 if unpriced[asset] else 0
            if bars == 0:
                detail = f"priced again; the whole move of {returns[asset]:+.2%} is booked"
                events.append((asset, "resumed", detail))
            elif bars == 1:
                events.append((asset, "halt", "held without a price; it keeps its last value"))
            if bars == self._delist_after:
                events.append((asset, "delisting", self._delist(asset)))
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
def trade_cost(size: float, rate: float, fee: float, impact: float) -> float:
    """c|v| + a|v|^1.5 + fee, for size = |v|."""
    return size * (rate + impact * math.sqrt(size) if impact else rate) + fee


@njit(cache=True, nogil=True)
def net_of_costs(
    holdings: Array,
    targets: Array,
    returns: Array,
    value: float,
    rates: Array,
    fee: float,
    impact: Array,
    kept: Mask,
) -> tuple[Positions, Array, float]:
    """Solve V' = V - Σ costᵢ(|wᵢV' - hᵢ|) by iteration. Gives the assets, wᵢV' and the cost.

    Where assets without a price tie up more than their targets, the other targets shrink to fit.
    What kept assets lack of theirs is spread over the others by |wᵢ|. Without a V', the cost is ∞.
    """
    assets, count = np.empty(len(holdings), np.int64), 0
    frozen = frozen_target = kept_value = kept_target = gross = 0.0
    for i in range(len(holdings)):
        if not returns[i] > -1.0:  # no price, or a price of zero
            frozen, frozen_target = frozen + holdings[i], frozen_target + targets[i]
        elif kept[i]:
            kept_value, kept_target = kept_value + holdings[i], kept_target + targets[i]
        elif holdings[i] != 0.0 or targets[i] != 0.0:
            assets[count], count, gross = i, count + 1, gross + abs(targets[i])
    wanted, after = np.empty(count), value
    for _ in range(10_000):
        base = after
        if frozen > frozen_target * after and frozen_target < 1.0:
            base = max(0.0, (after - frozen) / (1.0 - frozen_target))
        spill = (kept_target * base - kept_value) / gross if gross > 0.0 else 0.0
        cost = 0.0
        for j in range(count):
            i = assets[j]
            wanted[j] = targets[i] * base + abs(targets[i]) * spill
            size = abs(wanted[j] - holdings[i])
            if size > _DUST * value:
                cost += trade_cost(size, rates[i], fee, impact[i])
        if abs(spill) > base:
            break
        if abs(value - cost - after) <= 1e-15 * value:
            return assets[:count], wanted, cost
        after = value - cost
    return assets[:count], wanted, np.inf


@njit(cache=True, nogil=True)
def execute(
    holdings: Array,
    paid: Array,
    assets: Positions,
    wanted: Array,
    value: float,
    rates: Array,
    fee: float,
    impact: Array,
) -> tuple[Positions, Array, Array, float]:
    """Set the holdings. Gives the assets traded, the signed values, the costs and Σh."""
    traded = np.empty(len(assets), np.int64)
    values, costs, count = np.empty(len(assets)), np.empty(len(assets)), 0
    for j, i in enumerate(assets):
        change, holdings[i] = wanted[j] - holdings[i], wanted[j]
        if abs(change) > _DUST * value:
            traded[count], values[count] = i, change
            costs[count] = trade_cost(abs(change), rates[i], fee, impact[i])
            paid[i] += costs[count]
            count += 1
    invested = 0.0
    for holding in holdings:
        invested += holding
    return traded[:count], values[:count], costs[:count], invested
