"""Risk models: scikit-learn estimators that turn a window of returns into Σ = B Bᵀ + Δ."""

from ._base import FactorEstimator
from ._errors import EstimationError
from ._pca import PCAFactorModel
from ._shrinkage import ShrinkageFactorModel

__all__ = ["EstimationError", "FactorEstimator", "PCAFactorModel", "ShrinkageFactorModel"]
