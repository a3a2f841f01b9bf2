"""The scikit-learn face of every estimator, and its rolling form."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags

from ._errors import EstimationError
from ._linalg.arrays import Floats, Indices
from ._window.inputs import as_returns
from ._window.window import Window

# B and the diagonal of Δ, or a dense covariance matrix.
Model: TypeAlias = tuple[Floats, Floats] | Floats


class Pace(NamedTuple):
    """How a run of estimates is made fastest. Neither choice changes an estimate.

    `on_threads`: each window is fitted afresh, so threads can take the dates in turn. A model that
    is updated from the last window loses more by skipping dates than it gains.
    `in_bursts`: the model is small, so several are made at a time, within the processor's cache.
    """

    on_threads: bool = False
    in_bursts: bool = False


def pace_of(estimator: object) -> Pace:
    # A subclass does not inherit the pace, as its own code may not be safe on threads.
    pace: Pace = vars(type(estimator)).get("_pace", Pace())
    return pace


def can_roll(estimator: object) -> bool:
    """Whether `rolling` gives what `fit` would. A `fit` of the user's own must be called."""
    return getattr(type(estimator), "fit", None) is FactorEstimator.fit


class FactorEstimator(BaseEstimator, ABC):  # type: ignore[misc]
    """Base of the estimators of Σ = B Bᵀ + Δ. A subclass writes `estimate`.

    After `fit`, `loadings_` is B (assets × factors) and `specific_variance_` is Δ's diagonal.
    An estimator whose Σ may be singular has no such form, and sets `covariance_` instead.
    """

    _pace: ClassVar[Pace] = Pace()

    @abstractmethod
    def estimate(self, window: Window) -> Model:
        """Return B and the diagonal of Δ for the window, or else Σ itself, as new arrays."""

    def check_settings(self) -> None:
        """Raise EstimationError for settings that would fail on any window."""

    def fit(self, X: Any, y: object = None) -> Self:
        """Fit to returns with a row per bar, oldest first, and NaN where one is missing."""
        returns, dates, assets = as_returns(self, X, ensure_all_finite=False, ensure_min_samples=2)
        try:
            model = self.rolling(dates).update(returns, 0, np.arange(returns.shape[1]))
        except EstimationError as error:
            if assets is None or error.asset is None:
                raise
            raise EstimationError(error.problem, assets.tolist()[error.asset]) from None
        for name in ("loadings_", "specific_variance_", "covariance_"):
            self.__dict__.pop(name, None)
        if not isinstance(model, tuple):
            self.covariance_ = model if assets is None else pd.DataFrame(model, assets, assets)
        elif assets is None:
            self.loadings_, self.specific_variance_ = model
        else:
            self.loadings_ = pd.DataFrame(model[0], index=assets).rename_axis(columns="factor")
            self.specific_variance_ = pd.Series(model[1], index=assets, name="specific_variance")
        return self

    def rolling(self, dates: Any = None) -> "RollingEstimator":
        """Return a new object that estimates one window after another of a single panel.

        `dates` is the panel's DatetimeIndex, which only a model on dated factors needs.
        """
        self.check_settings()
        return RollingEstimator(clone(self), dates)

    def _accepts_constant_returns(self) -> bool:
        """Whether an asset whose returns do not vary would still get a Δ above 0."""
        return False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class RollingEstimator:
    """An estimator with the memory of its last window. Give each thread its own."""

    def __init__(self, estimator: FactorEstimator, dates: Any) -> None:
        self._estimator = estimator
        self._window = Window(dates, estimator._accepts_constant_returns())

    def update(self, past: Floats, start: int, columns: Indices) -> Model:
        """Return the model that `fit` gives for `past[start:, columns]`, as new arrays.

        `past` is the panel up to the decision; rows already seen must not change between calls.
        `columns` is sorted.
        """
        self._window.move(past, start, columns)
        model = self._estimator.estimate(self._window)
        if isinstance(model, tuple):
            return np.ascontiguousarray(model[0], float), np.ascontiguousarray(model[1], float)
        return np.ascontiguousarray(model, float)
