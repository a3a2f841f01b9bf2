"""The objectives that trade variance against something else, and that the exact solvers answer."""

import math
from dataclasses import replace
from typing import Self

from pydantic import Field, model_validator

from ...optimizers import Solution, max_sharpe, mean_variance, min_tracking_error, min_variance
from ...optimizers.internal import volatilities
from .._schema.needs import Needs
from .._schema.section import Number, Rate
from .base import ALL_CONSTRAINTS, Objective, Situation, SolvedObjective

_GOALS = ("target_return", "min_return", "risk_aversion", "target_volatility")


class MinVariance(SolvedObjective):
    def needs(self) -> Needs:
        return Needs(risk=True)

    def allocate(self, situation: Situation) -> Solution:
        return min_variance(
            situation.risk,
            warm_start=situation.start,
            constraints=situation.limits,
            solver=self.solver,
        )


class MeanVariance(SolvedObjective):
    target_return: Rate | None = None
    min_return: Rate | None = None
    risk_aversion: Number | None = Field(default=None, gt=0)
    target_volatility: Rate | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        if sum(getattr(self, goal) is not None for goal in _GOALS) != 1:
            raise ValueError(f"mean_variance needs exactly one of {', '.join(_GOALS)}")
        return self

    def needs(self) -> Needs:
        return Needs(risk=True, mean=True)

    def allocate(self, situation: Situation) -> Solution:
        periods, mean, limits = situation.past.periods_per_year, situation.mean(), situation.limits
        if limits.net_lower < limits.net_upper and (self.risk_aversion or self.target_volatility):
            mean = mean - situation.past.cash_return  # what is not invested earns that
        return mean_variance(
            situation.risk,
            mean,
            target_return=self.target_return and self.target_return / periods,
            min_return=self.min_return and self.min_return / periods,
            risk_aversion=self.risk_aversion,
            target_volatility=self.target_volatility
            and self.target_volatility / math.sqrt(periods),
            warm_start=situation.start,
            constraints=situation.limits,
            solver=self.solver,
        )


class MaxSharpe(SolvedObjective):
    def needs(self) -> Needs:
        return Needs(risk=True, mean=True)

    def allocate(self, situation: Situation) -> Solution:
        return max_sharpe(
            situation.risk,
            situation.mean(),
            risk_free=situation.past.cash_return,
            warm_start=situation.start,
            constraints=situation.limits,
            solver=self.solver,
        )


class MinTrackingError(SolvedObjective):
    def needs(self) -> Needs:
        return Needs(risk=True, files={"data.benchmark_weights"})

    def allocate(self, situation: Situation) -> Solution:
        return min_tracking_error(
            situation.risk,
            situation.past.benchmark_weights(),
            warm_start=situation.start,
            constraints=situation.limits,
            solver=self.solver,
        )


class MaxDiversification(Objective):
    """The highest Σ σᵢxᵢ / √(xᵀΣx): the Sharpe ratio, with volatilities in place of means."""

    honours = ALL_CONSTRAINTS
    chooses_net = False

    def needs(self) -> Needs:
        return Needs(risk=True)

    def allocate(self, situation: Situation) -> Solution:
        risk = situation.risk
        solution = max_sharpe(
            risk, volatilities(risk), constraints=situation.limits, warm_start=situation.start
        )
        return replace(solution, expected_return=None)
