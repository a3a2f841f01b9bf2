"""The engines of risk parity: Newton's method without bounds, and decomposition within them."""

from ._budget_newton import convex_parity, require_risk
from ._decomposition import StationaryPoint, minimize_by_pairs
from ._least_squares import LeastSquares

__all__ = ["LeastSquares", "StationaryPoint", "convex_parity", "minimize_by_pairs", "require_risk"]
