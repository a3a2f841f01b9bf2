"""Weights that the user states: once, or by date in a file."""

import math
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from ...optimizers import Solution
from ...optimizers.internal import Array
from .._estimates.eligibility import NOT_SELECTED, WHY_NOT_HELD
from .._market.market import GIVEN_WEIGHTS
from .._market.past import Past
from .._schema.data import ReadingKeys
from .._schema.needs import Needs
from .._schema.section import FilePath
from .base import Objective, Situation
from .named import Weights, looked_up, not_eligible, require_known

# Three weights of 0.333 are meant to sum to 1. The second term is for binary rounding.
ROUNDED_TOTAL = 1e-3 + 1e-12
# Nobody holds one asset at this multiple of their money, or a book at the second.
_LARGEST_WEIGHT, _LARGEST_GROSS = 4, 10


def look_like_percent(weights: Array) -> Any:
    """Along the last axis."""
    sizes = np.abs(np.nan_to_num(weights))
    return (sizes.max(axis=-1) > _LARGEST_WEIGHT) | (sizes.sum(axis=-1) > _LARGEST_GROSS)


class _Stated(Objective):
    """`if_ineligible` says where the weight goes of an asset that cannot be held."""

    if_ineligible: Literal["fail", "cash", "rescale"] = "fail"

    is_rule = True

    def needs(self) -> Needs:
        return Needs()

    def _held(self, stated: pd.Series, weights: Array, situation: Situation, key: str) -> Solution:
        """`weights` are those of the `stated` that may be held."""
        if np.count_nonzero(weights) == np.count_nonzero(stated):
            return situation.by_rule(weights, self.kind)
        missing = stated.index[stated != 0].difference(situation.assets, sort=False)
        reasons = {name: situation.why_not(name) for name in missing}
        barred = [name for name, reason in reasons.items() if reason != WHY_NOT_HELD[NOT_SELECTED]]
        if self.if_ineligible == "cash":
            return situation.by_rule(weights, f"{self.kind}_with_cash")
        sides = [side for side in (1, -1) if (side * stated > 0).any()]
        can_rescale = all((side * weights > 0).any() for side in sides)
        if can_rescale and (self.if_ineligible == "rescale" or not barred):
            for side in sides:
                own = side * weights > 0
                weights[own] *= stated[side * stated > 0].sum() / weights[own].sum()
            return situation.by_rule(weights, f"{self.kind}_rescaled")
        name = (barred or missing)[0]
        choices = '"cash" or "rescale"' if can_rescale else '"cash"'
        raise not_eligible(key, name, reasons[name], choices)


class FixedWeights(_Stated):
    weights: Weights

    @model_validator(mode="after")
    def _in_decimals(self) -> Self:
        if look_like_percent(np.fromiter(self.weights.values(), float)):
            raise ValueError(f"weights sum to {self.total:.6g}, not 1; write decimals: 0.6 for 60%")
        if not any(self.weights.values()):
            raise ValueError("the weights are all zero; give one asset a weight")
        return self

    @property
    def total(self) -> float:
        return math.fsum(self.weights.values())

    def cautions(self) -> list[str]:
        if abs(self.total - 1) <= ROUNDED_TOTAL or min(self.weights.values()) < 0:
            return []
        rest = "borrowed" if self.total > 1 else "held in cash"
        return [
            f"optimizer.weights sum to {self.total:.6g}, so {abs(1 - self.total):.4g} is {rest}"
        ]

    def named_assets(self) -> list[str]:
        return [name for name, weight in self.weights.items() if weight]

    def required_assets(self) -> list[str]:
        return self.named_assets() if self.if_ineligible == "fail" else []

    def check(self, past: Past) -> None:
        require_known("weights", self.weights, past.assets, "the data")

    def allocate(self, situation: Situation) -> Solution:
        total = self.total if abs(self.total - 1) <= ROUNDED_TOTAL else 1.0
        weights = looked_up(self.weights, situation.assets, 0.0) / total
        if np.count_nonzero(weights) == len(self.named_assets()):
            return situation.by_rule(weights, self.kind)
        return self._held(pd.Series(self.weights) / total, weights, situation, "weights")


class GivenWeights(_Stated, ReadingKeys):
    path: FilePath

    def dated_file(self) -> Self:
        return self

    def allocate(self, situation: Situation) -> Solution:
        stated = situation.side_row(GIVEN_WEIGHTS)
        return self._held(stated, stated.to_numpy()[situation.columns], situation, "path")
