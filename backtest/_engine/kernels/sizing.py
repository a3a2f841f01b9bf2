"""From target weights to amounts of money that leave room for their own costs.

With holdings h, value V and targets w, the value after trading solves V′ = V − Σ cost(wᵢV′ − hᵢ).
Costs are a small share of what is traded, so putting each V′ back into the right side shrinks the
error by that share every time. A few rounds reach the last digit.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .arrays import Array, Mask, Positions
from .tariff import Tariff, trade_cost

Roles = NDArray[np.int8]

# What becomes of an asset in a trade:
#   LEFT    it is not traded, and has no effect on the others
#   TRADED  it goes to its target
#   SHUT    it has no price. What it holds beyond its target displaces the targets on its side
#   KEPT    it is not worth trading. What it lacks of its target is spread over those that are
#   SMALL   it is left, because its trade would be smaller than its cost
LEFT, TRADED, SHUT, KEPT, SMALL = range(5)

# A share of the book's value: several hundred roundings, as summing a large book may leave.
DUST = 1e-13
# V′ has settled when it moves by no more than a few roundings of V.
SETTLED = 1e-15
# Enough unless costs are above 99% of the value traded.
MOST_ROUNDS = 10_000
# A sale that only pays its own cost equals it, to within the rounding of V′.
_SAME_MONEY = 1 + 1e-9


def weights_after(weights: Array, targets: Array, kept: Mask | None) -> Array:
    """The weights that a trade would leave, if it were free and every asset had a price."""
    if kept is None:
        return targets
    after, free = np.empty(len(weights)), Tariff.free(len(weights))
    roles = np.where(kept, np.int8(KEPT), np.int8(TRADED))
    size_trades(weights, 1.0, targets, roles, free, True, after, np.empty(3))
    return after


@njit(cache=True, nogil=True)
def size_trades(
    holdings: Array,
    value: float,
    targets: Array,
    roles: Roles,
    tariff: Tariff,
    may_borrow: bool,
    wanted: Array,
    filled: Array,
) -> tuple[float, bool]:
    """Gives the cost, and whether it can be paid. Writes the new holdings to `wanted`.

    `filled` gets the share of their targets that the traded longs and shorts reach, and then the
    share that the cash allows of the purchases that cover shorts. `roles` is updated where a trade
    turns out to be too small to make, or one that was to be saved is needed.
    """
    cost, solved = _net_of_costs(
        holdings, value, targets, roles, tariff, may_borrow, wanted, filled
    )
    if not solved:  # the other trades are too small to pay for themselves
        for i in range(len(roles)):
            roles[i] = TRADED if roles[i] == KEPT else roles[i]
        cost, solved = _net_of_costs(
            holdings, value, targets, roles, tariff, may_borrow, wanted, filled
        )
    while tariff.fee > 0.0 and _drop_small_trades(holdings, value, wanted, roles, tariff, targets):
        cost, solved = _net_of_costs(
            holdings, value, targets, roles, tariff, may_borrow, wanted, filled
        )
    return cost, solved


@njit(cache=True, nogil=True)
def _drop_small_trades(
    holdings: Array, value: float, wanted: Array, roles: Roles, tariff: Tariff, targets: Array
) -> bool:
    """First those that are small before any cost, so that no sale is made just to pay its fee."""
    dropped = False
    for before_costs in (True, False):
        for i in range(len(roles)):
            size = abs((targets[i] * value if before_costs else wanted[i]) - holdings[i])
            is_made = roles[i] == TRADED and abs(wanted[i] - holdings[i]) > DUST * value
            if is_made and size <= _SAME_MONEY * trade_cost(tariff, i, size):
                roles[i], dropped = SMALL, True
        if dropped:
            break
    return dropped


@njit(cache=True, nogil=True)
def _net_of_costs(
    holdings: Array,
    value: float,
    targets: Array,
    roles: Roles,
    tariff: Tariff,
    may_borrow: bool,
    wanted: Array,
    filled: Array,
) -> tuple[float, bool]:
    traded, count = np.empty(len(roles), np.int64), 0
    longs = shorts = shut_longs = shut_shorts = shut_long_targets = shut_short_targets = 0.0
    kept_value = kept_targets = untraded = 0.0
    for i in range(len(roles)):
        held, target, wanted[i] = holdings[i], targets[i], holdings[i]
        if roles[i] == TRADED:
            traded[count], count = i, count + 1
            longs, shorts = longs + max(target, 0.0), shorts + max(-target, 0.0)
            continue
        untraded += held
        if roles[i] == SHUT:
            shut_longs, shut_shorts = shut_longs + max(held, 0.0), shut_shorts + max(-held, 0.0)
            shut_long_targets += max(target, 0.0)
            shut_short_targets += max(-target, 0.0)
        elif roles[i] == KEPT:
            kept_value, kept_targets = kept_value + held, kept_targets + target
    before, after, cost = value, value, 0.0
    for _ in range(MOST_ROUNDS):
        spill = (kept_targets * after - kept_value) / (longs + shorts) if longs + shorts else 0.0
        # The money for each unit of weight, on the long side and on the short.
        long_base, short_base = after + spill, after - spill
        long_room = longs * long_base - max(shut_longs - shut_long_targets * after, 0.0)
        short_room = shorts * short_base - max(shut_shorts - shut_short_targets * after, 0.0)
        filled[1] = _share(short_room, shorts * short_base)
        cash_room = np.inf if may_borrow else after - untraded + shorts * short_base * filled[1]
        long_room = long_room if long_room <= cash_room + DUST * value else cash_room
        filled[0] = _share(long_room, longs * long_base)
        long_base, short_base, cost = long_base * filled[0], short_base * filled[1], 0.0
        for i in traded[:count]:
            wanted[i] = targets[i] * (long_base if targets[i] > 0.0 else short_base)
        filled[2] = 1.0
        if cash_room < -DUST * value:  # even with no long left to trade
            filled[2] = _cover_less(holdings, wanted, traded[:count], -cash_room)
        for i in traded[:count]:
            size = abs(wanted[i] - holdings[i])
            if size > DUST * value:
                cost += trade_cost(tariff, i, size)
        if abs(spill) > after:
            break
        if abs(value - cost - after) <= SETTLED * value:
            return cost, True
        # Where the cash cannot pay a fee, the rounds swing between a tiny trade and none.
        if (
            abs(value - cost - before) <= SETTLED * value
            and before < after - tariff.fee / 2 < after
        ):
            break
        before, after = after, value - cost
    return cost, False


@njit(cache=True, nogil=True)
def _cover_less(holdings: Array, wanted: Array, traded: Positions, lacking: float) -> float:
    """Save that much money on the shorts that are bought back. Gives the share that still is."""
    covers = 0.0
    for i in traded:
        covers += max(wanted[i] - holdings[i], 0.0)
    share = _share(covers - lacking, covers)
    for i in traded:
        if wanted[i] > holdings[i]:
            wanted[i] = holdings[i] + share * (wanted[i] - holdings[i])
    return share


@njit(cache=True, nogil=True)
def _share(room: float, whole: float) -> float:
    return min(max(room / whole, 0.0), 1.0) if whole > 0.0 else 1.0
