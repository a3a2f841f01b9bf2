"""What `fit` is given, as an array of returns with the oldest bar first."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from .._errors import EstimationError
from .._linalg.arrays import Floats

# No asset gains on every bar, and by more than this on average. Prices and 1 + return do.
_LEAST_PRICE = 0.5
_LEAST_BARS = 5  # fewer could be a lucky run of yearly returns


class Returns(NamedTuple):
    """`dates` and `assets` are None for an array."""

    values: Floats
    dates: Any
    assets: Any


def as_returns(estimator: Any, X: Any, **checks: Any) -> Returns:
    """`checks` are those of scikit-learn's `validate_data`."""
    if not isinstance(X, pd.DataFrame):
        values = validate_data(estimator, X, dtype=np.float64, order="C", **checks)
        _warn_of_prices(values, range(values.shape[1]))
        return Returns(values, None, None)
    if X.columns.has_duplicates:
        twice = X.columns[X.columns.duplicated()].tolist()[0]
        raise EstimationError("has two columns. Keep one.", twice)
    for asset, dtype in X.dtypes.items():
        if dtype.kind in "mM":
            raise EstimationError("holds times, not returns. Make that column the index.", asset)
    if isinstance(X.index, pd.DatetimeIndex | pd.PeriodIndex):
        X = X.sort_index(kind="stable")
    try:
        values = validate_data(estimator, X, dtype=np.float64, order="C", **checks)
    except TypeError as error:
        raise EstimationError(str(error)) from None
    _warn_of_prices(values, X.columns.tolist())
    return Returns(values, X.index, X.columns)


def _warn_of_prices(values: Floats, assets: Sequence[Any]) -> None:
    positive = np.flatnonzero(~(values <= 0).any(axis=0))
    seen = np.isfinite(values[:, positive])
    counts, sums = seen.sum(axis=0), values[:, positive].sum(axis=0, where=seen)
    suspects = positive[(counts >= _LEAST_BARS) & (sums > _LEAST_PRICE * counts)]
    if len(suspects):
        warnings.warn(
            f"These look like prices, not returns: {len(suspects)} of {len(assets)} columns, such "
            f"as {assets[suspects[0]]!r}, are always positive and average over {_LEAST_PRICE:.0%} "
            "a bar. Pass returns as decimals, such as prices.pct_change().",
            stacklevel=4,  # the caller of `fit`
        )
