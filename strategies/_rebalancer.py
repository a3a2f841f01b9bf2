"""From an estimate and today's holdings to target weights: the one way through a rebalance."""

import math

import numpy as np

from ..optimizers import FactorModel, OptimizerError
from ..optimizers._labels import Array
from ..optimizers._risk import Risk
from ..optimizers._solution import Start
from ._calibration import Calibration
from ._decision import Decision, Forecast
from ._errors import RebalanceError
from ._estimates import Estimate
from ._market import Market
from ._objectives.base import Situation
from ._strategy import Settings


class Rebalancer:
    """Remembers the last solution, in the panel's asset order, to start the next one from."""

    def __init__(self, settings: Settings, market: Market) -> None:
        self._settings = settings
        self._market = market
        self.last: Start | None = None
        self.calibration = Calibration(market.periods_per_year)

    def decide(self, estimate: Estimate, held: Array | None) -> Decision:
        """`held` gives the drifted weights, and is None until the first trade."""
        objective, failure = self._settings.optimizer, estimate.failure
        columns, risk = estimate.columns, estimate.risk
        start = None
        if objective.warm_start and self.last is not None:
            start = Start(self.last.weights[columns], self.last.multipliers)
        if risk is not None:
            try:
                solution = objective.allocate(Situation(self._market, estimate, risk, start))
            except OptimizerError as error:
                failure = str(error)
            else:
                targets = np.zeros(len(estimate.verdicts))
                targets[columns] = solution.weights
                self.last = Start(targets, solution.multipliers)
                turnover = float(np.abs(targets if held is None else targets - held).sum())
                forecast = self._forecast(risk, solution.weights, solution.variance)
                return Decision(
                    estimate.bar, targets, "ok", "", solution, forecast, turnover, len(columns)
                )
        raise RebalanceError(f"the rebalance of {self._market.day(estimate.bar)} failed: {failure}")

    def _forecast(self, risk: Risk, weights: Array, variance: float) -> Forecast:
        raw = math.sqrt(variance * self._market.periods_per_year)
        share = math.nan
        if isinstance(risk, FactorModel) and variance > 0:
            share = 1 - float(np.dot(risk._delta * weights, weights)) / variance
        return Forecast(
            raw, raw * self.calibration.ratio if self._settings.calibrated else raw, share
        )
