"""What a trade costs: the one rule for the simulated ledger and for live orders."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from .arrays import Array, Mask


class Tariff(NamedTuple):
    """A trade of value v in asset i costs rates[i] |v| + impact[i] |v|^1.5 + fee."""

    rates: Array
    impact: Array
    fee: float

    @classmethod
    def free(cls, size: int) -> "Tariff":
        return cls(np.zeros(size), np.zeros(size), 0.0)

    def of(self, chosen: Mask) -> "Tariff":
        return Tariff(self.rates[chosen], self.impact[chosen], self.fee)


@njit(cache=True, nogil=True, inline="always")  # or each call would count references
def trade_cost(tariff: Tariff, asset: int, size: float) -> float:
    """The cost of buying or selling `size`, in money."""
    rate, impact = tariff.rates[asset], tariff.impact[asset]
    return float(size * (rate + impact * math.sqrt(size) if impact else rate) + tariff.fee)


@njit(cache=True, nogil=True)
def trade_costs(tariff: Tariff, values: Array) -> Array:
    """The cost of each signed value. Where that is 0, there is no trade and no fee."""
    costs = np.zeros(len(values))
    for i in range(len(values)):
        if values[i] != 0.0:
            costs[i] = trade_cost(tariff, i, abs(values[i]))
    return costs
