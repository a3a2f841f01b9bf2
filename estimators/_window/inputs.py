"""What `fit` is given, as an array of returns with the oldest bar first."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from .._errors import EstimationError
from .._linalg.arrays import Floats


class Returns(NamedTuple):
    """`dates` and `assets` are None for an array."""

    values: Floats
    dates: Any
    assets: Any


def as_returns(estimator: Any, X: Any, **checks: Any) -> Returns:
    """`checks` are those of scikit-learn's `validate_data`."""
    if not isinstance(X, pd.DataFrame):
        values = validate_data(estimator, X, dtype=np.float64, order="C", **checks)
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
    return Returns(values, X.index, X.columns)
