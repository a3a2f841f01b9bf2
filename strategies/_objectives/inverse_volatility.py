from ...optimizers import Solution
from ...optimizers._long_only import long_only_bounds, volatilities
from ...optimizers._simplex import scaled_into
from .base import BOUNDS, Objective, Situation


class InverseVolatility(Objective):
    """Weights in proportion to 1 / volatility, except for those that a bound holds."""

    honours = BOUNDS

    def allocate(self, situation: Situation) -> Solution:
        bounds = long_only_bounds(situation.risk, situation.mandate)
        return situation.by_rule(scaled_into(1 / volatilities(situation.risk), *bounds), self.kind)
