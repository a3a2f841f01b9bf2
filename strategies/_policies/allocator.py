"""One objective under one set of constraints, measured from the holdings."""

from dataclasses import dataclass

import numpy as np

from ...optimizers import InfeasibleError, InvalidProblemError, Solution
from ...optimizers.internal import Array, Limits, Start, least_turnover
from .._config.strategy import Settings
from .._estimates.stream import Estimate
from .._market.market import Market
from .._objectives.base import Objective, Programme, Situation
from .._schema.constraints import ConstraintsSection
from .limits import LimitsByDate


@dataclass(slots=True)
class SharedSolution:
    """The last solution that neither holdings nor costs had a part in, with its estimate."""

    last: tuple[Estimate, Solution] | None = None


class Allocator:
    def __init__(
        self,
        objective: Objective,
        constraints: ConstraintsSection,
        settings: Settings,
        market: Market,
    ) -> None:
        objective.check(market)
        self.objective, self.constraints, self._market = objective, constraints, market
        self._mean = settings.expected_returns.source(market)
        self._limits_by_date = LimitsByDate(constraints, market, self._mean)
        self.shared = SharedSolution()
        self._cost_rates: Array | None = None
        if isinstance(objective, Programme) and objective.cost_weight:
            rates = settings.costs.for_market(market).rates(None, len(market.panel.assets))
            self._cost_rates = rates * objective.cost_weight / market.periods_per_year

    @property
    def weighs_costs(self) -> bool:
        return self._cost_rates is not None

    def allocate(
        self, estimate: Estimate, held: Array | None, start: Start | None, exposure: float = 1.0
    ) -> Solution:
        """Weights that sum to 1. They will be multiplied by `exposure` before they are traded."""
        if len(estimate.columns) == 0:
            raise InvalidProblemError(estimate.failure)
        limits, limit = self._limits_by_date.at(estimate), self.constraints.max_turnover
        if held is None or (limit is None and self._cost_rates is None):
            if self.shared.last is None or self.shared.last[0] is not estimate:
                self.shared.last = estimate, self._solve(estimate, limits, start)
            return self.shared.last[1]

        current = held[estimate.columns] / exposure
        costs = None if self._cost_rates is None else self._cost_rates[estimate.columns]
        if limit is None:
            return self._solve(estimate, limits._replace(current=current, costs=costs), start)
        exits = 0.0
        if np.count_nonzero(held) > np.count_nonzero(current):
            exits = float(np.abs(np.delete(held, estimate.columns)).sum())
        limits = limits._replace(
            current=current, costs=costs, max_turnover=max(limit - exits, 0.0) / exposure
        )
        try:
            return self._solve(estimate, limits, start)
        except InfeasibleError as error:
            # Exits, idle cash and a change of exposure force trades that no choice can avoid.
            forced = exits > 0 or abs(current.sum() - 1) > 1e-9
            if not forced or estimate.risk is None or "max_turnover" not in error.conflicts:
                raise
        limits = limits._replace(max_turnover=least_turnover(estimate.risk, limits))
        return self._solve(estimate, limits, start)

    def _solve(self, estimate: Estimate, limits: Limits, start: Start | None) -> Solution:
        return self.objective.allocate(Situation(self._market, estimate, limits, start, self._mean))
