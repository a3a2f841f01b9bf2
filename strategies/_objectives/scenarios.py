"""The objectives that judge a portfolio by what it would have earned on each bar of the window."""

from dataclasses import replace

from pydantic import Field, field_validator

from ...optimizers import Solution, min_risk
from ...optimizers.internal import MEASURES, MeasureName, max_ratio
from .._schema.needs import Needs
from .._schema.section import Number
from .base import ALL_CONSTRAINTS, Objective, Situation


class _OverScenarios(Objective):
    measure: MeasureName = "cvar"
    confidence: Number = 0.95
    cost_weight: Number = Field(default=0.0, ge=0)

    honours = ALL_CONSTRAINTS - {"max_tracking_error"}
    chooses_net = False

    @field_validator("confidence")
    @classmethod
    def _a_share(cls, value: float) -> float:
        if not 0 < value < 1:
            raise ValueError(f"must be between 0 and 1, as in 0.95 for 95%, not {value:g}")
        return value

    def scenario_measure(self) -> tuple[str, float]:
        return self.measure, self.confidence

    def trades_a_year(self) -> float:
        return self.cost_weight

    def cautions(self) -> list[str]:
        if "confidence" not in self.model_fields_set or MEASURES[self.measure].has_tail:
            return []
        return [f'optimizer.confidence has no effect on measure = "{self.measure}"']

    def _in_the_model(self, solution: Solution, situation: Situation) -> Solution:
        """Volatility is forecast by the strategy's risk model, as for any other objective."""
        return replace(solution, variance=situation.variance(solution.weights))


class MinRisk(_OverScenarios):
    def needs(self) -> Needs:
        return Needs(returns=True)

    def allocate(self, situation: Situation) -> Solution:
        limits = situation.limits
        if limits.costs is not None:
            # Costs come spread over a year of bars, which suits a risk that adds up over time.
            power = 1 - MEASURES[self.measure].power_of_time
            limits = limits._replace(costs=limits.costs * limits.periods_per_year**power)
        solution = min_risk(
            situation.scenarios(),
            self.measure,
            self.confidence,
            constraints=limits,
            warm_start=situation.start,
        )
        return self._in_the_model(solution, situation)


class MaxRatio(_OverScenarios):
    def needs(self) -> Needs:
        return Needs(returns=True, mean=True)

    def allocate(self, situation: Situation) -> Solution:
        solution = max_ratio(
            situation.scenarios(),
            self.measure,
            self.confidence,
            constraints=situation.limits,
            mean=situation.mean(),
            risk_free=situation.past.cash_return,
            warm_start=situation.start,
        )
        return self._in_the_model(solution, situation)
