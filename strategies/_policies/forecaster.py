"""The volatility that one strategy's decisions are expected to have."""

import bisect
import math
from typing import Any

import numpy as np

from ...optimizers import Solution
from ...optimizers.internal import Array, Start
from .._estimates.estimate import Estimate
from .decision import Forecast
from .outlook import next_size
from .volatility import Calibration


class Forecaster:
    """It gives the risk model's figure and, if `calibrated`, corrects it by its own past errors.

    `bars` are those of the decisions, from `first` on. A book's size is as outlook.py defines it.
    """

    def __init__(
        self, calibrated: bool, periods_per_year: float, first: int, bars: list[int]
    ) -> None:
        self._calibrated, self._periods_per_year = calibrated, periods_per_year
        self._first, self._bars = first, bars
        self._calibration = Calibration(periods_per_year)
        self.size = 0.0  # that of the last solution, before any scale

    def size_of(self, estimate: Estimate, solution: Solution, last: Start | None) -> float:
        if not self._calibrated or estimate.risk is None:
            return self.size
        before = None if last is None else last.weights[estimate.columns]
        return next_size(self.size, estimate.risk, solution.variance, before)

    def volatility(self, estimate: Estimate, solution: Solution, size: float) -> float:
        """For weights that are only being considered."""
        return self._forecast(estimate, solution.weights, solution.variance, size).calibrated

    def of_trade(self, estimate: Estimate, solution: Solution, scale: float) -> Forecast:
        """For the last solution, which will be held at this scale."""
        size = self.size * scale**2
        forecast = self._forecast(estimate, solution.weights, solution.variance, size, scale)
        return self._expected(forecast, size)

    def of_holdings(self, estimate: Estimate, held: Array | None) -> Forecast:
        """For a decision that keeps them."""
        if held is None or estimate.risk is None:
            return Forecast()
        weights, size = held[estimate.columns], self._calibration.size
        forecast = self._forecast(estimate, weights, estimate.risk.quadratic(weights), size)
        return self._expected(forecast, size)

    def observe(self, bar_return: float, raw_forecast: float) -> None:
        if self._calibrated:
            self._calibration.observe(bar_return, raw_forecast)

    def state(self) -> dict[str, Any]:
        return {
            "calibration": self._calibration.state(),
            "outlook": self._calibration.outlook_state(),
            "size": self.size,
        }

    def restore(self, state: dict[str, Any]) -> None:
        if "calibration" in state:
            self._calibration.restore(state["calibration"])
        if "outlook" in state:
            self._calibration.restore_outlook(state["outlook"])
        self.size = state.get("size", 0.0)

    def _expected(self, forecast: Forecast, size: float) -> Forecast:
        if self._calibrated:
            self._calibration.expect(forecast.raw, size)
        return forecast

    def _forecast(
        self, estimate: Estimate, weights: Array, variance: float, size: float, scale: float = 1.0
    ) -> Forecast:
        """`size` is after the scale, and the weights and their variance are before it."""
        raw = scale * math.sqrt(variance * self._periods_per_year)
        share, model = math.nan, estimate.risk and estimate.risk.factor_form()
        if model and variance > 0:
            share = 1 - float(np.dot(model.delta * weights, weights)) / variance
        if not self._calibrated:
            return Forecast(raw, raw, share)
        years = self._years_held(estimate.bar)
        return Forecast(raw, self._calibration.volatility(raw, size, years), share)

    def _years_held(self, bar: int) -> float:
        """The mean time between the decisions before this bar. No later date is read."""
        count = bisect.bisect_left(self._bars, bar) - 1
        bars = (self._bars[count] - self._bars[0]) / count if count > 0 else bar - self._first
        return max(bars, 1) / self._periods_per_year
