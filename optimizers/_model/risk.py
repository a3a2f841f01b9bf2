"""Covariance, in factor or dense form, behind the few operations that solvers need."""

import math
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from .._errors import InvalidProblemError
from .._linalg.arrays import Array, Positions
from .labels import (
    Labels,
    PerAsset,
    as_floats,
    in_order,
    labelled,
    labels_of,
    name_assets,
    per_asset,
)

# The most assets in a dense matrix. One copy then takes 3.2 GB, and solvers make several.
MAX_DENSE = 20_000
# How far a matrix may be from symmetric, as a share of its largest entry. A product in single
# precision leaves about 1e-7.
ASYMMETRY = 1e-6
# An entry this large is reported as infinite, since a sum of such squares overflows.
_HUGE = 1e150


_FROM_RETURNS = (
    "If these are returns, estimate their risk first: pass returns.cov(), or a fitted estimator "
    "such as thetafolio.estimators.AdaptiveFactorModel().fit(returns)"
)


class FactorModel:
    """A covariance in factor form: Σ = B Bᵀ + diag(specific_variance).

    The solvers work with the two parts, so thousands of assets need no n × n matrix. Arrays are not
    copied: do not change them while the model is in use.

    Parameters
    ----------
    B : array or DataFrame of shape (n assets, k factors)
        Each asset's loadings on uncorrelated factors of variance 1. A loading is the return, as a
        fraction, for a move of one standard deviation over one period. A vector is one factor.
    specific_variance : float, array, Series or dict
        The variance of each asset's return that the factors leave unexplained, over the same
        period. It must be above 0.

    Attributes
    ----------
    B, delta : ndarray
        The loadings and the specific variances, without labels.
    labels : pandas.Index or None
        The names of the assets, if they have any.
    always_definite : bool
        True: every portfolio has some risk, because of the specific variances.

    Raises
    ------
    InvalidProblemError
        If the shapes or labels do not match, a value is not finite, or a specific variance is not
        positive.

    Examples
    --------
    >>> import pandas as pd
    >>> from thetafolio.optimizers import FactorModel
    >>> risk = FactorModel(pd.Series({"A": 0.2, "B": 0.1}), specific_variance=0.01)
    >>> round(risk.variance({"A": 0.5, "B": 0.5}), 4)
    0.0275
    """

    __slots__ = ("B", "delta", "labels")
    always_definite: ClassVar[bool] = True

    def __init__(self, B: Any, specific_variance: PerAsset) -> None:
        labels = labels_of(B, specific_variance)
        loadings = as_floats(B, "B")
        if loadings.ndim == 1:
            loadings = loadings.reshape(-1, 1)
        if loadings.ndim != 2 or len(loadings) == 0:
            raise InvalidProblemError(f"B must be assets by factors; its shape is {loadings.shape}")
        _require_finite(loadings, labels, "B")
        delta = per_asset(specific_variance, labels, len(loadings), "specific_variance")
        if not (delta[delta.argmin()] > 0 and delta[delta.argmax()] < math.inf):
            culprits = name_assets((delta <= 0) | np.isinf(delta), labels)
            raise InvalidProblemError(
                f"specific_variance must be positive and finite, and is not for {culprits}; "
                "pass a singular covariance as a dense matrix"
            )
        self.B: Array = loadings
        self.delta: Array = delta
        self.labels: Labels = labels

    @property
    def loadings(self) -> Any:
        """B, of assets by factors: a DataFrame if the assets have names, or else an array."""
        return self.B if self.labels is None else pd.DataFrame(self.B, index=self.labels)

    @property
    def specific_variance(self) -> Any:
        """Each asset's specific variance: a Series if the assets have names, or else an array."""
        return labelled(self.delta, self.labels)

    def variance(self, weights: PerAsset) -> float:
        """The variance of a portfolio, xᵀΣx.

        Parameters
        ----------
        weights : float, array, Series or dict
            Fractions of the portfolio. Assets that a Series or dict leaves out are not held.

        Returns
        -------
        float
            The variance of its return over one period.

        Raises
        ------
        InvalidProblemError
            If the weights are NaN, have the wrong length or name an unknown asset.
        """
        x = per_asset(weights, self.labels, len(self), "weights", default=0.0)
        return self.quadratic(x)

    def to_dense(self) -> Any:
        """The covariance as a new n × n matrix.

        Returns
        -------
        DataFrame or ndarray
            A DataFrame if the assets have names.

        Raises
        ------
        InvalidProblemError
            If there are more than 20,000 assets.
        """
        matrix = self.dense()
        return matrix if self.labels is None else pd.DataFrame(matrix, self.labels, self.labels)

    def __len__(self) -> int:
        return len(self.delta)

    def __repr__(self) -> str:
        return f"FactorModel({len(self)} assets, {self.B.shape[1]} factors)"

    def factor_form(self) -> "FactorModel | None":
        """The covariance in factor form, for methods that need one.

        Returns
        -------
        FactorModel
            This model.
        """
        return self

    def kernel_loadings(self) -> Array:
        """B with at least one column, which the compiled routines need.

        Returns
        -------
        ndarray
            B itself, or a column of zeros if the model has no factors.
        """
        return self.B if self.B.shape[1] else np.zeros((len(self), 1))

    def times(self, x: Array) -> Array:
        """The product Σx.

        Parameters
        ----------
        x : ndarray of shape (n,)
            Weights, in the model's order. They are not checked.

        Returns
        -------
        ndarray of shape (n,)
            The covariance of each asset with the portfolio.
        """
        return np.asarray(self.B.dot(x.dot(self.B)) + self.delta * x)

    def quadratic(self, x: Array) -> float:
        """xᵀΣx, as `variance` gives it, for a bare array.

        Parameters
        ----------
        x : ndarray of shape (n,)
            Weights, in the model's order. They are not checked.

        Returns
        -------
        float
            The variance of the portfolio's return over one period.
        """
        exposure = x @ self.B
        return float(exposure @ exposure + (self.delta * x) @ x)

    def theta(self, x: Array, variance: float) -> Array | None:
        """θ = Bᵀx / xᵀΣx, the portfolio's factor exposures for each unit of its variance.

        Parameters
        ----------
        x : ndarray of shape (n,)
            Weights, in the model's order. They are not checked.
        variance : float
            xᵀΣx.

        Returns
        -------
        ndarray of shape (k,)
            One value for each factor, which is 0 if nothing is held.
        """
        return np.asarray(x.dot(self.B) / (variance or 1.0))

    def diagonal(self) -> Array:
        """The diagonal of Σ.

        Returns
        -------
        ndarray of shape (n,)
            The variance of each asset's return over one period.
        """
        return np.asarray(np.vecdot(self.B, self.B) + self.delta)

    def dense(self) -> Array:
        """Σ without labels.

        Returns
        -------
        ndarray of shape (n, n)
            A new matrix.

        Raises
        ------
        InvalidProblemError
            If there are more than 20,000 assets.
        """
        require_room_for_dense(len(self))
        matrix = self.B @ self.B.T
        matrix[np.diag_indices(len(self))] += self.delta
        return matrix

    def take(self, positions: Positions) -> "FactorModel":
        """The model of some of the assets.

        Parameters
        ----------
        positions : ndarray of int
            Their places in this model, counted from 0.

        Returns
        -------
        FactorModel
            Those assets in that order, without labels.
        """
        return FactorModel(self.B[positions], self.delta[positions])


