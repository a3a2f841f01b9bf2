"""The arguments of `solve_qp`, validated and matched by label."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InvalidProblemError
from ..._linalg.arrays import Array
from ..._model.labels import Labels, as_floats, in_order, labels_of, require_unique
from ..._model.risk import ASYMMETRY, MAX_DENSE

# Files of test problems write infinity as 1e20, or as its nearest neighbour.
INFINITE = 1e19


class QuadraticProblem(NamedTuple):
    """Minimise ½xᵀPx + qᵀx subject to lower ≤ (x, rows x) ≤ upper.

    The matrices are sparse. The first `inequalities` rows are G and the rest are A.
    """

    P: Any
    q: Array
    rows: Any
    lower: Array
    upper: Array
    inequalities: int
    x_labels: Labels
    G_labels: Labels
    A_labels: Labels


class _Matrix(NamedTuple):
    values: Any  # sparse, or None if the matrix was not given
    labels: Labels  # of its rows


def as_problem(
    P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any
) -> QuadraticProblem:
    from scipy import sparse

    labels = labels_of(P, q, lb, ub)
    for matrix in (G, A):
        if labels is None and isinstance(matrix, pd.DataFrame):
            labels = matrix.columns
    if isinstance(P, pd.DataFrame):
        P = _aligned(P, labels, "P")
    P, G, A = (_matrix(*named, labels) for named in ((P, "P"), (G, "G"), (A, "A")))
    widths = [matrix.shape[1] for matrix, _ in (P, G, A) if matrix is not None]
    n = max(widths[:1] or [np.size(vector) for vector in (q, lb, ub) if vector is not None] or [0])
    if n == 0:
        raise InvalidProblemError("there are no variables; give at least one matrix or vector")
    quadratic = sparse.csr_array((n, n)) if P.values is None else _symmetric(P.values)
    linear = as_vector(0.0 if q is None else q, "q", n, labels)
    G_rows, ceilings = _rows(G, h, "G", "h", n)
    A_rows, values = _rows(A, b, "A", "b", n)
    if not (np.isfinite(linear).all() and np.isfinite(values).all()):
        raise InvalidProblemError("q and b must be finite")
    lb = _limits(as_vector(-np.inf if lb is None else lb, "lb", n, labels))
    ub = _limits(as_vector(np.inf if ub is None else ub, "ub", n, labels))
    lower = np.concatenate([lb, np.full(len(ceilings), -np.inf), values])
    upper = np.concatenate([ub, _limits(ceilings), values])
    if (lower == np.inf).any() or (upper == -np.inf).any():
        raise InvalidProblemError("lb cannot be +∞, and ub and h cannot be -∞")
    rows = sparse.vstack([G_rows, A_rows], format="csr")
    return QuadraticProblem(
        P=quadratic,
        q=linear,
        rows=rows,
        lower=lower,
        upper=upper,
        inequalities=len(ceilings),
        x_labels=labels,
        G_labels=G.labels,
        A_labels=A.labels,
    )


def _aligned(values: Any, labels: Labels, name: str) -> Any:
    if labels is None:
        return values
    require_unique(values.index)
    if len(odd := labels.symmetric_difference(values.index, sort=False)):
        raise InvalidProblemError(f"the labels of {name} do not match the others at {odd[0]!r}")
    return in_order(values, labels, len(labels), name, None)


def _matrix(matrix: Any, name: str, labels: Labels) -> _Matrix:
    """The matrix in sparse form, and the labels of its rows."""
    from scipy import sparse

    if matrix is None:
        return _Matrix(None, None)
    row_labels = labels_of(matrix) if isinstance(matrix, pd.DataFrame) else None
    if not sparse.issparse(matrix):
        if (rows := min(getattr(matrix, "shape", None) or (0,))) > MAX_DENSE and matrix.ndim > 1:
            raise InvalidProblemError(
                f"{name} is dense with {rows:,} rows and columns or more, and the limit is "
                f"{MAX_DENSE:,}; pass it as a scipy sparse matrix"
            )
        if isinstance(matrix, pd.DataFrame):
            matrix = _aligned(matrix.T, labels, f"the columns of {name}").T
        elif isinstance(matrix, pd.Series):
            matrix = _aligned(matrix, labels, name)
        matrix = np.atleast_2d(as_floats(matrix, name))
    if matrix.ndim != 2:
        raise InvalidProblemError(f"{name} must be a matrix; its shape is {matrix.shape}")
    if matrix.shape[1] == 0:
        return _Matrix(None, None)
    matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise InvalidProblemError(f"{name} holds NaN or infinity")
    return _Matrix(matrix, row_labels)


def _symmetric(P: Any) -> Any:
    if P.shape[0] != P.shape[1]:
        raise InvalidProblemError(f"P must be square; its shape is {P.shape}")
    if abs(P - P.T).max() > ASYMMETRY * abs(P).max():
        raise InvalidProblemError("P is not symmetric; give both of its triangles")
    return (P + P.T) / 2


def _rows(named: _Matrix, side: Any, name: str, side_name: str, n: int) -> Any:
    from scipy import sparse

    matrix, labels = named
    if matrix is None and (side is None or np.size(side) == 0):
        return sparse.csr_array((0, n)), np.empty(0)
    if matrix is None or side is None:
        raise InvalidProblemError(f"{name} and {side_name} must be given together")
    if matrix.shape[1] != n:
        raise InvalidProblemError(f"{name} has {matrix.shape[1]} columns for {n} variables")
    return matrix, as_vector(side, side_name, matrix.shape[0], labels)


def as_vector(values: Any, name: str, size: int, labels: Labels) -> Array:
    if isinstance(values, pd.Series):
        values = _aligned(values, labels, name)
    vector = as_floats(values, name)
    if vector.ndim == 0:
        vector = np.full(size, vector)
    if vector.shape not in ((size,), (size, 1)):
        raise InvalidProblemError(f"{name} has shape {vector.shape}, and needs {size} entries")
    if np.isnan(vector).any():
        raise InvalidProblemError(f"{name} is NaN at position {np.isnan(vector).argmax()}")
    return vector.ravel()


def _limits(values: Array) -> Array:
    return np.where(np.abs(values) < INFINITE, values, np.copysign(np.inf, values))
