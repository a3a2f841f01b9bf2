"""Exact portfolio solvers: a risk model and constraints in, checked weights out."""

from ._costs import Costs
from ._errors import (
    InfeasibleError,
    InvalidProblemError,
    NonConvexError,
    NumericalError,
    OptimizerError,
    UnboundedError,
)
from ._min_variance import min_variance
from ._risk import FactorModel
from ._solution import Solution

__all__ = [
    "Costs",
    "FactorModel",
    "InfeasibleError",
    "InvalidProblemError",
    "NonConvexError",
    "NumericalError",
    "OptimizerError",
    "Solution",
    "UnboundedError",
    "min_variance",
]
