"""Strategies: an estimator and an optimizer, with their window, constraints and schedule."""

from ._config.strategy import Strategy
from ._errors import ConfigError, RebalanceError
from ._market.past import Past
from ._objectives.base import Objective, Situation
from ._schema.needs import Needs

__all__ = ["ConfigError", "Needs", "Objective", "Past", "RebalanceError", "Situation", "Strategy"]
