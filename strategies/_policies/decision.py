"""What a rebalance decides."""

import math
from collections.abc import Mapping
from enum import StrEnum
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...optimizers import Solution
from ...optimizers.internal import Array, Positions
from .._estimates.estimate import Estimate


class Status(StrEnum):
    """How a rebalance went. The values are stored in results."""

    OK = "ok"
    WITHIN_BAND = "within_band"
    TURNOVER_RELAXED = "turnover_relaxed"
    ABOVE_TARGET = "above_target"
    DELAYED = "delayed"
    BELOW_FEE = "below_fee"
    INCOMPLETE = "incomplete"
    BEYOND_LIMIT = "beyond_limit"
    VIEW_LEFT_OUT = "view_left_out"
    KEPT = "kept"
    BELOW_LOT = "below_lot"
    DEPLETED = "depleted"
    HOLD = "hold"
    FALLBACK = "fallback"


class Forecast(NamedTuple):
    """The volatility a year of the portfolio that will be held, and the factors' share of it.

    `tail` is its risk in the window, if the objective has a measure over scenarios.
    """

    raw: float = math.nan
    calibrated: float = math.nan
    factor_share: float = math.nan
    tail: float = math.nan


class Decision(NamedTuple):
    """`targets` covers every asset of the panel, or is None if nothing is to be traded.

    `detail` says why the book is not what the settings ask for, if it is not. `kept` marks the
    holdings that an optimizer that weighs costs chose not to trade. `scores` has each signal's
    values for every asset. If any chooses assets, `selected` counts those, and `unscored` are the
    ones left out for lack of a score. `held_back` has the targets that a band kept from trading.
    """

    estimate: Estimate
    targets: Array | None
    status: Status
    solution: Solution | None
    forecast: Forecast
    turnover: float = 0.0
    detail: str = ""
    kept: NDArray[np.bool_] | None = None
    scores: Mapping[str, Array] = MappingProxyType({})
    selected: int | None = None
    unscored: Positions | None = None
    held_back: Array | None = None

    def noting(self, status: Status, detail: str) -> "Decision":
        """With one more way in which the book is not as asked. The first gives the status."""
        if self.detail:
            return self._replace(detail=f"{self.detail}; {detail}")
        return self._replace(status=status, detail=detail)
