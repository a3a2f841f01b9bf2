"""Purchases of lots, one asset after another, for as long as the cash lasts."""

import math

from numba import njit

from .arrays import Array, Positions
from .tariff import Tariff, trade_cost


@njit(cache=True, nogil=True)
def buy_lots(
    orders: Array,
    turns: Positions,
    fewest: Array,
    most: Array,
    lots: Array,
    prices: Array,
    tariff: Tariff,
    spare: float,
    borrowed: float,
) -> None:
    """Add to each order the `most` lots that the `spare` cash pays for, if that is the `fewest`.

    An account that has `borrowed` a share of its value may borrow less once it has paid a cost.
    """
    for i in turns:
        low, high, trial, spent = fewest[i] - 1, most[i], most[i], 0.0
        before = _cost(tariff, i, orders[i] * prices[i])
        while low < high:
            more = _cost(tariff, i, (orders[i] + trial * lots[i]) * prices[i]) - before
            outlay = trial * lots[i] * prices[i] + (1 + borrowed) * more
            if outlay <= spare:
                low, spent = trial, outlay
            else:
                high = trial - 1
            trial = float(math.ceil((low + high) / 2))
        if low >= fewest[i]:
            orders[i] += low * lots[i]
            spare -= spent


@njit(cache=True, nogil=True)
def _cost(tariff: Tariff, asset: int, value: float) -> float:
    return trade_cost(tariff, asset, abs(value)) if value != 0.0 else 0.0
