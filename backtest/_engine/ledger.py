"""Holdings and cash, in money. Knows bars but no dates, and nothing of how targets are chosen."""

from typing import Any, NamedTuple, Self

import numpy as np

from ...optimizers.internal import Array, Positions
from ...strategies.internal import SAME_WEIGHT, DataSection, Market
from .kernels.arrays import Mask
from .kernels.booking import assign_roles, book, execute
from .kernels.flow_sizing import size_flow
from .kernels.marking import DELISTING, HALT, REOPENED, RESUMED, Payouts, Rows, carry
from .kernels.positions import Sheet
from .kernels.sizing import DUST, LEFT, SHUT, SMALL, TRADED
from .kernels.tariff import Tariff, trade_costs

_VECTORS = ("holdings", "profit", "paid", "unpriced_bars", "written_off")
_GAPS = {REOPENED: "reopened", RESUMED: "resumed", HALT: "halt", DELISTING: "delisting"}
# Cash is the small difference of two large sums, so it gathers more rounding than a trade does.
_CASH_DUST = 100 * DUST
_NO_SHEET = Sheet.blank()
_NOBODY: Positions = np.empty(0, np.int64)


def borrows(targets: Array) -> bool:
    return bool(targets.sum() > 1 + SAME_WEIGHT)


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
    `unbought` have targets, but not one lot is held.
    """

    assets: Positions
    values: Array
    costs: Array
    total_value: float
    total_cost: float
    shut: Positions = _NOBODY
    small: Positions = _NOBODY
    unbought: Positions = _NOBODY


class Unfinished(NamedTuple):
    """The rest of a trade. The `waiting` assets had no price, and `weights` has their targets.

    For each other asset it has the weight that is still to be added, if they displaced some.
    """

    waiting: Mask
    weights: Array
    may_borrow: bool

    def targets(self, present: Array) -> Array:
        return np.where(self.waiting, self.weights, present + self.weights)


class Terms(NamedTuple):
    """What happens to holdings from bar to bar, in the order in which `carry` takes it.

    `borrow` is each bar's fee, as a share of a short position. From its `delisting_bars` on, an
    asset's returns include its delisting. They include its dividends too, which stay invested
    unless `payouts` says otherwise.
    """

    returns: Array
    borrow: Array
    delist_after: int
    delisting_return: float
    delisting_bars: Positions
    payouts: Payouts | None = None

    @classmethod
    def of(cls, market: Market, data: DataSection, borrow: float = 0.0) -> Self:
        return cls(
            returns=market.panel.returns,
            borrow=borrow * market.cash.years,
            delist_after=data.delist_after,
            delisting_return=float(data.delisting_return),
            delisting_bars=market.delisting_bars(),
        )

    def assumed_return(self, asset: int, bar: int) -> float:
        """That of a holding which is written off on this bar."""
        return self.delisting_return if self.delisting_bars[asset] > bar else 0.0


class Ledger:
    """`profit` and `paid` are each asset's running totals, before costs and of costs.

    `written_off` has the last value of each holding that was turned into cash for lack of a price.
    `opening` is the value at the close before. `rows` must hold each bar's `cash_return`.
    """

    def __init__(self, capital: float, terms: Terms, rows: Rows) -> None:
        self.cash = self.value = self.opening = float(capital)
        self.terms, self.rows, size = terms, rows, terms.returns.shape[1]
        self._vectors = vectors = np.zeros((len(_VECTORS), size))
        self.holdings, self.profit, self.paid, self.unpriced_bars, self.written_off = vectors
        self.unfinished: Unfinished | None = None
        self._roles, self._gaps = np.zeros((2, size), np.int8)
        self._filled, self._nobody = np.empty(3), np.zeros(size, bool)

    def carry(self, start: int, stop: int, sheet: Sheet = _NO_SHEET) -> tuple[int, list[Gap]]:
        """Move from the close of `start` towards that of `stop`. Gives the bar that was reached.

        It stops where there is news of a gap, or where the unfinished trade can go on.
        """
        if self.unfinished is not None:
            stop = self.first_price(self.unfinished.waiting, start, stop)
        bar, self.cash, self.value, self.opening, news = carry(
            start,
            stop,
            self.cash,
            self.value,
            self._vectors,
            self.rows,
            self._gaps,
            (*sheet,),
            *self.terms,
        )
        return bar, self._follow_gaps() if news else []

    def first_price(self, assets: Mask, start: int, stop: int) -> int:
        """The first bar after `start` on which any of the assets has a price, or else `stop`."""
        priced = (self.terms.returns[start + 1 : stop, assets] > -1).any(axis=1)
        return start + 1 + int(priced.argmax()) if priced.any() else stop

    def pay_in(self, amount: float) -> None:
        self.cash += amount
        self.value += amount

    def flow_trades(
        self, amount: float, targets: Array, returns: Array, tariff: Tariff
    ) -> tuple[Array, Mask, bool]:
        """What `size_flow` gives, for an amount that is in the cash already."""
        return size_flow(
            self.holdings, self.cash, amount, targets, returns > -1, tariff, 0.0, borrows(targets)
        )

    def can_pay(self, wanted: Array, tariff: Tariff) -> bool:
        """Whether the costs of trading to these holdings would leave anything."""
        return bool(trade_costs(tariff, wanted - self.holdings).sum() < self.value)

    def change_to(self, wanted: Array, tariff: Tariff) -> Fills:
        """Trade to these holdings, whatever cash that leaves."""
        booked = book(self.holdings, self.paid, self.value, wanted, tariff)
        return self._paid_for(Fills(*booked[:5]), invested=booked[5])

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
            getattr(self, name)[:] = market.by_column(state.get(name, {}))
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
        fills = self._paid_for(Fills(assets, values, costs, total, cost), invested)
        self.unfinished = None
        if shut:
            displaced = targets * (1 - np.where(targets > 0, filled[0], filled[1]))
            # A trade may be small only because the cash is, so it gets another chance.
            is_cut = (roles == SMALL) | (filled[2] < 1)
            displaced = np.where(is_cut, targets - self.holdings / self.value, displaced)
            displaced *= np.isin(roles, (TRADED, SMALL)) & (np.abs(displaced) > DUST)
            waiting = roles == SHUT
            self.unfinished = Unfinished(waiting, np.where(waiting, targets, displaced), may_borrow)
            fills = fills._replace(shut=waiting.nonzero()[0])
        return fills._replace(small=(roles == SMALL).nonzero()[0]) if tariff.fee else fills

    def _paid_for(self, fills: Fills, invested: float) -> Fills:
        self.value -= fills.total_cost
        cash = self.value - invested
        size = self.value + fills.total_value  # a sale of nearly all leaves the rounding of all
        self.cash = 0.0 if abs(cash) < _CASH_DUST * size else cash
        return fills

    def _follow_gaps(self) -> list[Gap]:
        gaps = []
        for asset in self._gaps.nonzero()[0].tolist():
            flags, self._gaps[asset] = int(self._gaps[asset]), 0
            value = float(self.written_off[asset] or self.holdings[asset])
            gaps += [Gap(asset, kind, value) for flag, kind in _GAPS.items() if flags & flag]
            if flags & REOPENED:
                self.written_off[asset] = 0.0
            if flags & DELISTING and (rest := self.unfinished):
                rest.waiting[asset], rest.weights[asset] = False, 0.0
                self.unfinished = rest if rest.waiting.any() else None
        return sorted(gaps, key=lambda gap: gap.kind != "reopened")
