"""Weights that follow from a formula."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from ...optimizers import Solution, hierarchical_risk_parity, min_variance
from ...optimizers.internal import Linkage, identity, long_only_bounds, scaled_into, volatilities
from .._market.past import Past
from .._schema.needs import Needs
from .base import BOUNDS, Objective, Situation
from .named import Shares, absent, looked_up, not_eligible, require_known

# Three weights of 0.333 are meant to sum to 1. The second term is for binary rounding.
_ROUNDED_TOTAL = 1e-3 + 1e-12


class EqualWeight(Objective):
    """The weights nearest to equal that the bounds allow."""

    honours = BOUNDS

    def needs(self) -> Needs:
        return Needs()

    def holds_riskless(self) -> bool:
        return True

    def allocate(self, situation: Situation) -> Solution:
        count, limits = len(situation.columns), situation.limits
        weights = np.full(count, 1 / count)
        if (weights < limits.lower).any() or (weights > limits.upper).any():
            weights = min_variance(identity(count), constraints=limits).weights
        return situation.by_rule(weights, self.kind)


class InverseVolatility(Objective):
    """Weights in proportion to 1 / volatility, except for those that a bound holds."""

    honours = BOUNDS

    def needs(self) -> Needs:
        return Needs(risk=True)

    def allocate(self, situation: Situation) -> Solution:
        bounds = long_only_bounds(situation.risk, situation.limits)
        return situation.by_rule(scaled_into(1 / volatilities(situation.risk), *bounds), self.kind)


class HierarchicalRiskParity(Objective):
    linkage: Linkage = "single"

    def needs(self) -> Needs:
        return Needs(risk=True)

    def allocate(self, situation: Situation) -> Solution:
        return hierarchical_risk_parity(situation.risk, self.linkage)


class FixedWeights(Objective):
    """`if_ineligible` says where the weight goes of an asset that cannot be held."""

    weights: Shares
    if_ineligible: Literal["fail", "cash", "rescale"] = "fail"

    @model_validator(mode="after")
    def _fully_invested(self) -> Self:
        total = math.fsum(self.weights.values())
        if abs(total - 1) > _ROUNDED_TOTAL:
            raise ValueError(f"weights sum to {total:.6g}, not 1; write decimals: 0.6 for 60%")
        return self

    def named_assets(self) -> list[str]:
        return [name for name, weight in self.weights.items() if weight]

    def check(self, past: Past) -> None:
        require_known("weights", self.weights, past.assets, "the data")

    def needs(self) -> Needs:
        return Needs()

    def allocate(self, situation: Situation) -> Solution:
        assets = situation.assets
        weights = looked_up(self.weights, assets, 0.0) / math.fsum(self.weights.values())
        missing = absent(self.weights, assets)
        if not missing:
            return situation.by_rule(weights, self.kind)
        if self.if_ineligible == "cash":
            return situation.by_rule(weights, f"{self.kind}_with_cash")
        if self.if_ineligible == "rescale" and weights.any():
            return situation.by_rule(weights / weights.sum(), f"{self.kind}_rescaled")
        choices = '"cash" or "rescale"' if weights.any() else '"cash"'
        raise not_eligible("weights", missing[0], situation.why_not(missing[0]), choices)
