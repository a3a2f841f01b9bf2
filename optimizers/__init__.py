"""Exact portfolio solvers: a risk model and constraints in, checked weights out."""

from . import _kernel_cache  # noqa: F401
from ._constraints import Constraints
from ._costs import Costs
from ._errors import (
    InfeasibleError,
    InvalidProblemError,
    NonConvexError,
    NumericalError,
    OptimizerError,
    UnboundedError,
)
from ._frontier import Frontier, efficient_frontier
from ._hierarchical import hierarchical_risk_parity
from ._max_sharpe import max_sharpe
from ._mean_variance import mean_variance
from ._min_variance import min_tracking_error, min_variance
from ._parity import StationaryPoint, minimize_by_pairs
from ._pivoting import QPSolution, solve_inequalities, solve_qp
from ._risk import FactorModel
from ._risk_parity import RiskParitySolution, risk_parity
from ._sensitivity import Sensitivity
from ._solution import Solution

__all__ = [
    "Constraints",
    "Costs",
    "FactorModel",
    "Frontier",
    "InfeasibleError",
    "InvalidProblemError",
    "NonConvexError",
    "NumericalError",
    "OptimizerError",
    "QPSolution",
    "RiskParitySolution",
    "Sensitivity",
    "Solution",
    "StationaryPoint",
    "UnboundedError",
    "efficient_frontier",
    "hierarchical_risk_parity",
    "max_sharpe",
    "mean_variance",
    "min_tracking_error",
    "min_variance",
    "minimize_by_pairs",
    "risk_parity",
    "solve_inequalities",
    "solve_qp",
]
