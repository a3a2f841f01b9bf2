"""Holdings and cash, in money. Knows bars but no dates, and nothing of how targets are chosen."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ...optimizers.internal import Array, Positions
from ...strategies.internal import SAME_WEIGHT, Market
from .costs import Mask, Tariff, trade_cost
from .sizing import DUST, KEPT, LEFT, SHUT, SMALL, TRADED, Roles, size_trades

_VECTORS = ("holdings", "profit", "paid", "unpriced_bars", "written_off")
# Cash is the small difference of two large sums, so it gathers more rounding than a trade does.
_CASH_DUST = 100 * DUST
_NOBODY: Positions = np.empty(0, np.int64)


class Gap(NamedTuple):
    """A holding's prices stop ("halt"), go on ("resumed"), or stay away too long ("delisting").

    Or they go on after the delisting ("reopened"). `value` is the holding at its last price.
    """

    asset: int
    kind: str
    value: float


class Fills(NamedTuple):
    """The trades made at one close. `values` are signed, and `total_value` sums their sizes.

    `shut` could not be traded for lack of a price, and `small` were not worth their cost.
    """

    assets: Positions
    values: Array
    costs: Array
    total_value: float
    total_cost: float
    shut: Positions = _NOBODY
    small: Positions = _NOBODY


class Unfinished(NamedTuple):
    """The rest of a trade. The `waiting` assets had no price, and `weights` has their targets.

    For each other asset it has the weight that is still to be added, if they displaced some.
    """

    waiting: Mask
    weights: Array
    may_borrow: bool

    def targets(self, present: Array) -> Array:
        return np.where(self.waiting, self.weights, present + self.weights)


class Ledger:
    """`profit` and `paid` are each asset's running totals, before costs and of costs.

    `written_off` has the last value of each holding that was turned into cash for lack of a price.
    """

    def __init__(self, capital: float, delist_after: int, delisting_returns: Array) -> None:
        self.cash = self.value = capital
        vectors = np.zeros((len(_VECTORS), len(delisting_returns)))
        self.holdings, self.profit, self.paid, self.unpriced_bars, self.written_off = vectors
        self.unfinished: Unfinished | None = None
        self._delist_after, self._delisting_returns = delist_after, delisting_returns
        self._roles, self._filled = np.empty(len(delisting_returns), np.int8), np.empty(2)
        self._nobody = np.zeros(len(delisting_returns), bool)

    def accrue(self, cash_return: float, borrow_rate: float) -> tuple[float, float]:
        """One bar's interest on cash and fee on shorts, from the last close. Gives both."""
        interest, borrowing = self.cash * cash_return, 0.0
        if borrow_rate:
            fees = np.maximum(-self.holdings, 0.0) * borrow_rate
            self.paid += fees
            borrowing = float(fees.sum())
        self.cash += interest - borrowing
        return interest, borrowing

    def mark(self, returns: Array) -> list[Gap]:
        """Move to the next close."""
        invested, irregular = drift(
            self.holdings, self.profit, self.unpriced_bars, self.written_off, returns
        )
        self.value = self.cash + invested
        return self._follow_gaps(returns) if irregular else []

    def trade(
        self, targets: Array, returns: Array, tariff: Tariff, kept: Mask | None = None
    ) -> Fills | None:
        """Trade to `targets` at this close, in place of any unfinished trade.

        `kept` assets are not traded. Gives None if the costs cannot be paid.
        """
        kept = self._nobody if kept is None else kept
        net, shut = assign_roles(self.holdings, self.value, targets, returns, kept, self._roles)
        return self._execute(targets, tariff, net > 1 + SAME_WEIGHT, shut)

    def can_go_on(self, returns: Array) -> bool:
        """Whether an asset that the unfinished trade waits for has a price."""
        return self.unfinished is not None and bool((returns[self.unfinished.waiting] > -1).any())

    def go_on(self, returns: Array, tariff: Tariff) -> Fills | None:
        """Trade the waiting assets that have a price, and those that they displaced."""
        assert self.unfinished is not None
        waiting, weights, may_borrow = self.unfinished
        targets = self.unfinished.targets(self.holdings / self.value)
        self._roles[:] = np.where(
            waiting | (weights != 0), np.where(returns > -1, TRADED, SHUT), LEFT
        )
        return self._execute(targets, tariff, may_borrow, bool((self._roles == SHUT).any()))

    def state(self, market: Market) -> dict[str, Any]:
        vectors = {name: market.by_name(getattr(self, name)) for name in _VECTORS}
        rest = self.unfinished
        unfinished = rest and {
            "waiting": market.panel.assets[rest.waiting].tolist(),
            "weights": market.by_name(rest.weights),
            "may_borrow": rest.may_borrow,
        }
        return {"cash": self.cash, "value": self.value, "unfinished": unfinished, **vectors}

    def restore(self, state: dict[str, Any], market: Market) -> None:
        self.cash, self.value = state["cash"], state["value"]
        for name in _VECTORS:
            setattr(self, name, market.by_column(state.get(name, {})))
        if rest := state.get("unfinished"):
            waiting = market.panel.assets.isin(rest["waiting"])
            self.unfinished = Unfinished(
                waiting, market.by_column(rest["weights"]), rest["may_borrow"]
            )

    def _execute(
        self, targets: Array, tariff: Tariff, may_borrow: bool, shut: bool
    ) -> Fills | None:
        roles, filled = self._roles, self._filled
        solved, assets, values, costs, total, cost, invested = execute(
            self.holdings, self.paid, self.value, targets, roles, *tariff, may_borrow, filled
        )
        if not solved:
            return None
        self.value -= cost
        cash = self.value - invested
        self.cash = 0.0 if abs(cash) < _CASH_DUST * self.value else cash
        fills, self.unfinished = Fills(assets, values, costs, total, cost), None
        if shut:
            displaced = (
                targets * (1 - np.where(targets > 0, filled[0], filled[1])) * (roles == TRADED)
            )
            waiting = roles == SHUT
            self.unfinished = Unfinished(waiting, np.where(waiting, targets, displaced), may_borrow)
            fills = fills._replace(shut=waiting.nonzero()[0])
        return fills._replace(small=(roles == SMALL).nonzero()[0]) if tariff.fee else fills

    def _follow_gaps(self, returns: Array) -> list[Gap]:
        gaps, priced = [], ~np.isnan(returns)
        for asset in np.flatnonzero(priced & (self.written_off != 0)).tolist():
            gaps.append(Gap(asset, "reopened", float(self.written_off[asset])))
            self.written_off[asset] = 0.0
        unpriced = ~priced & (self.holdings != 0)
        for asset in np.flatnonzero(unpriced | (self.unpriced_bars > 0)).tolist():
            bars, held = (
                self.unpriced_bars[asset] + 1 if unpriced[asset] else 0,
                self.holdings[asset],
            )
            if bars <= 1:
                gaps.append(Gap(asset, "halt" if bars else "resumed", float(held)))
            if bars >= self._delist_after:
                gaps.append(Gap(asset, "delisting", float(held)))
                self._delist(asset)
                bars = 0
            self.unpriced_bars[asset] = bars
        return gaps

    def _delist(self, asset: int) -> None:
        held = float(self.holdings[asset])
        change = held * float(self._delisting_returns[asset])
        self.cash += held + change
        self.value += change
        self.profit[asset] += change
        self.holdings[asset], self.written_off[asset] = 0.0, held
        if rest := self.unfinished:
            rest.waiting[asset], rest.weights[asset] = False, 0.0
            self.unfinished = rest if rest.waiting.any() else None


