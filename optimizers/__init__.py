"""Exact portfolio solvers: a risk model and constraints in, checked weights out."""

from ._linalg import kernel_cache as _kernel_cache  # noqa: F401

# isort: split
from ._engines.pivoting import QPSolution, solve_inequalities, solve_qp
from ._errors import (
    InfeasibleError,
    InvalidProblemError,
    NonConvexError,
    NumericalError,
    OptimizerError,
    UnboundedError,
)
from ._model.constraints import Constraints
from ._model.costs import Costs
from ._model.posterior import Posterior
from ._model.risk import DenseCovariance, FactorModel
from ._model.solution import Solution
from ._portfolios.black_litterman import black_litterman
from ._portfolios.decomposition import StationaryPoint, minimize_by_pairs
from ._portfolios.frontier import Frontier, efficient_frontier
from ._portfolios.hierarchical import hierarchical_risk_parity
from ._portfolios.max_sharpe import max_sharpe
from ._portfolios.mean_variance import mean_variance
from ._portfolios.min_risk import ScenarioSolution, min_risk
from ._portfolios.min_variance import min_tracking_error, min_variance
from ._portfolios.risk_parity import RiskParitySolution, risk_parity
from ._portfolios.sensitivity import Sensitivity

__all__ = [
    "Constraints",
    "Costs",
    "DenseCovariance",
    "FactorModel",
    "Frontier",
    "InfeasibleError",
    "InvalidProblemError",
    "NonConvexError",
    "NumericalError",
    "OptimizerError",
    "Posterior",
    "QPSolution",
    "RiskParitySolution",
    "ScenarioSolution",
    "Sensitivity",
    "Solution",
    "StationaryPoint",
    "UnboundedError",
    "black_litterman",
    "efficient_frontier",
    "hierarchical_risk_parity",
    "max_sharpe",
    "mean_variance",
    "min_risk",
    "min_tracking_error",
    "min_variance",
    "minimize_by_pairs",
    "risk_parity",
    "solve_inequalities",
    "solve_qp",
]
