"""A covariance in factor form."""

import math
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._errors import InvalidProblemError
from ..._linalg.arrays import Array, Positions
from ..labels import Labels, PerAsset, as_floats, labelled, labels_of, name_assets, per_asset
from .checks import require_finite, require_room_for_dense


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
        require_finite(loadings, labels, "B")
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


def identity(size: int, labels: Labels = None) -> FactorModel:
    """Σ = I, which is quick and well conditioned, for questions about the constraints alone."""
    return FactorModel(np.empty((size, 0)), labelled(np.ones(size), labels))
