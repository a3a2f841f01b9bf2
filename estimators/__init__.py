"""Risk models: scikit-learn estimators that turn a window of returns into Σ = B Bᵀ + Δ."""

from ._base import FactorEstimator
from ._errors import EstimationError
from ._expected_returns import ExpectedReturns
from ._pca import PCAFactorModel
from ._sample import SampleCovariance
from ._shrinkage import ShrinkageFactorModel

__all__ = [
    "EstimationError",
    "ExpectedReturns",
    "FactorEstimator",
    "PCAFactorModel",
    "SampleCovariance",
    "ShrinkageFactorModel",
]
