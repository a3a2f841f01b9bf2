"""From target weights to amounts of money that leave room for their own costs.

With holdings h, value V and targets w, the value after trading solves V′ = V − Σ cost(wᵢV′ − hᵢ).
Costs are a small share of what is traded, so putting each V′ back into the right side shrinks the
error by that share every time. A few rounds reach the last digit.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...optimizers.internal import Array, Positions
from .costs import Mask, Tariff, trade_cost

# A share of the book's value: several hundred roundings, as summing a large book may leave.
DUST = 1e-13
# V′ has settled when it moves by no more than a few roundings of V.
_SETTLED = 1e-15
# Enough unless costs are above 99% of the value traded.
_MOST_ROUNDS = 10_000


class Sizes(NamedTuple):
    """The new holdings of `assets`, in money. If no V′ exists, `affordable` is false."""

    assets: Positions
    wanted: Array
    cost: float
    affordable: bool


def size_trades(
    holdings: Array, value: float, targets: Array, returns: Array, tariff: Tariff, kept: Mask | None
) -> Sizes:
    """`kept` assets are not traded, unless the other trades are too small to pay for themselves."""
    if kept is not None:
        sizes = net_of_costs(holdings, value, targets, returns, tariff, kept)
        if sizes.affordable:
            return sizes
    return net_of_costs(holdings, value, targets, returns, tariff, np.zeros(len(targets), bool))


def weights_after(weights: Array, targets: Array, kept: Mask | None) -> Array:
    """The weights that a trade would leave, if it were free and every asset had a price."""
    if kept is None:
        return targets
    size = len(weights)
    sizes = size_trades(weights, 1.0, targets, np.zeros(size), Tariff.free(size), kept)
    after = weights.copy()
    after[sizes.assets] = sizes.wanted
    return after


@njit(cache=True, nogil=True)
def net_of_costs(
    holdings: Array, value: float, targets: Array, returns: Array, tariff: Tariff, kept: Mask
) -> Sizes:
    """Where assets without a price tie up more than their targets, the others shrink to fit.

    What kept assets lack of their targets is spread over the others by |wᵢ|.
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
    wanted, after, cost = np.empty(count), value, 0.0
    for _ in range(_MOST_ROUNDS):
        base = after
        if frozen > frozen_target * after and frozen_target < 1.0:
            base = max(0.0, (after - frozen) / (1.0 - frozen_target))
        spill = (kept_target * base - kept_value) / gross if gross > 0.0 else 0.0
        cost = 0.0
        for j in range(count):
            i = assets[j]
            wanted[j] = targets[i] * base + abs(targets[i]) * spill
            size = abs(wanted[j] - holdings[i])
            if size > DUST * value:
                cost += trade_cost(tariff, i, size)
        if abs(spill) > base:
            break
        if abs(value - cost - after) <= _SETTLED * value:
            return Sizes(assets[:count], wanted, cost, True)
        after = value - cost
    return Sizes(assets[:count], wanted, cost, False)
