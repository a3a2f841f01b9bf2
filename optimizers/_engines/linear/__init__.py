"""Measures of risk that are piecewise linear in the weights, by a simplex method of their own."""

from .measures import least_deviation, least_drawdown, least_tail_loss
from .portfolio import NO_LEVELS, Found, cheapest

__all__ = ["NO_LEVELS", "Found", "cheapest", "least_deviation", "least_drawdown", "least_tail_loss"]
