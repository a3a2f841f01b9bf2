"""One objective under one set of constraints, measured from the holdings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...optimizers import InvalidProblemError, Solution
from ...optimizers.internal import Array, Limits, Positions, Start
from .._config.settings import Settings
from .._estimates.eligibility import RISKLESS, SHUT, STALE
from .._estimates.estimate import Estimate
from .._estimates.selection import Selection, Selector
from .._market.history import History
from .._market.market import Market
from .._market.past import Known, Past
from .._objectives.base import Objective, Situation
from .._schema.constraints import ConstraintsSection
from .limits import LimitsByDate, widened_to
from .turnover import SAME_WEIGHT, Posed, within_turnover
from .weighing import Weighing, moved, with_weights


@dataclass(slots=True)
class SharedSolution:
    """The last solution that neither holdings nor costs had a part in, with its estimate."""

    last: tuple[Estimate, Solution | None] | None = None


class Occasion(NamedTuple):
    """What one decision starts from. `held` and `start` cover every asset of the panel."""

    known: Known
    estimate: Estimate
    selection: Selection | None
    held: Array | None
    start: Start | None


class Allocator:
    def __init__(
        self,
        objective: Objective,
        constraints: ConstraintsSection,
        settings: Settings,
        market: Market,
        shared: SharedSolution | None = None,
    ) -> None:
        assets, select = market.panel.assets, settings.select
        objective.check(Past(History(market, 1).at(0), np.arange(len(assets))))
        self.objective, self.constraints, self._select = objective, constraints, select
        self._means, self._shared = settings.expected_returns, shared or SharedSolution()
        self._limits = LimitsByDate(constraints, settings, market)
        self._weighing = Weighing(objective, self._limits, select)
        self._cost_rates: Array | None = None
        if trades := objective.trades_a_year():
            self._cost_rates = settings.costs.rates(market) * trades / market.periods_per_year
        needs, named = settings.needs_of(objective, constraints), objective.named_assets()
        self.selector = None
        if select.is_active or needs.named_signals:
            self.selector = Selector(select, needs.named_signals, named, market)
        self._if_stale = assets.isin([*named, select.refuge])
        self._if_riskless = self._if_stale | objective.holds_riskless()
        self._holds_still_prices = bool(self._if_riskless.any())
        self._shows_holdings, self.reads_mean = needs.holdings, needs.mean
        self._measures_trades = constraints.max_turnover is not None or self.weighs_costs
        self.reads_holdings = self._measures_trades or needs.holdings or select.keep is not None
        # An asset that is not selected still differs from its weight in the benchmark.
        self._sees_all = "data.benchmark_weights" in needs.files or bool(
            constraints.given & {"max_tracking_error", "max_active_weight"}
        )

    @property
    def weighs_costs(self) -> bool:
        return self._cost_rates is not None

    def universe(self, estimate: Estimate) -> Estimate:
        """The estimate, with those assets that this objective can hold and no risk model can."""
        if not self._holds_still_prices:
            return estimate
        verdicts = estimate.verdicts
        riskless = (verdicts == RISKLESS) | (verdicts == SHUT)
        still = (verdicts == STALE) & self._if_stale | riskless & self._if_riskless
        return estimate.including(still) if still.any() else estimate

    def allocate(
        self, occasion: Occasion, scale: float = 1.0, *, max_turnover: float | None
    ) -> Solution | None:
        """The weights of the eligible assets, or None if the objective keeps the holdings.

        They will be multiplied by `scale` before they are traded.
        """
        estimate, shared = occasion.estimate, self._shared
        if len(estimate.columns) == 0:
            raise InvalidProblemError(estimate.failure)
        if occasion.held is not None and self.reads_holdings:
            return self._allocate(occasion, scale, max_turnover)
        if shared.last is None or shared.last[0] is not estimate:
            shared.last = estimate, self._allocate(occasion, scale, max_turnover)
        return shared.last[1]

    def broken_by_filter(self, occasion: Occasion, solution: Solution) -> list[str]:
        """The constraints that the weights no longer meet, since hold_while comes after them."""
        known, estimate, selection, *_ = occasion
        if not (
            selection and self.constraints.given and selection.diverted[selection.columns].any()
        ):
            return []
        part, weights = self._weighed_part(estimate, selection), np.zeros(len(selection.sides))
        weights[estimate.columns] = solution.weights
        chosen = np.where(selection.sides, weights, 0.0)[part.columns]
        return self._limits.broken_by(known, part, chosen, float(weights.sum()))

    def _all_money(self) -> float:
        """What `otherwise` gets if nothing is chosen. With no shorts, none pay for a long side."""
        long = self._select.long
        if self._select.bottom is not None:
            return min(long, 1.0)
        return float(np.clip(long, *self.constraints.net_ends(long)))

    def _weighed_part(self, estimate: Estimate, selection: Selection) -> Estimate:
        return estimate if self._sees_all else estimate.narrowed(selection.columns)

    def _allocate(self, occasion: Occasion, scale: float, limit: float | None) -> Solution | None:
        estimate, selection = occasion.estimate, occasion.selection
        if selection is None:
            return self._weighed(occasion, estimate, scale, limit)
        if self.constraints.assets:
            self._limits.require_sides_to_fit(estimate.columns, selection.sides[estimate.columns])
        weights, chosen = np.zeros(len(selection.sides)), selection.columns
        diverts = bool(self._select.hold_while) or not len(chosen)
        if len(chosen):
            part = self._weighed_part(estimate, selection)
            solution = self._weighed(occasion, part, scale, None if diverts else limit)
            if solution is None:
                return None
            weights[part.columns] = solution.weights
            spare = weights[selection.diverted & (weights > 0)].sum()
        else:
            solution, spare = _nothing(self.objective.kind), self._all_money()
        weights[selection.diverted] = 0.0
        if selection.refuge is not None:
            weights[selection.refuge] = spare
        solution = with_weights(solution, weights[estimate.columns], estimate.risk)
        if diverts and limit is not None and occasion.held is not None:
            return self._approached(occasion, solution, scale, limit)
        return solution

    def _weighed(
        self, occasion: Occasion, part: Estimate, scale: float, limit: float | None
    ) -> Solution | None:
        """The objective's weights for the assets of `part`."""
        known, held, columns = occasion.known, occasion.held, part.columns
        start = _start_for(occasion.start, columns)

        def ask(assets: Estimate, limits: Limits) -> Solution | None:
            holdings = None
            if self._shows_holdings:
                holdings = np.zeros(len(assets.columns)) if held is None else held[assets.columns]
            situation = Situation(
                known,
                assets,
                self._means,
                limits=limits,
                start=start if assets is part else _start_for(occasion.start, assets.columns),
                holdings=holdings,
                scale=scale,
            )
            chosen = self.objective.allocate(situation)
            if chosen is None or isinstance(chosen, Solution):
                return chosen
            return situation.by_rule(chosen, self.objective.kind)

        sides = occasion.selection and occasion.selection.sides[columns]
        limits = self._limits.at(known, part, sides)
        if held is not None and self._measures_trades:
            costs = None if self._cost_rates is None else self._cost_rates[columns]
            limits = limits._replace(current=held[columns] / scale, costs=costs)
        posed = self._weighing.posed(ask, known, part, sides, limits, start)
        if posed is None or held is None or limit is None:
            return posed and posed.solve(posed.limits)
        return self._within(posed, occasion, part, scale, limit)

    def _approached(
        self, occasion: Occasion, target: Solution, scale: float, limit: float
    ) -> Solution | None:
        """The weights nearest to the target that the turnover limit lets the holdings reach."""
        known, estimate, selection, held, _ = occasion
        assert selection is not None and held is not None
        columns = estimate.columns
        limits = self._limits.at(known, estimate, selection.sides[columns])
        current, may_hold = held[columns] / scale, selection.may_hold()[columns]
        lower, upper = np.where(may_hold, (limits.lower, limits.upper), 0.0)
        is_refuge = columns == selection.refuge
        upper[is_refuge] = np.inf
        limits = limits._replace(
            lower=lower, upper=upper, current=current, rows=limits.rows * ~is_refuge
        )
        low, high, net = limits.net_lower, limits.net_upper, target.weights.sum()
        limits = widened_to(limits, target.weights, estimate.risk)
        is_bound = (
            self.constraints.net is not None and low - SAME_WEIGHT <= net <= high + SAME_WEIGHT
        )
        if is_bound:
            limits = limits._replace(net_lower=low, net_upper=high)
        posed = Posed(
            lambda limits: moved(target, limits, estimate.risk, None), limits, not is_bound
        )
        return self._within(posed, occasion, estimate, scale, limit)

    def _within(
        self, posed: Posed, occasion: Occasion, part: Estimate, scale: float, limit: float
    ) -> Solution | None:
        held, exits = occasion.held, 0.0
        assert held is not None
        if np.count_nonzero(held) > np.count_nonzero(held[part.columns]):
            exits = float(np.abs(np.delete(held, part.columns)).sum())
        is_forced = exits > 0 or occasion.selection is not None
        return within_turnover(
            posed, max(limit - exits, 0.0) / scale, part.risk, is_forced=is_forced
        )


def _start_for(last: Start | None, columns: Positions) -> Start | None:
    return last and Start(last.weights[columns], last.multipliers)


def _nothing(name: str) -> Solution:
    return Solution(weights=None, variance=0.0, iterations=0, kkt_residual=0.0, solver=name)
