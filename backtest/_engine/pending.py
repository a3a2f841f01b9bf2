"""A decision that waits for the bar of its trade."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...optimizers.internal import Array, Positions
from ...strategies.internal import Market
from .kernels.arrays import Mask


class PendingTrade(NamedTuple):
    """`universe` is what the equal-weight benchmark buys, even if the strategy does not trade.

    `row` is its row of the rebalances, which is held back because the trade may change its status.
    """

    bar: int
    targets: Array | None
    kept: Mask | None
    universe: Positions
    raw_forecast: float
    row: dict[str, Any] | None

    def state(self, market: Market) -> dict[str, Any]:
        assets = market.panel.assets
        return {
            "bar": self.bar,
            "targets": None if self.targets is None else market.by_name(self.targets),
            "kept": None if self.kept is None else assets[self.kept].tolist(),
            "universe": assets[self.universe].tolist(),
            "raw_forecast": as_json_value(self.raw_forecast),
            "row": self.row and {key: as_json_value(value) for key, value in self.row.items()},
        }

    @classmethod
    def restored(cls, state: dict[str, Any], market: Market) -> "PendingTrade":
        assets = market.panel.assets
        return cls(
            bar=state["bar"],
            targets=None if state["targets"] is None else market.by_column(state["targets"]),
            kept=None if state.get("kept") is None else assets.isin(state["kept"]),
            universe=assets.get_indexer(state["universe"]),
            raw_forecast=as_number(state.get("raw_forecast")),
            row=state.get("row"),
        )


def as_json_value(value: Any) -> Any:
    """JSON has no NaN and no arrays."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return None if isinstance(value, float) and math.isnan(value) else value


def as_number(value: float | None) -> float:
    return math.nan if value is None else value
