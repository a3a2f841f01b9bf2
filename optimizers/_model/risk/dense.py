"""A covariance as a full matrix."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._errors import InvalidProblemError
from ..._linalg.arrays import Array, Positions
from ..labels import Labels, PerAsset, as_floats, in_order, labels_of, per_asset
from .checks import ASYMMETRY, require_finite, require_room_for_dense
from .factor import FactorModel

_FROM_RETURNS = (
    "If these are returns, estimate their risk first: pass returns.cov(), or a fitted estimator "
    "such as thetafolio.estimators.AdaptiveFactorModel().fit(returns)"
)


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
        require_finite(matrix, labels, "the covariance")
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
