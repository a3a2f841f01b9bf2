"""scikit-learn's covariance estimators and factor analysis, as estimators of B and Δ."""

from typing import Any, Literal, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._base import FactorEstimator, Model
from .._checks import require_choice, require_room_for_dense
from .._errors import EstimationError
from .._linalg.arrays import Floats
from .._window.window import Window

Name: TypeAlias = Literal[
    "EmpiricalCovariance",
    "FactorAnalysis",
    "GraphicalLasso",
    "GraphicalLassoCV",
    "LedoitWolf",
    "MinCovDet",
    "OAS",
    "ShrunkCovariance",
]

# With a least eigenvalue below this, a correlation matrix is too near singular to split.
_LEAST_SPECIFIC_SHARE = 1e-6


class ScikitLearnAdapter(FactorEstimator):
    """Fits a copy of `estimator`, with `parameters` set, to the window with its gaps filled.

    `estimator` is the name of one of scikit-learn's own, or any object whose `fit` sets
    `covariance_`, or `components_` and `noise_variance_`. A covariance is split exactly into B
    and Δ; a singular one cannot be, and is kept as `covariance_`.
    """

    def __init__(
        self,
        estimator: Name | BaseEstimator = "LedoitWolf",
        *,
        parameters: dict[str, bool | int | float | str] | None = None,
    ) -> None:
        self.estimator = estimator
        self.parameters = parameters

    def check_settings(self) -> None:
        self._unfitted()

    def estimate(self, window: Window) -> Model:
        estimator = self._unfitted()
        if not hasattr(estimator, "n_components"):
            require_room_for_dense(window.n_assets)
        centred = window.returns()
        try:
            estimator.fit(centred + np.nanmean(window.observed_returns() - centred, axis=0))
        except (ValueError, ArithmeticError) as error:
            raise EstimationError(f"{type(estimator).__name__} failed: {error}") from error
        missing = window.missing_squares / window.n_bars
        if hasattr(estimator, "covariance_"):
            return _split(np.asarray(estimator.covariance_) + np.diag(missing))
        if np.shape(getattr(estimator, "noise_variance_", 0.0)) == missing.shape:
            return estimator.components_.T, estimator.noise_variance_ + missing
        raise EstimationError(
            f"{type(estimator).__name__}.fit() must set covariance_, or components_ and a "
            "noise_variance_ for each asset."
        )

    def _unfitted(self) -> Any:
        if hasattr(self.estimator, "fit"):
            estimator = clone(self.estimator, safe=False)
        else:
            from sklearn import covariance, decomposition

            require_choice("scikit-learn estimator", self.estimator, Name)
            module = decomposition if self.estimator == "FactorAnalysis" else covariance
            estimator = getattr(module, self.estimator)()
        try:
            if self.parameters:
                estimator.set_params(**self.parameters)
            if hasattr(estimator, "_parameter_constraints"):
                estimator._validate_params()
        except ValueError as error:
            raise EstimationError(str(error)) from None
        if getattr(estimator, "random_state", 0) is None:
            estimator.random_state = 0  # a backtest must repeat
        if hasattr(estimator, "store_precision"):
            estimator.store_precision = False  # an inverse that costs more than the fit
        return estimator


def _split(covariance: Floats) -> Model:
    """Δ = each variance times the least correlation eigenvalue, and B a root of the rest."""
    variance = covariance.diagonal()
    if not (np.isfinite(covariance).all() and (variance > 0).all()):
        raise EstimationError("The fitted covariance is not finite, or gives an asset no variance.")
    scale = np.sqrt(variance)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    if values[0] < _LEAST_SPECIFIC_SHARE:
        return covariance
    loadings = scale[:, None] * vectors * np.sqrt(values - values[0])
    return loadings[:, ::-1], values[0] * variance
