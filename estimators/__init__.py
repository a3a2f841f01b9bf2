"""Risk models: scikit-learn estimators that turn a window of returns into Σ = B Bᵀ + Δ."""

from . import _kernel_cache  # noqa: F401
from ._adapter import ScikitLearnAdapter
from ._adaptive import AdaptiveFactorModel
from ._base import FactorEstimator
from ._errors import EstimationError
from ._expected_returns import ExpectedReturns
from ._pca import PCAFactorModel
from ._regression import RegressionFactorModel
from ._sample import SampleCovariance
from ._shrinkage import ShrinkageFactorModel

__all__ = [
    "AdaptiveFactorModel",
    "EstimationError",
    "ExpectedReturns",
    "FactorEstimator",
    "PCAFactorModel",
    "RegressionFactorModel",
    "SampleCovariance",
    "ScikitLearnAdapter",
    "ShrinkageFactorModel",
]
