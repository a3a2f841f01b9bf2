"""Zhang and Zhang's pivoting method for convex quadratic programs, on the active block."""

from .portfolio import solve_by_pivoting
from .qp import QPSolution, solve_inequalities, solve_qp
from .trace import Branch, Segments, Stretch, trace_frontier

__all__ = [
    "Branch",
    "QPSolution",
    "Segments",
    "Stretch",
    "solve_by_pivoting",
    "solve_inequalities",
    "solve_qp",
    "trace_frontier",
]
