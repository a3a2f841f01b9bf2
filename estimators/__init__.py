"""Risk models: scikit-learn estimators that turn a window of returns into Σ = B Bᵀ + Δ."""

from ._base import FactorEstimator
from ._errors import EstimationError
from ._means.expected_returns import ExpectedReturns
from ._risk.adapter import ScikitLearnAdapter
from ._risk.adaptive import AdaptiveFactorModel
from ._risk.pca import PCAFactorModel
from ._risk.regression import RegressionFactorModel
from ._risk.sample import SampleCovariance
from ._risk.shrinkage import ShrinkageFactorModel
from ._window.window import Window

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
    "Window",
]
