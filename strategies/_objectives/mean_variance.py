import math
from typing import Self

from pydantic import Field, model_validator

from ...optimizers import Solution, mean_variance
from .._schema import Number, Rate
from .base import Programme, Situation

_GOALS = ("target_return", "min_return", "risk_aversion", "target_volatility")


class MeanVariance(Programme):
    target_return: Rate | None = None
    min_return: Rate | None = None
    risk_aversion: Number | None = Field(default=None, gt=0)
    target_volatility: Rate | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        if sum(getattr(self, goal) is not None for goal in _GOALS) != 1:
            raise ValueError(f"mean_variance needs exactly one of {', '.join(_GOALS)}")
        return self

    def allocate(self, situation: Situation) -> Solution:
        periods = situation.market.periods_per_year
        return mean_variance(
            situation.risk,
            situation.mean(),
            target_return=self.target_return and self.target_return / periods,
            min_return=self.min_return and self.min_return / periods,
            risk_aversion=self.risk_aversion,
            target_volatility=self.target_volatility
            and self.target_volatility / math.sqrt(periods),
            warm_start=situation.start,
            constraints=situation.mandate,
            solver=self.solver,
        )
