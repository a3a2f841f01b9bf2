"""Correct volatility forecasts by the strategy's own past errors.

An optimizer picks the portfolio whose risk its model understates most, so raw forecasts are low.
"""

import math

# The bias lasts, and a short memory adds noise that itself makes forecasts too low on average.
_HALF_LIFE_YEARS = 2.0
_MIN_HALF_LIFE_BARS = 24  # fewer squared errors than this are mostly noise
# A strategy starts as if it had this record, which is usual for an optimized portfolio.
_PRIOR_RATIO, _PRIOR_YEARS = 1.2, 0.5


class Calibration:
    """A decaying mean of (return / raw forecast)²."""

    def __init__(self, periods_per_year: float) -> None:
        self._periods_per_year = periods_per_year
        self._decay = 0.5 ** (1 / max(_HALF_LIFE_YEARS * periods_per_year, _MIN_HALF_LIFE_BARS))
        self.weight = _PRIOR_YEARS * periods_per_year
        self.squares = self.weight * _PRIOR_RATIO**2

    def observe(self, bar_return: float, raw_forecast: float) -> None:
        if raw_forecast > 0:
            error = self._periods_per_year * (bar_return / raw_forecast) ** 2
            self.squares = self._decay * self.squares + error
            self.weight = self._decay * self.weight + 1

    @property
    def ratio(self) -> float:
        """Realised over predicted volatility."""
        return math.sqrt(self.squares / self.weight)

    def state(self) -> list[float]:
        return [self.squares, self.weight]

    def restore(self, state: list[float]) -> None:
        self.squares, self.weight = state
