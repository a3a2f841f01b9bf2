"""Strategies: an estimator and an optimizer, with their window, constraints and schedule."""

from ._config.strategy import Strategy
from ._errors import ConfigError, RebalanceError

__all__ = ["ConfigError", "RebalanceError", "Strategy"]
