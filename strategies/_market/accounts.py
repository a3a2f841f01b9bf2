"""What an account needs to know of its assets beyond their returns: dividends and currencies."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import NDArray

Array = NDArray[np.float64]
Positions = NDArray[np.int64]


class Dividends(NamedTuple):
    """An entry for each bar and asset that has one, in order of time.

    `parts` is dividend / (close + dividend): its share of a holding that has earned the bar's total
    return. That is the same in any currency.
    """

    bars: Positions
    assets: Positions
    parts: Array


class Currencies(NamedTuple):
    """`names` are the currencies that prices are quoted in, and `columns` has each asset's.

    `rates` is bars by names: the price of each in the `account`'s currency, or NaN if unknown.
    `assumed` are the assets that have no prices and no stated currency, and get the account's.
    """

    account: str
    names: list[str]
    columns: Positions
    rates: Array
    assumed: list[str]

    def converted(self, money: pd.DataFrame) -> pd.DataFrame:
        """`money` is bars by assets."""
        return money * self.rates[:, self.columns]


@njit(cache=True, nogil=True, error_model="numpy")
def convert_returns(
    returns: Array, rates: Array, columns: Positions, starts: Positions, converted: Array
) -> tuple[int, int]:
    """Writes each return times the change in its rate since the asset's last price.

    `rates` has one row more than `returns`, for the close before the first. `starts` is the row
    from which each asset's first return runs. Gives the row and the asset of the first rate that
    is needed and missing, or -1 twice.
    """
    last = np.array([rates[starts[i], columns[i]] for i in range(len(columns))])
    for t in range(len(returns)):
        today = rates[t + 1]
        for i in range(len(columns)):
            move, rate = returns[t, i], today[columns[i]]
            if move == move and rate != last[i]:
                if np.isnan(rate) or np.isnan(last[i]):
                    return (starts[i] if np.isnan(last[i]) else t + 1), i
                move, last[i] = (1.0 + move) * (rate / last[i]) - 1.0, rate
            converted[t, i] = move
    return -1, -1
