"""The policy of one strategy: from an estimate and today's holdings to target weights."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...estimators import EstimationError
from ...optimizers import OptimizerError, Solution
from ...optimizers.internal import Array, ConflictError, Positions, Start, listed
from .._config.strategy import Settings
from .._errors import RebalanceError
from .._estimates.stream import Estimate, Estimates
from .._market.past import History
from .._schema.constraints import BOUNDS
from .allocator import SAME_WEIGHT, Allocator, SharedSolution
from .decision import Decision, Forecast, Status
from .volatility import Calibration

_FAILURES = (OptimizerError, EstimationError)
# A solver that leaves a weight alone returns it to within a few roundings of 1.
_UNTOUCHED = 1e-12
# The weights are solved again once the scale is fixed, which moves the forecast by a few percent.
_ON_TARGET = 1.05


class Rebalancer:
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
        self._history = History(market, settings.bars_read(len(market.panel.dates)))
        self._last: Start | None = None
        self._calibration = Calibration(market.periods_per_year)
        self._calibrated = settings.calibrated
        self.has_memory = self._calibrated and settings.risk.target_volatility is not None
        bars = market.timeline.schedule(settings.warm_up - 1, rebalance.every)
        self.bars: list[int] = bars[bars + rebalance.lag < len(market.panel.dates)].tolist()
        self._feed = estimates.feed(settings.recipe, self.bars)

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

    def observe(self, bar_return: float, raw_forecast: float) -> None:
        self._calibration.observe(bar_return, raw_forecast)

    def state(self) -> dict[str, Any]:
        last = self._last
        return {
            "weights": last and self._market.by_name(last.weights),
            "multipliers": last and last.multipliers.tolist(),
            "calibration": self._calibration.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state.get("weights") is not None:
            weights = self._market.by_column(state["weights"])
            self._last = Start(weights, np.array(state.get("multipliers", [])))
        if "calibration" in state:
            self._calibration.restore(state["calibration"])

    def _loosening_fallbacks(self) -> Iterator[Allocator]:
        """The fallback under the constraints that it honours, then the bounds alone, then none."""
        settings = self._settings
        if (objective := settings.rebalance.fallback) is not None:
            honoured = settings.constraints.given & objective.honours
            for keys in dict.fromkeys((honoured, honoured & BOUNDS, frozenset[str]())):
                yield Allocator(objective, settings.constraints.only(keys), settings, self._market)

    def _decide_by(self, allocator: Allocator, estimate: Estimate, held: Array | None) -> Decision:
        estimate, limit = allocator.universe(estimate), allocator.constraints.max_turnover
        columns, start = estimate.columns, None
        if allocator.objective.warm_start and self._last is not None:
            start = Start(self._last.weights[columns], self._last.multipliers)
        solve = partial(allocator.allocate, self._history.at(estimate.bar), estimate, held, start)
        solution, scale = self._scaled(solve, estimate, held, limit)
        targets = _spread(solution.weights, estimate)
        self._last = Start(targets, solution.multipliers)
        if scale != 1.0:
            targets = targets * scale

        if held is not None and self._within_band(targets, held, columns):
            # A turnover limit keeps each step short, however far away the optimum is.
            unlimited = targets
            if limit is not None:
                best, best_scale = self._scaled(solve, estimate, held, None)
                unlimited = _spread(best.weights * best_scale, estimate)
            if self._within_band(unlimited, held, columns):
                return self._keep(estimate, held, Status.WITHIN_BAND, solution)
        changes = np.abs(targets if held is None else targets - held)
        weighs_costs = allocator.weighs_costs and held is not None
        decision = Decision(
            estimate=estimate,
            targets=targets,
            status=Status.OK,
            solution=solution,
            forecast=self._forecast(estimate, solution.weights, solution.variance, scale),
            turnover=float(changes.sum()),
            kept=(changes < _UNTOUCHED) & (targets != 0) if weighs_costs else None,
        )
        return decision if held is None or limit is None else self._owned_up(decision, held, limit)

    def _within_band(self, targets: Array, held: Array, columns: Positions) -> bool:
        """Whether every weight is near its target, that of cash too, and none must be sold."""
        if not (band := self._settings.rebalance.band):
            return False
        changes = targets - held
        furthest = max(np.abs(changes).max(), abs(changes.sum()))
        return bool(furthest <= band and not np.delete(held, columns).any())

    def _owned_up(self, decision: Decision, held: Array, limit: float) -> Decision:
        """With a status to say so if the turnover limit gave way or overrode another setting."""
        target, forecast = self._settings.risk.target_volatility, decision.forecast.calibrated
        if decision.turnover > limit + SAME_WEIGHT:
            decision = decision.noting(
                Status.TURNOVER_RELAXED,
                f"turnover is {decision.turnover:.2%}, above max_turnover = {limit:.2%}, "
                f"because {self._forced_trades(decision.estimate, held)}",
            )
        if target is not None and forecast > target * _ON_TARGET:
            decision = decision.noting(
                Status.ABOVE_TARGET,
                f"the predicted volatility is {forecast:.1%}, above risk.target_volatility = "
                f"{target:.1%}, because max_turnover = {limit:.2%} slows the sale",
            )
        return decision

    def _scaled(
        self,
        solve: Callable[..., Solution],
        estimate: Estimate,
        held: Array | None,
        limit: float | None,
    ) -> tuple[Solution, float]:
        """The solution within a turnover limit, and the scale at which to hold it."""
        rules = self._settings.risk
        if rules.target_volatility is None:
            return solve(max_turnover=limit), 1.0
        present = 1.0 if held is None or held.sum() <= 0 else float(held.sum())
        solution = solve(present, max_turnover=limit)
        if estimate.risk is None:
            raise EstimationError(estimate.failure)
        volatility = self._forecast(estimate, solution.weights, solution.variance).calibrated
        wanted = rules.target_volatility / volatility if volatility > 0 else math.inf
        if held is not None and limit is not None:
            # Half of the turnover may go to a change of scale, and the weights get the rest.
            wanted = min(max(wanted, present - limit / 2), present + limit / 2)
            wanted = rules.capped(wanted, solution.weights)
            solution = solve(wanted, max_turnover=limit)
        return solution, rules.capped(wanted, solution.weights)

    def _keep(
        self, estimate: Estimate, held: Array | None, status: Status, solution: Solution | None
    ) -> Decision:
        forecast = Forecast()
        if held is not None and estimate.risk is not None:
            weights = held[estimate.columns]
            forecast = self._forecast(estimate, weights, estimate.risk.quadratic(weights))
        return Decision(estimate, None, status, solution=solution, forecast=forecast)

    def _forecast(
        self, estimate: Estimate, weights: Array, variance: float, scale: float = 1.0
    ) -> Forecast:
        raw = scale * math.sqrt(variance * self._market.periods_per_year)
        share, model = math.nan, estimate.risk and estimate.risk.factor_form()
        if model and variance > 0:
            share = 1 - float(np.dot(model.delta * weights, weights)) / variance
        return Forecast(raw, raw * self._calibration.ratio if self._calibrated else raw, share)

    def _forced_trades(self, estimate: Estimate, held: Array) -> str:
        leaving = np.setdiff1d(held.nonzero()[0], estimate.columns)
        if len(leaving):
            return f"{listed(self._market.panel.assets[leaving])} may not be held"
        return f"the holdings sum to {held.sum():.2%}, and must reach their target"


def _spread(weights: Array, estimate: Estimate) -> Array:
    """The eligible assets' weights, among zeros for the others."""
    spread = np.zeros(len(estimate.verdicts))
    spread[estimate.columns] = weights
    return spread
