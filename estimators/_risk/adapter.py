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

# A correlation matrix whose least eigenvalue is below this is not split. Δ would be that share of
# each variance, and a solver that divides by it would lose over 6 of its 16 digits.
_LEAST_SPECIFIC_SHARE = 1e-6


class ScikitLearnAdapter(FactorEstimator):
    """One of scikit-learn's covariance estimators, or its factor analysis, as a risk model.

    A copy of the estimator is fitted to the returns with their gaps filled. A `random_state` of
    None becomes 0, so that results repeat. A covariance is split exactly into B Bᵀ + Δ.

    Parameters
    ----------
    estimator : str or estimator, default "LedoitWolf"
        "EmpiricalCovariance", "FactorAnalysis", "GraphicalLasso", "GraphicalLassoCV",
        "LedoitWolf", "MinCovDet", "OAS" or "ShrunkCovariance". Or any object whose `fit` sets
        `covariance_`, or `components_` and a `noise_variance_` for each asset.
    parameters : dict, optional
        Parameters to set on the copy, by name.

    Attributes
    ----------
    loadings_ : ndarray or pandas.DataFrame of shape (assets, factors)
        B, in returns for one bar.
    specific_variance_ : ndarray or pandas.Series of shape (assets,)
        The diagonal of Δ, in squared returns for one bar.
    covariance_ : ndarray or pandas.DataFrame of shape (assets, assets)
        Set in place of those two if the covariance is singular or nearly so, and cannot be split.

    Raises
    ------
    EstimationError
        From `fit`, if the name or a parameter is not allowed, the returns are unusable, the
        estimator fails, or a covariance would have more than 20,000 assets.

    Examples
    --------
    >>> import numpy as np
    >>> from thetafolio.estimators import ScikitLearnAdapter
    >>> rng = np.random.default_rng(0)
    >>> market = rng.normal(0, 0.01, (500, 1))
    >>> returns = market + rng.normal(0, 0.01, (500, 20))
    >>> model = ScikitLearnAdapter("FactorAnalysis", parameters={"n_components": 2})
    >>> model.fit(returns).loadings_.shape
    (20, 2)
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
        """Check the parameters, without any returns.

        Raises
        ------
        EstimationError
            If the estimator's name is unknown, or it refuses one of its parameters.
        """
        self._unfitted()

    def estimate(self, window: Window) -> Model:
        """Estimate the model for one window. `fit` and backtests call this.

        Parameters
        ----------
        window : Window
            The returns, centred and with their gaps filled.

        Returns
        -------
        tuple of two ndarrays, or ndarray
            B and the diagonal of Δ, or else a singular covariance, all for one bar.

        Raises
        ------
        EstimationError
            If the estimator fails or sets no usable result, or a covariance would have more than
            20,000 assets.
        """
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
                # scikit-learn has no public way to check parameters without fitting.
                estimator._validate_params()  # noqa: SLF001
        except ValueError as error:
            raise EstimationError(str(error)) from None
        if getattr(estimator, "random_state", 0) is None:
            estimator.random_state = 0  # a backtest must repeat
        if hasattr(estimator, "store_precision"):
            estimator.store_precision = False  # an inverse that costs more than the fit
        return estimator


def _split(covariance: Floats) -> Model:
    """Write a covariance exactly as B Bᵀ + Δ.

    If λ is the least eigenvalue of the correlation matrix R, then R - λ I has no negative
    eigenvalue, and so has a square root. Scaled by the volatilities, that root is B, and Δ is λ
    times each variance.
    """
    variance = covariance.diagonal()
    if not (np.isfinite(covariance).all() and (variance > 0).all()):
        raise EstimationError("The fitted covariance is not finite, or gives an asset no variance.")
    scale = np.sqrt(variance)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    if values[0] < _LEAST_SPECIFIC_SHARE:
        return covariance
    loadings = scale[:, None] * vectors * np.sqrt(values - values[0])
    return loadings[:, ::-1], values[0] * variance
