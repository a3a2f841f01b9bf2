"""One objective under one set of constraints, measured from the holdings."""

from dataclasses import dataclass

import numpy as np

from ...optimizers import InfeasibleError, InvalidProblemError, Solution
from ...optimizers.internal import Array, Limits, Start, least_turnover
from .._config.strategy import Settings
from .._estimates.eligibility import RISKLESS, STALE
from .._estimates.stream import Estimate
from .._market.market import Market
from .._market.past import History, Known, Past
from .._objectives.base import Objective, Situation
from .._schema.constraints import ConstraintsSection
from .limits import LimitsByDate

# Weights that differ by less are the same: the solvers meet constraints to this, absolutely.
SAME_WEIGHT = 1e-9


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
        shared: SharedSolution | None = None,
    ) -> None:
        size = len(market.panel.assets)
        objective.check(Past(History(market, 1).at(0), np.arange(size)))
        self.objective, self.constraints = objective, constraints
        self._means, self._shared = settings.expected_returns, shared or SharedSolution()
        self._limits = LimitsByDate(constraints, market, self._means)
        self._cost_rates: Array | None = None
        if trades := objective.trades_a_year():
            self._cost_rates = settings.costs.rates(market) * trades / market.periods_per_year
        named = market.panel.assets.isin(list(objective.named_assets()))
        self._if_stale, self._if_riskless = named, named | objective.holds_riskless()
        self._holds_still_prices = bool(self._if_riskless.any())
        self._shows_holdings = objective.needs().holdings
        self._measures_trades = constraints.max_turnover is not None or self.weighs_costs

    @property
    def weighs_costs(self) -> bool:
        return self._cost_rates is not None

    def universe(self, estimate: Estimate) -> Estimate:
        """The estimate, with those assets that this objective can hold and no risk model can."""
        if not self._holds_still_prices:
            return estimate
        verdicts = estimate.verdicts
        still = (verdicts == STALE) & self._if_stale | (verdicts == RISKLESS) & self._if_riskless
        return estimate.including(still) if still.any() else estimate

    def allocate(
        self,
        known: Known,
        estimate: Estimate,
        held: Array | None,
        start: Start | None,
        scale: float = 1.0,
        *,
        max_turnover: float | None,
    ) -> Solution:
        """The objective's weights. They will be multiplied by `scale` before they are traded."""
        columns, shared = estimate.columns, self._shared
        if len(columns) == 0:
            raise InvalidProblemError(estimate.failure)

        def solve(limits: Limits) -> Solution:
            holdings = None
            if self._shows_holdings:
                holdings = np.zeros(len(columns)) if held is None else held[columns] / scale
            situation = Situation(
                known, estimate, self._means, limits=limits, start=start, holdings=holdings
            )
            chosen = self.objective.allocate(situation)
            if isinstance(chosen, Solution):
                return chosen
            return situation.by_rule(chosen, self.objective.kind)

        limits = self._limits.at(known, estimate)
        if held is None or not (self._measures_trades or self._shows_holdings):
            if shared.last is None or shared.last[0] is not estimate:
                shared.last = estimate, solve(limits)
            return shared.last[1]
        if not self._measures_trades:
            return solve(limits)

        current = held[columns] / scale
        costs = None if self._cost_rates is None else self._cost_rates[columns]
        limits = limits._replace(current=current, costs=costs)
        if max_turnover is None:
            return solve(limits)
        exits = 0.0
        if np.count_nonzero(held) > np.count_nonzero(current):
            exits = float(np.abs(np.delete(held, columns)).sum())
        try:
            return solve(limits._replace(max_turnover=max(max_turnover - exits, 0.0) / scale))
        except InfeasibleError as error:
            # Exits, idle cash and a change of scale force trades that no choice can avoid.
            forced = exits > 0 or abs(current.sum() - 1) > SAME_WEIGHT
            if not forced or estimate.risk is None or "max_turnover" not in error.conflicts:
                raise
        return solve(limits._replace(max_turnover=least_turnover(estimate.risk, limits)))
