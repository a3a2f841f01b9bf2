"""The scikit-learn face of every estimator, and its rolling form."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from ._arrays import Floats, Indices
from ._errors import EstimationError
from ._window import Window


class FactorEstimator(BaseEstimator, ABC):  # type: ignore[misc]
    """Base of the estimators of Σ = B Bᵀ + Δ. A subclass writes `estimate` and nothing else.

    After `fit`, `loadings_` is B (assets × factors) and `specific_variance_` is Δ's diagonal.
    """

    @abstractmethod
    def estimate(self, window: Window) -> tuple[Floats, Floats]:
        """Return B and the diagonal of Δ for the window, as new arrays."""

    def fit(self, X: Any, y: object = None) -> Self:
        """Fit to returns with a row per bar, a column per asset and NaN where one is missing."""
        import pandas as pd

        returns = validate_data(
            self, X, dtype=np.float64, order="C", ensure_all_finite=False, ensure_min_samples=2
        ).view()
        returns.flags.writeable = False  # as in a backtest, so that kernels compile once
        assets = X.columns if isinstance(X, pd.DataFrame) else None
        try:
            loadings, specific = self.rolling().update(returns, 0, np.arange(returns.shape[1]))
        except EstimationError as error:
            if assets is None or error.asset is None:
                raise
            raise EstimationError(error.problem, assets.tolist()[error.asset]) from None
        if assets is None:
            self.loadings_, self.specific_variance_ = loadings, specific
        else:
            self.loadings_ = pd.DataFrame(loadings, index=assets).rename_axis(columns="factor")
            self.specific_variance_ = pd.Series(specific, index=assets, name="specific_variance")
        return self

    def rolling(self) -> "RollingEstimator":
        """Return a new object that estimates one window after another of a single panel."""
        return RollingEstimator(clone(self))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class RollingEstimator:
    """An estimator with the memory of its last window. Give each thread its own."""

    def __init__(self, estimator: FactorEstimator) -> None:
        self._estimator = estimator
        self._window = Window()

    def update(self, past: Floats, start: int, columns: Indices) -> tuple[Floats, Floats]:
        """Return the B and Δ that `fit` gives for `past[start:, columns]`, as new arrays.

        `past` is the panel up to the decision; rows already seen must not change between calls.
        `columns` is sorted.
        """
        self._window.move(past, start, columns)
        loadings, specific = self._estimator.estimate(self._window)
        return np.ascontiguousarray(loadings, float), np.ascontiguousarray(specific, float)
