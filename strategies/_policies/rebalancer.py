"""The policy of one strategy: from an estimate and today's holdings to target weights."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...estimators import EstimationError
from ...optimizers import OptimizerError, Solution
from ...optimizers.internal import Array, ConflictError, Positions, Start, listed
from .._config.checks import cautions
from .._config.settings import Settings
from .._errors import RebalanceError
from .._estimates.eligibility import NO_SCORE
from .._estimates.estimate import Estimate
from .._estimates.scenarios import risk_in_window
from .._estimates.signals.scores import Scores
from .._estimates.stream import Estimates
from .._estimates.views import unused_views
from .._market.market import GIVEN_WEIGHTS
from .._schema.constraints import BOUNDS
from .allocator import Allocator, Occasion, SharedSolution
from .decision import Decision, Status
from .forecaster import Forecaster
from .policy import Policy
from .schedule import decision_bars, next_decision, opening_of, passed_over
from .turnover import SAME_WEIGHT

_FAILURES = (OptimizerError, EstimationError)
# A solver that leaves a weight alone returns it to within a few roundings of 1.
_UNTOUCHED = 1e-12
# The weights are solved again once the scale is fixed, which moves the forecast by a few percent.
_ON_TARGET = 1.05


class Rebalancer(Policy):
    """Remembers the last solution, in the panel's asset order, to start the next one from.

    Give the same `shared` object only to strategies that differ in nothing but their costs.
    """

    def __init__(
        self, settings: Settings, estimates: Estimates, shared: SharedSolution | None = None
    ) -> None:
        self._settings, self._market = settings, estimates.market
        market, rebalance = self._market, settings.rebalance
        self._allocator = Allocator(
            settings.optimizer, settings.constraints, settings, market, shared
        )
        self._fallbacks = list(self._loosening_fallbacks())
        self._scores = Scores(settings.signals, market, settings.bars_read(len(market.panel.dates)))
        self._last: Start | None = None
        self.has_memory = settings.calibrated and settings.risk.target_volatility is not None
        self.reads_holdings = self._allocator.reads_holdings
        self.opening = opening_of(settings, market, self._scores)
        given = settings.optimizer.dated_file() is not None
        self.bars = decision_bars(self.opening.bar, rebalance, market, given=given)
        self.warnings = cautions(settings) + (passed_over(self.opening, market) if given else [])
        self._forecaster = Forecaster(
            settings.calibrated, market.periods_per_year, self.opening.bar, self.bars
        )
        self._feed = estimates.feed(settings.recipe, self.bars)
        self.factors = self._feed.factors

    def estimate(self, bar: int) -> Estimate:
        return self._feed.at(bar)

    def decide(self, estimate: Estimate, held: Array | None) -> Decision:
        try:
            return self._decide_by(self._allocator, estimate, held)
        except ConflictError as error:
            reason = f"{error} on {self._market.day(estimate.bar)}"
        except _FAILURES as error:
            day = self._market.day(estimate.bar)
            reason = f"the rebalance of {day} failed: {str(error).rstrip('.')}"
        if self._settings.rebalance.on_failure == "hold":
            kept = self._keep(self._allocator.universe(estimate), held, Status.HOLD, None)
            return kept._replace(detail=f"{reason}; the holdings are kept")
        remedy = 'Change that, or set rebalance.on_failure to "hold" or to another optimizer'
        for allocator in self._fallbacks:
            try:
                decision = self._decide_by(allocator, estimate, held)
            except _FAILURES as error:
                remedy = f"The fallback failed too: {error}"
                continue
            detail = f"{reason}; {allocator.objective.kind} is used instead"
            if dropped := self._settings.constraints.given - allocator.constraints.given:
                detail += f", without constraints.{', '.join(sorted(dropped))}"
            detail += f"; {decision.detail}" if decision.detail else ""
            return decision._replace(status=Status.FALLBACK, detail=detail)
        raise RebalanceError(f"{reason}. {remedy}")

    def next_decision(self) -> np.datetime64:
        market, last = self._market, len(self._market.panel.dates) - 1
        if self._settings.optimizer.dated_file() is None:
            return next_decision(self.opening.bar, self._settings.rebalance.every, market)
        is_due = market.row_bars(GIVEN_WEIGHTS)[-1] == last
        return next_decision(self.opening.bar, "day" if is_due else "never", market)

    def observe(self, bar_return: float, raw_forecast: float) -> None:
        self._forecaster.observe(bar_return, raw_forecast)

    def state(self) -> dict[str, Any]:
        last = self._last
        return {
            "weights": last and self._market.by_name(last.weights),
            "multipliers": last and last.multipliers.tolist(),
            **self._forecaster.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state.get("weights") is not None:
            weights = self._market.by_column(state["weights"])
            self._last = Start(weights, np.array(state.get("multipliers", [])))
        self._forecaster.restore(state)

    def _loosening_fallbacks(self) -> Iterator[Allocator]:
        """The fallback under the constraints that it honours, then the bounds alone, then none."""
        settings = self._settings
        if (objective := settings.rebalance.fallback) is not None:
            honoured = settings.constraints.given & objective.honours
            net = settings.constraints.given & objective.accepts() & {"net"}
            for keys in dict.fromkeys((honoured | net, honoured & BOUNDS | net, net)):
                yield Allocator(objective, settings.constraints.only(keys), settings, self._market)

    def _decide_by(self, allocator: Allocator, estimate: Estimate, held: Array | None) -> Decision:
        estimate, selector = allocator.universe(estimate), allocator.selector
        known = self._scores.at(
            estimate.bar, selector.candidates(estimate) if selector else estimate.columns
        )
        selection = selector.select(known, estimate, held) if selector else None
        start = self._last if allocator.objective.warm_start else None
        occasion = Occasion(known, estimate, selection, held, start)
        decision = self._weigh(allocator, occasion)
        book = held if decision.targets is None else decision.targets
        if book is not None and (measure := self._settings.optimizer.scenario_measure()):
            tail = risk_in_window(known, estimate, book, *measure)
            decision = decision._replace(forecast=decision.forecast._replace(tail=tail))
        if known.views and allocator.reads_mean and (note := unused_views(known, estimate.columns)):
            decision = decision.noting(Status.VIEW_LEFT_OUT, note)
        if selection is None:
            return decision._replace(scores=known.scores) if known.scores else decision
        decision = decision._replace(
            scores=known.scores, selected=len(selection.columns), unscored=selection.unscored
        )
        if len(selection.unscored):
            verdicts = estimate.verdicts.copy()
            verdicts[selection.unscored] = NO_SCORE
            decision = decision._replace(estimate=replace(estimate, verdicts=verdicts))
        if selection.shortfall:
            decision = decision.noting(Status.INCOMPLETE, selection.shortfall)
        solution = None if decision.targets is None else decision.solution
        if solution and (broken := allocator.broken_by_filter(occasion, solution)):
            detail = f"select.hold_while leaves the weights beyond the limit on {listed(broken)}"
            decision = decision.noting(Status.BEYOND_LIMIT, detail)
        return decision

    def _weigh(self, allocator: Allocator, occasion: Occasion) -> Decision:
        estimate, held, limit = occasion.estimate, occasion.held, allocator.constraints.max_turnover
        if (scaled := self._scaled(allocator, occasion, limit)) is None:
            return self._keep(estimate, held, Status.KEPT, None)
        solution, scale = scaled
        targets = _spread(solution.weights, estimate)
        last = Start(targets, solution.multipliers)
        if scale != 1.0:
            targets = targets * scale

        is_within_band = self._within_band(targets, occasion)
        # A turnover limit keeps each step short, however far away the optimum is.
        if (
            is_within_band
            and limit is not None
            and (best := self._scaled(allocator, occasion, None))
        ):
            is_within_band = self._within_band(
                _spread(best[0].weights * best[1], estimate), occasion
            )
        self._forecaster.size = self._forecaster.size_of(estimate, solution, self._last)
        self._last = last
        if is_within_band:
            return self._keep(estimate, held, Status.WITHIN_BAND, solution)._replace(
                held_back=targets
            )
        changes = np.abs(targets if held is None else targets - held)
        weighs_costs = allocator.weighs_costs and held is not None
        decision = Decision(
            estimate=estimate,
            targets=targets,
            status=Status.OK,
            solution=solution,
            forecast=self._forecaster.of_trade(estimate, solution, scale),
            turnover=float(changes.sum()),
            kept=(changes < _UNTOUCHED) & (targets != 0) if weighs_costs else None,
        )
        return (
            decision if held is None or limit is None else self._owned_up(decision, occasion, limit)
        )

    def _within_band(self, targets: Array, occasion: Occasion) -> bool:
        """Whether every weight is near its target, that of cash too, and none must be sold."""
        if not (band := self._settings.rebalance.band) or occasion.held is None:
            return False
        changes = targets - occasion.held
        furthest = max(np.abs(changes).max(), abs(changes.sum()))
        return bool(furthest <= band and not len(self._leaving(occasion)))

    def _leaving(self, occasion: Occasion) -> Positions:
        """The holdings that may not stay."""
        _, estimate, selection, held, _ = occasion
        assert held is not None
        if selection is None:
            return np.setdiff1d(held.nonzero()[0], estimate.columns)
        may_stay = selection.may_hold()
        if self._settings.select.bottom is not None:
            may_stay &= selection.sides * held >= 0
        return np.flatnonzero((held != 0) & ~may_stay)

    def _owned_up(self, decision: Decision, occasion: Occasion, limit: float) -> Decision:
        """With a status to say so if the turnover limit gave way or overrode another setting."""
        target, forecast = self._settings.risk.target_volatility, decision.forecast.calibrated
        if decision.turnover > limit + SAME_WEIGHT:
            decision = decision.noting(
                Status.TURNOVER_RELAXED,
                f"turnover is {decision.turnover:.2%}, above max_turnover = {limit:.2%}, "
                f"because {self._forced_trades(occasion, decision, limit)}",
            )
        if target is not None and forecast > target * _ON_TARGET:
            decision = decision.noting(
                Status.ABOVE_TARGET,
                f"the predicted volatility is {forecast:.1%}, above risk.target_volatility = "
                f"{target:.1%}, because max_turnover = {limit:.2%} slows the sale",
            )
        return decision

    def _scaled(
        self, allocator: Allocator, occasion: Occasion, limit: float | None
    ) -> tuple[Solution, float] | None:
        """The solution within a turnover limit, and the scale at which to hold it."""
        rules, estimate, held = self._settings.risk, occasion.estimate, occasion.held
        present = 1.0 if rules.target_volatility is None else self._present_scale(occasion)
        # Under a filter the scale says little of what is held, so the scaled book is headed for.
        is_filtered = bool(self._settings.select.hold_while) and rules.target_volatility is not None
        solution = allocator.allocate(
            occasion, present, max_turnover=None if is_filtered else limit
        )
        if solution is None:
            return None
        if rules.target_volatility is None:
            return solution, 1.0
        if estimate.risk is None:
            raise EstimationError(estimate.failure)
        size = self._forecaster.size_of(estimate, solution, self._last)
        volatility = self._forecaster.volatility(estimate, solution, size)
        wanted = rules.target_volatility / volatility if volatility > 0 else math.inf
        if held is not None and limit is not None:
            # Half of the turnover may go to a change of scale, and the weights get the rest.
            step = limit / 2
            if not self._settings.is_fully_invested:
                step /= float(np.abs(solution.weights).sum()) or 1.0
            if not is_filtered:
                wanted = min(max(wanted, present - step), present + step)
            wanted = rules.capped(wanted, solution.weights)
            solution = allocator.allocate(occasion, wanted, max_turnover=limit) or solution
        return solution, rules.capped(wanted, solution.weights)

    def _present_scale(self, occasion: Occasion) -> float:
        """The multiple of the objective's weights that the holdings amount to."""
        if (held := occasion.held) is None:
            return 1.0
        scale = float(held.sum())
        if not self._settings.is_fully_invested:
            usual = (
                self._settings.select.gross if self._last is None else abs(self._last.weights).sum()
            )
            scale = float(np.abs(held).sum() / usual) if usual else 1.0
        return scale if scale > 0 else 1.0

    def _keep(
        self, estimate: Estimate, held: Array | None, status: Status, solution: Solution | None
    ) -> Decision:
        return Decision(
            estimate, None, status, solution, self._forecaster.of_holdings(estimate, held)
        )

    def _forced_trades(self, occasion: Occasion, decision: Decision, limit: float) -> str:
        if len(leaving := self._leaving(occasion)):
            return f"{listed(self._market.panel.assets[leaving])} may not be held"
        held, targets = occasion.held, decision.targets
        assert held is not None and targets is not None
        if abs(targets.sum() - held.sum()) <= limit:
            return "the holdings break other constraints, which come first"
        return f"the holdings sum to {held.sum():.2%}, and must reach their target"


def _spread(weights: Array, estimate: Estimate) -> Array:
    """The eligible assets' weights, among zeros for the others."""
    spread = np.zeros(len(estimate.verdicts))
    spread[estimate.columns] = weights
    return spread
