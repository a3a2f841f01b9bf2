"""Expected returns from a window of past ones."""

from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._checks import is_number, require_choice
from .._errors import EstimationError
from .._linalg.arrays import Floats, Indices, read_only
from .._linalg.kernels import allocating_kernel
from .._linalg.matrices import decay
from .._window.inputs import as_returns

Method: TypeAlias = Literal["historical", "exponential", "shrunk", "momentum"]


class ExpectedReturns(BaseEstimator):  # type: ignore[misc]
    """Expected returns, estimated from past ones.

    Parameters
    ----------
    method : {"historical", "exponential", "shrunk", "momentum"}, default "historical"
        "historical" is the mean return, and "exponential" a mean that favours recent bars.
        "shrunk" pulls the means toward their average by Jorion's rule, with correlations left
        out. "momentum" is the compound rate of growth, without the latest bars.
    half_life : float, optional
        For "exponential": the number of bars over which a return's weight halves. By default, a
        quarter of the window.
    skip : int, optional
        For "momentum": the number of latest bars to leave out. By default, a twelfth of the window.

    Attributes
    ----------
    mean_ : ndarray or pandas.Series of shape (assets,)
        Each asset's expected return for one bar, as a decimal. It is not annualised.

    Raises
    ------
    EstimationError
        From `fit`, if a parameter is out of range, or an asset has no usable returns.

    Examples
    --------
    >>> import pandas as pd
    >>> from thetafolio.estimators import ExpectedReturns
    >>> returns = pd.DataFrame({"AAA": [0.01, 0.02, 0.03], "BBB": [0.02, None, 0.01]})
    >>> ExpectedReturns().fit(returns).mean_.round(3).to_dict()
    {'AAA': 0.02, 'BBB': 0.01}
    """

    def __init__(
        self, method: Method = "historical", half_life: float | None = None, skip: int | None = None
    ) -> None:
        self.method = method
        self.half_life = half_life
        self.skip = skip

    def fit(self, X: Any, y: object = None) -> Self:
        """Estimate each asset's expected return.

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
            With `mean_` set.

        Raises
        ------
        EstimationError
            If a parameter is out of range, or an asset has two columns or no usable returns.
        ValueError
            If `X` is not a table of numbers, or holds an infinite one.
        """
        returns, _, assets = as_returns(self, X, ensure_all_finite="allow-nan")
        mean = self.estimate(read_only(returns), np.arange(returns.shape[1]))
        for i in np.flatnonzero(np.isnan(mean)).tolist():
            raise EstimationError("has no usable returns.", i if assets is None else assets[i])
        self.mean_ = mean if assets is None else pd.Series(mean, assets, name="mean")
        return self

    def estimate(self, window: Floats, columns: Indices) -> Floats:
        """Estimate from a plain array, and store nothing. Backtests call this.

        Parameters
        ----------
        window : ndarray of shape (bars, all assets)
            Simple returns as decimals, oldest first, with NaN where one is missing.
        columns : ndarray of int
            The positions of the assets to estimate. They are not checked.

        Returns
        -------
        ndarray of shape (len(columns),)
            The expected returns for one bar, with NaN for an asset that has no return to go by.

        Raises
        ------
        EstimationError
            If `method` is unknown, or its `half_life` or `skip` is out of range.
        """
        require_choice("method", self.method, Method)
        bars = len(window)
        if self.method == "historical":
            return bar_means(window, columns, np.ones(bars))
        if self.method == "exponential":
            half_life = bars / 4 if self.half_life is None else self.half_life
            if not (is_number(half_life, 0) and half_life > 0):
                raise EstimationError(f"half_life must be positive, not {half_life!r}.")
            return bar_means(window, columns, decay(bars, half_life))
        if self.method == "shrunk":
            return _shrunk(bar_means(window, columns, np.ones(bars)), window[:, columns])
        skip = bars // 12 if self.skip is None else self.skip
        if not (isinstance(skip, int | np.integer) and 0 <= skip < bars):
            raise EstimationError(f"skip must be from 0 to {bars - 1} bars, not {skip!r}.")
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = read_only(np.log1p(window[: bars - skip, columns]))
        return np.expm1(bar_means(logs, np.arange(len(columns)), np.ones(len(logs))))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _shrunk(mean: Floats, returns: Floats) -> Floats:
    """Move each of n means toward their average, by the share (n + 2) / (n + 2 + Σ zᵢ²) of the way.

    zᵢ is a mean's distance from the average, in its own standard errors. So means that differ by
    no more than chance are pulled hard, and means that clearly differ are nearly left alone.
    """
    count = np.maximum((~np.isnan(returns)).sum(axis=0), 2)
    sampling_variance = np.nansum((returns - mean) ** 2, axis=0) / ((count - 1) * count)
    noisy = sampling_variance > 0
    if not noisy.any():
        return mean
    gap = np.where(noisy, mean - mean[noisy].mean(), 0.0)
    distance = np.sum(gap[noisy] ** 2 / sampling_variance[noisy])
    return np.asarray(mean - gap * (noisy.sum() + 2) / (noisy.sum() + 2 + distance))


@allocating_kernel
def bar_means(window: Floats, columns: Indices, weights: Floats) -> Floats:
    """Σ wₜrₜ / Σ wₜ from each asset's first return to its last.

    A bar in a gap counts, because the return that ends the gap holds that bar's move too.
    """
    total, weight, waiting = np.zeros(len(columns)), np.zeros(len(columns)), np.zeros(len(columns))
    for t in range(len(window)):
        for j in range(len(columns)):
            value = window[t, columns[j]]
            if value == value:
                total[j] += weights[t] * value
                weight[j] += weights[t] + waiting[j]
                waiting[j] = 0.0
            elif weight[j] > 0.0:
                waiting[j] += weights[t]
    for j in range(len(columns)):
        total[j] /= weight[j]
    return total
