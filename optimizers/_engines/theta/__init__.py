"""The θ engine for factor models: the plain fixed point, and Newton's method on the full dual."""

from .dual import solve_by_theta
from .fixed_point import certify, long_only, long_short

__all__ = ["certify", "long_only", "long_short", "solve_by_theta"]
