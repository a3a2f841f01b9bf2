"""Covariance, in factor or dense form, behind the few operations that solvers need."""

from .checks import ASYMMETRY, MAX_DENSE
from .conversion import Risk, as_risk
from .dense import DenseCovariance
from .factor import FactorModel, identity

__all__ = [
    "ASYMMETRY",
    "MAX_DENSE",
    "DenseCovariance",
    "FactorModel",
    "Risk",
    "as_risk",
    "identity",
]
