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


class FactorModel:
    """The covariance Σ = B Bᵀ + diag(specific_variance), with B of n assets by k factors.

    Arrays are not copied: do not change them while the model is in use.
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
        return self.B if self.labels is None else pd.DataFrame(self.B, index=self.labels)

    @property
    def specific_variance(self) -> Any:
        return labelled(self.delta, self.labels)

    def variance(self, weights: PerAsset) -> float:
        """xᵀΣx. Assets that a Series leaves out are not held."""
        x = per_asset(weights, self.labels, len(self), "weights", default=0.0)
        return self.quadratic(x)

    def to_dense(self) -> Any:
        """The n × n matrix."""
        matrix = self.dense()
        return matrix if self.labels is None else pd.DataFrame(matrix, self.labels, self.labels)

    def __len__(self) -> int:
        return len(self.delta)

    def __repr__(self) -> str:
        return f"FactorModel({len(self)} assets, {self.B.shape[1]} factors)"

    def factor_form(self) -> "FactorModel | None":
        return self

    def kernel_loadings(self) -> Array:
        """B with at least one column, which BLAS needs."""
        return self.B if self.B.shape[1] else np.zeros((len(self), 1))

    def times(self, x: Array) -> Array:
        return np.asarray(self.B.dot(x.dot(self.B)) + self.delta * x)

    def quadratic(self, x: Array) -> float:
        exposure = x @ self.B
        return float(exposure @ exposure + (self.delta * x) @ x)

    def theta(self, x: Array, variance: float) -> Array | None:
        return np.asarray(x.dot(self.B) / variance)

    def diagonal(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.B, self.B) + self.delta)

    def dense(self) -> Array:
        require_room_for_dense(len(self))
        matrix = self.B @ self.B.T
        matrix[np.diag_indices(len(self))] += self.delta
        return matrix

    def take(self, positions: Positions) -> "FactorModel":
        return FactorModel(self.B[positions], self.delta[positions])


class DenseCovariance:
    """A symmetric matrix with the same private operations as FactorModel."""

    __slots__ = ("_matrix", "labels")
    always_definite: ClassVar[bool] = False

    def __init__(self, covariance: Any) -> None:
        if hasattr(covariance, "shape") and len(covariance.shape) == 2:
            require_room_for_dense(min(covariance.shape))
        labels = labels_of(covariance)
        if isinstance(covariance, pd.DataFrame):
            name = "the covariance's header"
            covariance = in_order(covariance.T, labels, len(labels), name, None).T
        matrix = as_floats(covariance, "the covariance")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
            raise InvalidProblemError(f"the covariance must be square; its shape is {matrix.shape}")
        _require_finite(matrix, labels, "the covariance")
        if not np.array_equal(matrix, matrix.T):
            if np.abs(matrix - matrix.T).max() > ASYMMETRY * np.abs(matrix).max():
                raise InvalidProblemError("the covariance is not symmetric")
            matrix = (matrix + matrix.T) / 2
        self._matrix: Array = matrix
        self.labels: Labels = labels

    def variance(self, weights: PerAsset) -> float:
        x = per_asset(weights, self.labels, len(self), "weights", default=0.0)
        return self.quadratic(x)

    def to_dense(self) -> Any:
        matrix = self._matrix.copy()
        return matrix if self.labels is None else pd.DataFrame(matrix, self.labels, self.labels)

    def __len__(self) -> int:
        return len(self._matrix)

    def __repr__(self) -> str:
        return f"DenseCovariance({len(self)} assets)"

    def factor_form(self) -> FactorModel | None:
        return None

    def times(self, x: Array) -> Array:
        return self._matrix @ x

    def quadratic(self, x: Array) -> float:
        return max(float(x @ self._matrix @ x), 0.0)

    def theta(self, x: Array, variance: float) -> Array | None:
        return None

    def diagonal(self) -> Array:
        return self._matrix.diagonal().copy()

    def dense(self) -> Array:
        return self._matrix

    def take(self, positions: Positions) -> "DenseCovariance":
        return DenseCovariance(self._matrix[np.ix_(positions, positions)])


Risk: TypeAlias = FactorModel | DenseCovariance


def as_risk(risk: Any) -> Risk:
    return risk if isinstance(risk, FactorModel | DenseCovariance) else DenseCovariance(risk)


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
