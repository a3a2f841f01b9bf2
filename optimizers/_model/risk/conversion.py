"""From whatever a caller passes as risk to one of the two forms."""

from typing import Any, TypeAlias

import pandas as pd

from ..._errors import InvalidProblemError
from .dense import DenseCovariance
from .factor import FactorModel

Risk: TypeAlias = FactorModel | DenseCovariance


def as_risk(risk: Any) -> Risk:
    """A risk model as it is, or the model of a matrix or of a fitted estimator."""
    if isinstance(risk, FactorModel | DenseCovariance):
        return risk
    # A DataFrame answers to the name of any of its columns.
    if callable(getattr(risk, "fit", None)):
        return _fitted_risk(risk)
    return DenseCovariance(risk)


def _fitted_risk(estimator: Any) -> Risk:
    if hasattr(estimator, "loadings_") and hasattr(estimator, "specific_variance_"):
        return FactorModel(estimator.loadings_, estimator.specific_variance_)
    if not hasattr(estimator, "covariance_"):
        raise InvalidProblemError(
            "the estimator has no loadings_ and specific_variance_, and no covariance_; call its "
            "fit(returns) first, or pass a FactorModel or a covariance matrix"
        )
    # scikit-learn's estimators keep the names of the assets apart from the matrix.
    matrix, names = estimator.covariance_, getattr(estimator, "feature_names_in_", None)
    if names is not None and not isinstance(matrix, pd.DataFrame):
        matrix = pd.DataFrame(matrix, names, names)
    return DenseCovariance(matrix)