class DenseCovariance:
    """A covariance as a full matrix, with the same methods as `FactorModel`.

    The optimizers wrap any matrix in one. The matrix may be singular. It is not copied: do not
    change it while the model is in use.

    Parameters
    ----------
    covariance : array or DataFrame of shape (n assets, n assets)
        The covariance of returns, as fractions, over one period. At most 20,000 assets.

    Attributes
    ----------
    labels : pandas.Index or None
        The names of the assets, if they have any.
    always_definite : bool
        False: some portfolio may have no risk.

    Raises
    ------
    InvalidProblemError
        If the matrix is not square, symmetric and finite, or is too large.

    Examples
    --------
    >>> from thetafolio.optimizers import DenseCovariance
    >>> risk = DenseCovariance([[0.05, 0.02], [0.02, 0.02]])
    >>> round(risk.variance([0.5, 0.5]), 4)
    0.0275
    """

    __slots__ = ("_matrix", "labels")
    always_definite: ClassVar[bool] = False

    def __init__(self, covariance: Any) -> None:
        if hasattr(covariance, "shape") and len(covariance.shape) == 2:
            require_room_for_dense(min(covariance.shape))
        labels = labels_of(covariance)
        if isinstance(covariance, pd.DataFrame):
            if covariance.size and covariance.index.intersection(covariance.columns).empty:
                raise InvalidProblemError(
                    "a covariance has the assets both as its rows and as its columns, and no row "
                    f"of this table is named for a column. {_FROM_RETURNS}"
                )
            name = "the covariance's header"
            covariance = in_order(covariance.T, labels, len(labels), name, None).T
        matrix = as_floats(covariance, "the covariance")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
            raise InvalidProblemError(
                f"the covariance must be square; its shape is {matrix.shape}. {_FROM_RETURNS}"
            )
        _require_finite(matrix, labels, "the covariance")
        if not np.array_equal(matrix, matrix.T):
            if np.abs(matrix - matrix.T).max() > ASYMMETRY * np.abs(matrix).max():
                raise InvalidProblemError("the covariance is not symmetric")
            matrix = (matrix + matrix.T) / 2
        self._matrix: Array = matrix
        self.labels: Labels = labels

    def variance(self, weights: PerAsset) -> float:
        """The variance of a portfolio, xᵀΣx.

        Parameters
        ----------
        weights : float, array, Series or dict
            Fractions of the portfolio. Assets that a Series or dict leaves out are not held.

        Returns
        -------
        float
            The variance of its return over one period.

        Raises
        ------
        InvalidProblemError
            If the weights are NaN, have the wrong length or name an unknown asset.
        """
        x = per_asset(weights, self.labels, len(self), "weights", default=0.0)
        return self.quadratic(x)

    def to_dense(self) -> Any:
        """The covariance as a new n × n matrix.

        Returns
        -------
        DataFrame or ndarray
            A DataFrame if the assets have names.
        """
        matrix = self._matrix.copy()
        return matrix if self.labels is None else pd.DataFrame(matrix, self.labels, self.labels)

    def __len__(self) -> int:
        return len(self._matrix)

    def __repr__(self) -> str:
        return f"DenseCovariance({len(self)} assets)"

    def factor_form(self) -> FactorModel | None:
        """The covariance in factor form, for methods that need one.

        Returns
        -------
        None
            A matrix has no factor form.
        """
        return None

    def times(self, x: Array) -> Array:
        """The product Σx.

        Parameters
        ----------
        x : ndarray of shape (n,)
            Weights, in the model's order. They are not checked.

        Returns
        -------
        ndarray of shape (n,)
            The covariance of each asset with the portfolio.
        """
        return self._matrix @ x

    def quadratic(self, x: Array) -> float:
        """xᵀΣx, as `variance` gives it, for a bare array.

        Parameters
        ----------
        x : ndarray of shape (n,)
            Weights, in the model's order. They are not checked.

        Returns
        -------
        float
            The variance of the portfolio's return over one period.
        """
        return max(float(x @ self._matrix @ x), 0.0)

    def theta(self, x: Array, variance: float) -> Array | None:
        """θ, which only a factor model has.

        Parameters
        ----------
        x : ndarray of shape (n,)
            Weights, in the model's order. They are not checked.
        variance : float
            xᵀΣx.

        Returns
        -------
        None
            A matrix has no factors.
        """
        return None

    def diagonal(self) -> Array:
        """The diagonal of Σ.

        Returns
        -------
        ndarray of shape (n,)
            The variance of each asset's return over one period.
        """
        return self._matrix.diagonal().copy()

    def dense(self) -> Array:
        """Σ without labels.

        Returns
        -------
        ndarray of shape (n, n)
            The model's own matrix, which must not be changed.
        """
        return self._matrix

    def take(self, positions: Positions) -> "DenseCovariance":
        """The model of some of the assets.

        Parameters
        ----------
        positions : ndarray of int
            Their places in this model, counted from 0.

        Returns
        -------
        DenseCovariance
            Those assets in that order, without labels.
        """
        return DenseCovariance(self._matrix[np.ix_(positions, positions)])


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


def identity(size: int, labels: Labels = None) -> FactorModel:
    """Σ = I, which is quick and well conditioned, for questions about the constraints alone."""
    return FactorModel(np.empty((size, 0)), labelled(np.ones(size), labels))


def require_room_for_dense(size: int) -> None:
    if size > MAX_DENSE:
        raise InvalidProblemError(
            f"a dense covariance of {size:,} assets takes {8e-9 * size**2:,.1f} GB a copy, and the "
            f"limit is {MAX_DENSE:,} assets; keep the risk in factor form"
        )


def _require_finite(matrix: Array, labels: Labels, name: str) -> None:
    # One BLAS pass finds any NaN or infinity, several times faster than a mask.
    if not math.isfinite(np.vdot(matrix, matrix)):
        culprits = name_assets(~(np.abs(matrix).max(axis=1) < _HUGE), labels)
        raise InvalidProblemError(f"{name} is NaN or infinite for {culprits}")
