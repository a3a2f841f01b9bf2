"""Zhang and Zhang's pivoting method for convex quadratic programs, on the active block."""

from ._portfolio import solve_by_pivoting

__all__ = ["solve_by_pivoting"]
