"""What a rebalance decides."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...optimizers import Solution
from ...optimizers.internal import Array


class Forecast(NamedTuple):
    """The volatility a year of the portfolio that will be held, and the factors' share of it."""

    raw: float = math.nan
    calibrated: float = math.nan
    factor_share: float = math.nan


class Decision(NamedTuple):
    """`targets` covers every asset of the panel, or is None if nothing is to be traded.

    `status` is "ok", "within_band", "turnover_relaxed", "hold" or "fallback". For the last three,
    `detail` gives the reason. `kept` marks holdings that an optimizer that weighs costs chose not
    to trade.
    """

    bar: int
    targets: Array | None
    status: str
    detail: str
    solution: Solution | None
    forecast: Forecast
    turnover: float
    eligible: int
    kept: NDArray[np.bool_] | None = None
