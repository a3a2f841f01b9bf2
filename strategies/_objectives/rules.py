"""Weights that follow from a formula."""

import numpy as np

from ...optimizers import InvalidProblemError, Solution, hierarchical_risk_parity, min_variance
from ...optimizers.internal import (
    Linkage,
    identity,
    listed,
    long_only_bounds,
    scaled_into,
    volatilities,
)
from .._schema.needs import Needs
from .base import BOUNDS, Objective, Situation


class _Rule(Objective):
    is_rule = True
    chooses_net = False


class EqualWeight(_Rule):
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


class InverseVolatility(_Rule):
    """Weights in proportion to 1 / volatility, except for those that a bound holds."""

    honours = BOUNDS

    def needs(self) -> Needs:
        return Needs(risk=True)

    def allocate(self, situation: Situation) -> Solution:
        bounds = long_only_bounds(situation.risk, situation.limits)
        return situation.by_rule(scaled_into(1 / volatilities(situation.risk), *bounds), self.kind)


class HierarchicalRiskParity(_Rule):
    linkage: Linkage = "single"

    def needs(self) -> Needs:
        return Needs(risk=True)

    def allocate(self, situation: Situation) -> Solution:
        return hierarchical_risk_parity(situation.risk, self.linkage)


class ScoreWeighted(_Rule):
    signal: str

    def needs(self) -> Needs:
        return Needs(signals={self.signal})

    def holds_riskless(self) -> bool:
        return True

    def allocate(self, situation: Situation) -> Solution:
        scores = situation.scores(self.signal)
        if (scores < 0).any() or not scores.any():
            culprits = listed(situation.assets[scores <= 0])
            raise InvalidProblemError(
                f"weights cannot be in proportion to {self.signal}, which is not positive for "
                f"{culprits}; leave those out with select.require = "
                f"{{ {self.signal} = {{ min = 1e-9 }} }}"
            )
        return situation.by_rule(scores / scores.sum(), self.kind)