@njit(cache=True, nogil=True)
def drift(
    holdings: Array, profit: Array, unpriced_bars: Array, written_off: Array, returns: Array
) -> tuple[float, bool]:
    """hᵢ ← hᵢ(1 + rᵢ) where there is a price. Gives Σh, and whether a gap needs attention."""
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
        elif written_off[i] != 0.0:
            irregular |= not np.isnan(returns[i])
    return invested, irregular


@njit(cache=True, nogil=True)
def assign_roles(
    holdings: Array, value: float, targets: Array, returns: Array, kept: Mask, roles: Roles
) -> tuple[float, bool]:
    """Gives Σw, and whether any asset that should be traded has no price, or a price of zero."""
    net, shut = 0.0, False
    for i in range(len(roles)):
        net += targets[i]
        if holdings[i] == 0.0 and targets[i] == 0.0:
            roles[i] = LEFT
        elif returns[i] > -1.0:
            roles[i] = KEPT if kept[i] else TRADED
        elif not kept[i] and abs(targets[i] * value - holdings[i]) > DUST * value:
            roles[i], shut = SHUT, True
        else:
            roles[i] = LEFT
    return net, shut


@njit(cache=True, nogil=True)
def execute(
    holdings: Array,
    paid: Array,
    value: float,
    targets: Array,
    roles: Roles,
    rates: Array,
    impact: Array,
    fee: float,
    may_borrow: bool,
    filled: Array,
) -> tuple[bool, Positions, Array, Array, float, float, float]:
    """Set the holdings. Plain arguments and results cross into compiled code fastest."""
    tariff, wanted = Tariff(rates, impact, fee), np.empty(len(roles))
    cost, solved = size_trades(holdings, value, targets, roles, tariff, may_borrow, wanted, filled)
    count, total, invested = 0, 0.0, 0.0
    traded, values, costs = (
        np.empty(len(roles), np.int64),
        np.empty(len(roles)),
        np.empty(len(roles)),
    )
    for i in range(len(roles) if solved else 0):
        change, holdings[i] = wanted[i] - holdings[i], wanted[i]
        invested += wanted[i]
        if abs(change) > DUST * value:
            traded[count], values[count] = i, change
            costs[count] = trade_cost(tariff, i, abs(change))
            paid[i] += costs[count]
            count, total = count + 1, total + abs(change)
    # Copies, so that a few trades do not keep room for every asset until their batch is written.
    assets, values, costs = traded[:count].copy(), values[:count].copy(), costs[:count].copy()
    return solved, assets, values, costs, total, cost, invested
