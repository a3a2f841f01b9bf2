"""From an estimate and today's holdings to target weights: the one way through a rebalance."""

import math
from collections.abc import Iterator

import numpy as np

from ...estimators import EstimationError
from ...optimizers import FactorModel, OptimizerError, Solution
from ...optimizers.internal import Array, Start, listed
from .._config.strategy import Settings
from .._errors import RebalanceError
from .._estimates.stream import Estimate
from .._market.market import Market
from .._objectives.base import Objective
from .._schema.constraints import BOUNDS
from .allocator import Allocator, SharedSolution
from .decision import Decision, Forecast
from .volatility import Calibration

_FAILURES = (OptimizerError, EstimationError)


class Rebalancer:
    """Remembers the last solution, in the panel's asset order, to start the next one from."""

    def __init__(self, settings: Settings, market: Market) -> None:
        self._settings, self._market = settings, market
        self._calibrated = settings.calibrated
        self._allocator = Allocator(settings.optimizer, settings.constraints, settings, market)
        self._fallbacks = list(self._loosening_fallbacks())
        self.last: Start | None = None
        self.calibration = Calibration(market.periods_per_year)

    def share(self, shared: SharedSolution) -> None:
        """Give the same object only to strategies that differ in nothing but their costs."""
        self._allocator.shared = shared

    def decide(self, estimate: Estimate, held: Array | None) -> Decision:
        """`held` gives the drifted weights, and is None until the first trade."""
        try:
            return self._decide_by(self._allocator, estimate, held)
        except _FAILURES as error:
            reason = _dated(str(error), self._market.day(estimate.bar))
        if self._settings.rebalance.on_failure == "hold":
            return self._keep(estimate, held, "hold", f"{reason}; the holdings are kept", None)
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
            return decision._replace(status="fallback", detail=detail)
        raise RebalanceError(f"{reason}. {remedy}")

    def _loosening_fallbacks(self) -> Iterator[Allocator]:
        """The fallback under the constraints that it honours, then the bounds alone, then none."""
        settings, objective = self._settings, self._settings.rebalance.on_failure
        if isinstance(objective, Objective):
            honoured = settings.constraints.given & objective.honours
            for keys in dict.fromkeys((honoured, honoured & BOUNDS, frozenset[str]())):
                yield Allocator(objective, settings.constraints.only(keys), settings, self._market)

    def _decide_by(self, allocator: Allocator, estimate: Estimate, held: Array | None) -> Decision:
        columns, start = estimate.columns, None
        if allocator.objective.warm_start and self.last is not None:
            start = Start(self.last.weights[columns], self.last.multipliers)
        if self._settings.risk.target_volatility is None:
            solution, exposure = allocator.allocate(estimate, held, start), 1.0
        else:
            solution, exposure = self._at_target_volatility(allocator, estimate, held, start)
        targets = np.zeros(len(estimate.verdicts))
        targets[columns] = solution.weights
        self.last = Start(targets, solution.multipliers)
        if exposure != 1.0:
            targets = targets * exposure

        changes = np.abs(targets if held is None else targets - held)
        turnover, status, detail, kept = float(changes.sum()), "ok", "", None
        if held is not None:
            if allocator.weighs_costs:
                kept = (changes < 1e-12) & (targets != 0)
            band, limit = self._settings.rebalance.band, allocator.constraints.max_turnover
            if band and changes.max() <= band and not np.delete(held, columns).any():
                return self._keep(estimate, held, "within_band", "", solution)
            if limit is not None and turnover > limit + 1e-9:
                status = "turnover_relaxed"
                detail = (
                    f"turnover is {turnover:.2%}, above max_turnover = {limit:.2%}, "
                    f"because {self._forced_trades(estimate, held)}"
                )
        forecast = self._forecast(estimate, solution.weights, solution.variance, exposure)
        return Decision(
            estimate.bar, targets, status, detail, solution, forecast, turnover, len(columns), kept
        )

    def _at_target_volatility(
        self, allocator: Allocator, estimate: Estimate, held: Array | None, start: Start | None
    ) -> tuple[Solution, float]:
        """The solution, and the multiple of it to hold."""
        rules, limit = self._settings.risk, allocator.constraints.max_turnover
        present = 1.0 if held is None or held.sum() <= 0 else float(held.sum())
        solution = allocator.allocate(estimate, held, start, present)
        if estimate.risk is None:
            raise EstimationError(estimate.failure)
        volatility = self._forecast(estimate, solution.weights, solution.variance).calibrated
        wanted = (rules.target_volatility or 0.0) / volatility if volatility > 0 else math.inf
        if held is not None and limit is not None:
            # Half of the turnover may go to a change of exposure, and the weights get the rest.
            wanted = min(max(wanted, present - limit / 2), present + limit / 2)
            wanted = rules.capped(wanted, solution.weights)
            solution = allocator.allocate(estimate, held, start, wanted)
        return solution, rules.capped(wanted, solution.weights)

    def _keep(
        self,
        estimate: Estimate,
        held: Array | None,
        status: str,
        detail: str,
        solution: Solution | None,
    ) -> Decision:
        forecast, columns = Forecast(), estimate.columns
        if held is not None and estimate.risk is not None:
            weights = held[columns]
            forecast = self._forecast(estimate, weights, estimate.risk.quadratic(weights))
        return Decision(estimate.bar, None, status, detail, solution, forecast, 0.0, len(columns))

    def _forecast(
        self, estimate: Estimate, weights: Array, variance: float, exposure: float = 1.0
    ) -> Forecast:
        raw = exposure * math.sqrt(variance * self._market.periods_per_year)
        share = math.nan
        if isinstance(estimate.risk, FactorModel) and variance > 0:
            share = 1 - float(np.dot(estimate.risk.delta * weights, weights)) / variance
        return Forecast(raw, raw * self.calibration.ratio if self._calibrated else raw, share)

    def _forced_trades(self, estimate: Estimate, held: Array) -> str:
        leaving = np.setdiff1d(held.nonzero()[0], estimate.columns)
        if len(leaving):
            return f"{listed(self._market.panel.assets[leaving])} may not be held"
        return f"the holdings sum to {held.sum():.2%}, and must reach their target"


def _dated(reason: str, day: str) -> str:
    if reason.endswith(" hold"):
        return f"{reason} on {day}"
    return f"the rebalance of {day} failed: {reason.rstrip('.')}"
