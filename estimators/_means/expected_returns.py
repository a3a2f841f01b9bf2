"""Expected returns from a window of past ones."""

from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from numba import njit
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._checks import is_number, require_choice
from .._errors import EstimationError
from .._linalg.arrays import Floats, Indices
from .._linalg.matrices import decay
from .._window.inputs import as_returns, read_only

Method: TypeAlias = Literal["historical", "exponential", "shrunk", "momentum"]


class ExpectedReturns(BaseEstimator):  # type: ignore[misc]
    """After `fit`, `mean_` is each asset's expected return for one bar.

    "historical" is the mean. "exponential" halves a bar's weight every `half_life` bars (default:
    a quarter of the window). "shrunk" pulls the means toward their average by Jorion's rule, with
    correlations left out. "momentum" is the rate of growth without the last `skip` bars (default:
    a twelfth of the window).
    """

    def __init__(
        self, method: Method = "historical", half_life: float | None = None, skip: int | None = None
    ) -> None:
        self.method = method
        self.half_life = half_life
        self.skip = skip

    def fit(self, X: Any, y: object = None) -> Self:
        """Fit to returns with a row per bar, a column per asset and NaN where one is missing."""
        returns, _, assets = as_returns(self, X, ensure_all_finite="allow-nan")
        mean = self.estimate(read_only(returns), np.arange(returns.shape[1]))
        for i in np.flatnonzero(np.isnan(mean)).tolist():
            raise EstimationError("has no usable returns.", i if assets is None else assets[i])
        self.mean_ = mean if assets is None else pd.Series(mean, assets, name="mean")
        return self

    def estimate(self, window: Floats, columns: Indices) -> Floats:
        """NaN for an asset that has no return to go by."""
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
    """The intensity is (n + 2) / (n + 2 + Σ zᵢ²), for the z-scores of the means about their own."""
    count = np.maximum((~np.isnan(returns)).sum(axis=0), 2)
    sampling_variance = np.nansum((returns - mean) ** 2, axis=0) / ((count - 1) * count)
    noisy = sampling_variance > 0
    if not noisy.any():
        return mean
    gap = np.where(noisy, mean - mean[noisy].mean(), 0.0)
    distance = np.sum(gap[noisy] ** 2 / sampling_variance[noisy])
    return np.asarray(mean - gap * (noisy.sum() + 2) / (noisy.sum() + 2 + distance))


@njit(cache=True, nogil=True, error_model="numpy")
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
