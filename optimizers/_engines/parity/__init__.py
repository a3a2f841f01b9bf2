"""The engines of risk parity: Newton's method without bounds, and decomposition within them."""

from .budget_newton import convex_parity, require_risk
from .least_squares import LeastSquares

__all__ = ["LeastSquares", "convex_parity", "require_risk"]
