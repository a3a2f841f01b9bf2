"""The trades that invest a deposit or raise a withdrawal, without a rebalance.

Think of each holding's distance below its target as the depth of a hole. A deposit is poured in
like water: it fills the deepest hole to the level of the next, then both, and so on. A withdrawal
levels the heaps above the targets in the same way. So the trades go one way only, and of all such
trades they leave the least sum of squared distances.

Longs and shorts are levelled apart. Each side moves towards its own total, by no more than the
flow times its `_rate`. Cash takes up the rest, so spare cash is withdrawn before anything is sold.
"""

import numpy as np
from numba import njit

from .arrays import Array, Mask
from .sizing import DUST, MOST_ROUNDS, SETTLED
from .tariff import Tariff, trade_cost


@njit(cache=True, nogil=True)
def size_flow(
    holdings: Array,
    cash: float,
    amount: float,
    targets: Array,
    is_open: Mask,
    tariff: Tariff,
    least: float,
    may_borrow: bool,
) -> tuple[Array, Mask, bool]:
    """`cash` already includes the signed `amount`. No trade is smaller than `least`, or its cost.

    Gives the change in each holding, the shut assets that the rest of the flow waits for, and
    whether the costs can be paid. Their part of a deposit stays in cash.
    """
    # A withdrawal cannot wait, so it is raised from the assets that are open.
    active = (is_open | (amount > 0)) & ((holdings != 0) | (targets != 0))
    sizes, changes = np.zeros(len(holdings)), np.zeros(len(holdings))
    book = (holdings, cash, amount, targets, is_open, may_borrow)
    if tariff.fee > 0 or least > 0:
        # A fee is charged to a fixed set of assets, or the rounds could swing between two sets.
        free = Tariff(0 * tariff.rates, 0 * tariff.impact, 0.0)
        _net_of_costs(book, active, free, sizes, changes)
        active &= changes != 0
    while True:
        cost, solved = _net_of_costs(book, active, tariff, sizes, changes)
        worst = _least_worth_trading(sizes, changes, active, tariff, least)
        if worst < 0:
            break
        active[worst] = False
    waiting = ~is_open & (changes != 0)
    changes[waiting] = 0.0
    if amount < 0:
        left = left_to_trade(holdings, cash, amount, targets, changes, cost, may_borrow)
        is_short = _short_side(holdings, targets)
        for i in range(len(holdings)):
            waiting[i] = not is_open[i] and holdings[i] != 0 and left[0 if is_short[i] else 1] > 0
    return changes, waiting, solved


@njit(cache=True, nogil=True)
def left_to_trade(
    holdings: Array,
    cash: float,
    amount: float,
    targets: Array,
    changes: Array,
    cost: float,
    may_borrow: bool,
) -> Array:
    """How much of the flow the shorts, and then the longs, still lack after these `changes`."""
    value, way, left = cash + holdings.sum(), 1.0 if amount > 0 else -1.0, np.zeros(2)
    is_short = _short_side(holdings, targets)
    for side, sign in enumerate((-1.0, 1.0)):
        own = is_short == (sign < 0)
        total, held = sign * targets[own].sum(), sign * holdings[own].sum()
        moved = sign * changes[own].sum()
        unspent = way * (amount - cost - moved / _rate(total, held, value, amount))
        left[side] = min(unspent, way * (total * (value - cost) - held - moved) / (total or 1.0))
    if amount < 0 and not may_borrow:
        left[1] = max(left[1], changes.sum() + cost - cash)
    return np.where(left > DUST * (value + np.abs(holdings).sum()), left, 0.0)


@njit(cache=True, nogil=True)
def _short_side(holdings: Array, targets: Array) -> Mask:
    return np.where(targets == 0, holdings, targets) < 0


@njit(cache=True, nogil=True)
def _rate(total: float, held: float, value: float, amount: float) -> float:
    """The most that a side trades for each unit of a flow: 1, or its `total` of targets if more.

    One that has grown beyond both is cut in proportion, or a withdrawal would raise its leverage.
    """
    return max(total, 1.0, held / (value - amount) if amount < 0 else 0.0)


@njit(cache=True, nogil=True)
def _least_worth_trading(
    sizes: Array, changes: Array, active: Mask, tariff: Tariff, least: float
) -> int:
    worst = -1
    for i in range(len(sizes) if tariff.fee > 0 or least > 0 else 0):
        size = abs(changes[i])
        is_small = size < least or size <= trade_cost(tariff, i, size)
        if active[i] and is_small and (worst < 0 or sizes[i] < sizes[worst]):
            worst = i
    return worst


@njit(cache=True, nogil=True)
def _net_of_costs(
    book: tuple[Array, float, float, Array, Mask, bool],
    active: Mask,
    tariff: Tariff,
    sizes: Array,
    changes: Array,
) -> tuple[float, bool]:
    """Gives the cost, and whether it can be paid.

    Writes `changes`, and to `sizes` how far each asset is beyond the level that is reached.
    """
    holdings, cash, amount, targets, is_open, may_borrow = book
    value, way, cost = cash + holdings.sum(), 1.0 if amount > 0 else -1.0, 0.0
    is_short = _short_side(holdings, targets)
    for _ in range(MOST_ROUNDS):
        changes[:] = 0.0
        for sign in (-1.0, 1.0):
            total = held = 0.0
            for i in range(len(holdings)):
                if is_short[i] == (sign < 0):
                    total, held = total + sign * targets[i], held + sign * holdings[i]
            most = _rate(total, held, value, amount) * way * (amount - cost)
            money = min(way * (total * (value - cost) - held), most)
            if sign > 0 and not may_borrow:
                spare = cash - cost - changes[is_open].sum()  # a short that waits brings no cash
                money = min(money, spare) if way > 0 else max(money, -spare)
            own = np.flatnonzero(active & (is_short == (sign < 0)))
            distances = way * sign * (targets[own] * (value - cost) - holdings[own])
            room = np.full(len(own), np.inf) if way > 0 else np.maximum(sign * holdings[own], 0.0)
            sizes[own] = distances - _level(distances, room, max(money, 0.0))
            for k in range(len(own)):
                size = min(sizes[own[k]], room[k])
                if money > 0 and size > DUST * value:
                    changes[own[k]] = way * sign * size
        before, cost = cost, 0.0
        for i in range(len(changes)):
            if changes[i] != 0.0 or (active[i] and tariff.fee > 0):
                cost += trade_cost(tariff, i, abs(changes[i]))
        if abs(cost - before) <= SETTLED * (value + abs(amount)):
            return cost, bool(cost < value)
    return cost, False


@njit(cache=True, nogil=True)
def _level(distances: Array, room: Array, money: float) -> float:
    """The level λ at which the parts min(max(distance − λ, 0), room) add up to `money`."""
    if len(distances) == 0:
        return 0.0
    # Going down, an asset starts to take money at its distance, and stops when it has no room.
    marks = np.concatenate((distances, distances - room))
    level, taking = distances.max(), 0
    for k in np.argsort(-marks):
        if taking > 0 and taking * (level - marks[k]) >= money:
            return float(level - money / taking)
        money -= taking * (level - marks[k])
        level, taking = marks[k], taking + (1 if k < len(distances) else -1)
    return float(level)
