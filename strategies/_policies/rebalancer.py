"""The policy of one strategy: from an estimate and today's holdings to target weights."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...data.internal import decision_bars
from ...estimators import EstimationError
from ...optimizers import OptimizerError, Solution
from ...optimizers.internal import Array, ConflictError, Start, listed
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
        bars = decision_bars(market.panel.dates, settings.warm_up - 1, rebalance.every)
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
            kept = self._keep(estimate, held, Status.HOLD, None)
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
        columns, start, limit = estimate.columns, None, allocator.constraints.max_turnover
        if allocator.objective.warm_start and self._last is not None:
            start = Start(self._last.weights[columns], self._last.multipliers)
        solve = partial(allocator.allocate, self._history.at(estimate.bar), estimate, held, start)
        if self._settings.risk.target_volatility is None:
            solution, scale = solve(), 1.0
        else:
            solution, scale = self._at_target_volatility(solve, estimate, held, limit)
        targets = np.zeros(len(estimate.verdicts))
        targets[columns] = solution.weights
        self._last = Start(targets, solution.multipliers)
        if scale != 1.0:
            targets = targets * scale

        changes = np.abs(targets if held is None else targets - held)
        turnover, status, detail, kept = float(changes.sum()), Status.OK, "", None
        if held is not None:
            if allocator.weighs_costs:
                kept = (changes < _UNTOUCHED) & (targets != 0)
            band = self._settings.rebalance.band
            if band and changes.max() <= band and not np.delete(held, columns).any():
                return self._keep(estimate, held, Status.WITHIN_BAND, solution)
            if limit is not None and turnover > limit + SAME_WEIGHT:
                status = Status.TURNOVER_RELAXED
                detail = (
                    f"turnover is {turnover:.2%}, above max_turnover = {limit:.2%}, "
                    f"because {self._forced_trades(estimate, held)}"
                )
        return Decision(
            estimate=estimate,
            targets=targets,
            status=status,
            solution=solution,
            forecast=self._forecast(estimate, solution.weights, solution.variance, scale),
            turnover=turnover,
            detail=detail,
            kept=kept,
        )

    def _at_target_volatility(
        self,
        solve: Callable[[float], Solution],
        estimate: Estimate,
        held: Array | None,
        limit: float | None,
    ) -> tuple[Solution, float]:
        """The solution, and the scale at which to hold it."""
        rules = self._settings.risk
        present = 1.0 if held is None or held.sum() <= 0 else float(held.sum())
        solution = solve(present)
        if estimate.risk is None:
            raise EstimationError(estimate.failure)
        volatility = self._forecast(estimate, solution.weights, solution.variance).calibrated
        wanted = (rules.target_volatility or 0.0) / volatility if volatility > 0 else math.inf
        if held is not None and limit is not None:
            # Half of the turnover may go to a change of scale, and the weights get the rest.
            wanted = min(max(wanted, present - limit / 2), present + limit / 2)
            wanted = rules.capped(wanted, solution.weights)
            solution = solve(wanted)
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
