"""Strategies: an estimator and an optimizer, with their window, constraints and schedule."""

from ._errors import ConfigError, RebalanceError
from ._strategy import Strategy

__all__ = ["ConfigError", "RebalanceError", "Strategy"]
