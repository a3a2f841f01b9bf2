"""One trade of the whole book: each asset's part in it, and the holdings that it leaves."""

import numpy as np
from numba import njit

from .arrays import Array, Mask, Positions
from .sizing import DUST, KEPT, LEFT, SHUT, TRADED, Roles, size_trades
from .tariff import Tariff, trade_cost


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
    solved = solved and cost < value
    assets, values, costs, total, _, invested = book(
        holdings, paid, value, wanted if solved else holdings, tariff
    )
    return solved, assets, values, costs, total, cost, invested


@njit(cache=True, nogil=True)
def book(
    holdings: Array, paid: Array, value: float, wanted: Array, tariff: Tariff
) -> tuple[Positions, Array, Array, float, float, float]:
    """Set the holdings to `wanted`. Gives the first five fields of `Fills`, and Σh."""
    count, total, cost, invested = 0, 0.0, 0.0, 0.0
    traded = np.empty(len(wanted), np.int64)
    values, costs = np.empty(len(wanted)), np.empty(len(wanted))
    for i in range(len(wanted)):
        change, holdings[i] = wanted[i] - holdings[i], wanted[i]
        invested += wanted[i]
        if abs(change) > DUST * value:
            traded[count], values[count] = i, change
            costs[count] = trade_cost(tariff, i, abs(change))
            paid[i] += costs[count]
            count, total, cost = count + 1, total + abs(change), cost + costs[count]
    # Copies, so that a few trades do not keep room for every asset until their batch is written.
    return traded[:count].copy(), values[:count].copy(), costs[:count].copy(), total, cost, invested
