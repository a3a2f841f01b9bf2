from dataclasses import replace

from ...optimizers import Solution, max_sharpe
from ...optimizers._long_only import volatilities
from .base import ALL_CONSTRAINTS, Objective, Situation


class MaxDiversification(Objective):
    """The highest Σ σᵢxᵢ / √(xᵀΣx): the Sharpe ratio, with volatilities in place of means."""

    honours = ALL_CONSTRAINTS

    def allocate(self, situation: Situation) -> Solution:
        risk = situation.risk
        solution = max_sharpe(
            risk, volatilities(risk), constraints=situation.mandate, warm_start=situation.start
        )
        return replace(solution, expected_return=None)
