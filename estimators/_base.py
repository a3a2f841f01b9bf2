"""The scikit-learn face of every estimator, and its rolling form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags

from ._errors import EstimationError
from ._linalg.arrays import Floats, Indices
from ._window.inputs import as_returns
from ._window.moving import MovingWindow
from ._window.window import Window

# B and the diagonal of Δ, or a dense covariance matrix.
Model: TypeAlias = tuple[Floats, Floats] | Floats


class Pace(NamedTuple):
    """How a run of estimates is made fastest. No choice changes an estimate.

    `on_threads`: each window is fitted afresh, so threads can take the dates in turn. A model that
    is updated from the last window loses more by skipping dates than it gains.
    `in_bursts`: the model is small, so several are made at a time, within the processor's cache.
    `ahead`: a quicker way to the models of the next few days. See `models_ahead`.
    """

    on_threads: bool = False
    in_bursts: bool = False
    ahead: Callable[[Any, MovingWindow, Floats, int], list[Any]] | None = None


def pace_of(estimator: object) -> Pace:
    # A subclass does not inherit the pace, as its own code may not be safe on threads.
    pace: Pace = vars(type(estimator)).get("_pace", Pace())
    return pace


def can_roll(estimator: object) -> bool:
    """Whether `rolling` gives what `fit` would. A `fit` of the user's own must be called."""
    return getattr(type(estimator), "fit", None) is FactorEstimator.fit


class FactorEstimator(BaseEstimator, ABC):  # type: ignore[misc]
    """The base class of risk models, which estimate a covariance Σ = B Bᵀ + Δ with Δ diagonal.

    To write your own, subclass it and write `estimate`. As in scikit-learn, the constructor should
    only store its parameters. You then get `fit`, `rolling` and the treatment of missing returns.

    Attributes
    ----------
    loadings_ : ndarray or pandas.DataFrame of shape (assets, factors)
        B, in returns for one bar.
    specific_variance_ : ndarray or pandas.Series of shape (assets,)
        The diagonal of Δ, in squared returns for one bar.
    covariance_ : ndarray or pandas.DataFrame of shape (assets, assets)
        Σ, set in place of those two if `estimate` returns a single matrix.

    Examples
    --------
    >>> import numpy as np
    >>> from thetafolio.estimators import FactorEstimator
    >>> class FixedCorrelation(FactorEstimator):
    ...     def __init__(self, correlation=0.3):
    ...         self.correlation = correlation
    ...
    ...     def estimate(self, window):
    ...         variance = (window.squares + window.missing_squares) / (window.n_bars - 1)
    ...         shared = self.correlation * variance
    ...         return np.sqrt(shared)[:, None], variance - shared
    >>> model = FixedCorrelation(0.25).fit([[0.02, -0.04], [0.0, 0.04], [-0.02, 0.0]])
    >>> model.loadings_.round(3).tolist()
    [[0.01], [0.02]]
    """

    _pace: ClassVar[Pace] = Pace()

    @abstractmethod
    def estimate(self, window: Window) -> Model:
        """Estimate the model for one window. `fit` and backtests call this.

        Parameters
        ----------
        window : Window
            The returns, centred and with their gaps filled.

        Returns
        -------
        tuple of two ndarrays, or ndarray
            B (assets × factors) and the diagonal of Δ, which must be positive. Or else Σ itself
            (assets × assets). They are for one bar, and must be new arrays.

        Raises
        ------
        EstimationError
            If this window cannot give a model.
        """

    def check_settings(self) -> None:
        """Check the parameters, without any returns. Override it to refuse a bad one early.

        Raises
        ------
        EstimationError
            If the parameters would fail on any window. The base class accepts all.
        """

    def fit(self, X: Any, y: object = None) -> Self:
        """Estimate the model from a table of returns.

        Parameters
        ----------
        X : array-like or pandas.DataFrame of shape (bars, assets)
            Simple returns as decimals, oldest first, with NaN where one is missing. Rows with
            dates may come in any order. A DataFrame gives results that are labelled by asset.
        y : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        self
            With `loadings_` and `specific_variance_` set, or else `covariance_`.

        Raises
        ------
        EstimationError
            If a parameter is not allowed, or the returns are unusable: an asset has two columns,
            an infinite return, or no returns that vary.
        ValueError
            If `X` is not a table of numbers with at least two rows.

        Warns
        -----
        UserWarning
            If a column looks like prices.
        """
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

        It remembers the last window, so it is much faster than calling `fit` for each.

        Parameters
        ----------
        dates : pandas.DatetimeIndex, optional
            The date of each row of the panel. Only a model on dated factors needs them.

        Returns
        -------
        RollingEstimator
            Its `update(past, start, columns)` gives the model for `past[start:, columns]`. It works
            on a copy of this estimator. Give each thread its own.

        Raises
        ------
        EstimationError
            If a parameter is not allowed.

        Examples
        --------
        >>> import numpy as np
        >>> from thetafolio.estimators import PCAFactorModel
        >>> panel = np.random.default_rng(0).normal(0, 0.01, (70, 8))
        >>> rolling = PCAFactorModel(2).rolling()
        >>> for stop in range(60, 71):
        ...     loadings, specific = rolling.update(panel[:stop], stop - 60, np.arange(8))
        >>> np.allclose(loadings, PCAFactorModel(2).fit(panel[-60:]).loadings_)
        True
        """
        self.check_settings()
        return RollingEstimator(clone(self), MovingWindow(dates, self._accepts_constant_returns()))

    def _accepts_constant_returns(self) -> bool:
        """Whether an asset whose returns do not vary would still get a Δ above 0."""
        return False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class RollingEstimator:
    """An estimator with the memory of its last window. Give each thread its own."""

    def __init__(self, estimator: FactorEstimator, window: MovingWindow) -> None:
        self._estimator, self._window = estimator, window

    def update(self, past: Floats, start: int, columns: Indices) -> Model:
        """Return the model that `fit` gives for `past[start:, columns]`, as new arrays.

        Parameters
        ----------
        past : ndarray of shape (bars, all assets)
            The panel up to the decision: simple returns as decimals, with NaN where one is
            missing. Rows already seen must not change between calls.
        start : int
            The row on which the window begins.
        columns : ndarray of int
            The positions of the assets in the window, in increasing order.

        Returns
        -------
        tuple of two ndarrays, or ndarray
            B and the diagonal of Δ, or else Σ itself, all for one bar.

        Raises
        ------
        EstimationError
            If the window has fewer than two bars, the columns are out of order or out of range,
            or the returns are unusable.
        """
        self._window.move(past, start, columns)
        model = self._estimator.estimate(self._window)
        if isinstance(model, tuple):
            return np.ascontiguousarray(model[0], float), np.ascontiguousarray(model[1], float)
        return np.ascontiguousarray(model, float)


def models_ahead(rolling: RollingEstimator, panel: Floats, days: int) -> list[Model]:
    """What `update` would give on up to `days` more bars, with the same columns and length.

    `panel` goes that far beyond the last update. Estimators with no quicker way give none.
    """
    estimator, window = rolling._estimator, rolling._window  # noqa: SLF001
    ahead = pace_of(estimator).ahead
    return ahead(estimator, window, panel, days) if ahead and days else []
