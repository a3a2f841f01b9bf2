"""A user's quadratic program: validated, scaled for pivoting, and checked in its own units."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InvalidProblemError
from ..._model.labels import Array, Labels, as_floats, in_order, labels_of, require_unique
from ..._model.risk import ASYMMETRY, MAX_DENSE
from .system import Compressed, System, power_of_two

# Files of test problems write infinity as 1e20, or as its nearest neighbour.
INFINITE = 1e19


class Program(NamedTuple):
    """Minimise ½xᵀPx + qᵀx subject to lower ≤ (x, rows x) ≤ upper.

    The matrices are sparse. The first `inequalities` rows are G and the rest are A.
    """

    P: Any
    q: Array
    rows: Any
    lower: Array
    upper: Array
    inequalities: int
    labels: tuple[Labels, Labels, Labels]


class Scaled(NamedTuple):
    """A System whose z is the program's (x, y) ÷ `units`, with the objective times `weight`."""

    system: System
    units: Array
    weight: float


def as_program(P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any) -> Program:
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
    quadratic = sparse.csr_array((n, n)) if P[0] is None else _symmetric(P[0])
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
    return Program(quadratic, linear, rows, lower, upper, len(ceilings), (labels, G[1], A[1]))


def equilibrate(program: Program, geometric: bool) -> Scaled:
    """Scale the variables, the rows and the objective so that the entries of K are near 1."""
    from scipy import sparse

    n = len(program.q)
    K = sparse.block_array([[program.P, program.rows.T], [program.rows, None]], format="csr")
    size = K.shape[0]
    row, column = np.repeat(np.arange(size), np.diff(K.indptr)), K.indices
    linear, diagonal = (row >= n) | (column >= n), np.abs(program.P.diagonal())
    units, weight = np.ones(size), 1.0
    if geometric:
        units = _balance(row[linear], column[linear], K.data[linear], size)
    curved, present = diagonal > 0, np.diff(K.indptr) > 0
    if curved.any():
        alone = curved & (np.bincount(row[linear], minlength=size)[:n] == 0)
        typical = (diagonal * units[:n] ** 2)[curved & ~alone]
        weight = float(power_of_two(1 / np.median(typical))) if len(typical) else 1.0
        units[:n][alone] = 1 / np.sqrt(weight * diagonal[alone])
    K.data = np.where(linear, K.data, weight * K.data)
    for _ in range(8 if K.nnz else 0):
        entries = np.abs(K.data) * units[row] * units[column]
        units[present] /= np.sqrt(np.maximum.reduceat(entries, K.indptr[:-1][present]))
    units = power_of_two(units)
    K.data *= units[row] * units[column]
    to_scaled = np.concatenate([1 / units[:n], units[n:]])
    limits = np.abs([program.lower, program.upper]) * to_scaled
    c, finite = program.q * units[:n], limits[(limits > 0) & (limits < np.inf)]
    if c.any() and not curved.any():
        weight = float(power_of_two((np.median(finite) if len(finite) else 1.0) / np.abs(c).max()))
    system = System(
        weight * c,
        program.lower * to_scaled,
        program.upper * to_scaled,
        np.sqrt(np.abs(K.diagonal()[:n])),
        least_limit=float(finite.min(initial=np.inf)),
    )
    if n * size <= min(10_000 + 5 * K.nnz, MAX_DENSE**2):
        matrix = K[:, :n].toarray()
        system = system._replace(dense=matrix[:n], rows=matrix[n:], asset=np.arange(n))
    else:
        parts = K.indptr.astype(np.int64), K.indices.astype(np.int64), K.data
        system = system._replace(sparse=Compressed(*parts))
    return Scaled(system, units, weight)


def kkt_residual(program: Program, x: Array, multipliers: Array) -> float:
    """The worst of feasibility, stationarity and the duality gap, each relative to its terms."""
    P, q, rows, lower, upper, _, _ = program
    n, tiny = len(x), 1e-300
    value, magnitudes, curvatures = np.concatenate([x, rows @ x]), abs(rows), abs(P)
    largest = max(np.abs(x).max(), _least_scale(program))
    # Rounding in the largest variable reaches the others, so a little of it counts in each row.
    spread = np.abs(x) + 1e-5 * largest
    terms = np.concatenate([spread, magnitudes @ spread]) + tiny
    feasibility = (np.maximum(lower - value, value - upper) / terms).max()

    gradient = P @ x + q - rows.T @ multipliers[n:] - multipliers[:n]
    forces = curvatures @ spread + np.abs(q) + magnitudes.T @ np.abs(multipliers[n:])
    stationarity = np.abs(gradient).max() / (forces.max() + tiny)

    limit = np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, value))
    gap = np.abs(multipliers) @ np.abs(value - limit) + abs(gradient @ x)
    gap /= forces @ spread + 1e-5 * forces.max() * largest + tiny
    return float(np.max([feasibility, stationarity, gap]))


def _least_scale(program: Program) -> float:
    """A size for x where the optimum is 0: the nearest limit that is not 0, or the step q/P."""
    n = len(program.q)
    lengths = np.concatenate([np.ones(n), abs(program.rows).sum(axis=1)])
    limits = np.abs([program.lower, program.upper])[:, lengths > 0] / lengths[lengths > 0]
    step = np.abs(program.q).max() / abs(program.P).max() if program.P.nnz else 0.0
    least = min(limits[limits > 0].min(initial=np.inf), step or np.inf)
    return float(least) if least < np.inf else 1.0


def _balance(row: Any, column: Any, values: Array, size: int) -> Array:
    """Units that bring the geometric mean of each row and column of A near 1."""
    logs, exponents = np.log2(np.abs(values)), np.zeros(size)
    is_row = np.bincount(row[row > column], minlength=size) > 0
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, row, logs)
    # An entry that is dust beside both its row and its column says nothing about their units.
    telling = logs > np.minimum(largest[row], largest[column]) - 20
    row, column, logs = row[telling], column[telling], logs[telling]
    counts = np.maximum(np.bincount(row, minlength=size), 1)
    for sweep in range(9):
        mean = np.bincount(row, logs + exponents[column], minlength=size) / counts
        exponents = np.where(is_row == (sweep % 2 == 0), -mean, exponents)
    return np.exp2(exponents)


def _aligned(values: Any, labels: Labels, name: str) -> Any:
    if labels is None:
        return values
    require_unique(values.index)
    if len(labels.symmetric_difference(values.index, sort=False)):
        odd = labels.symmetric_difference(values.index, sort=False)
        raise InvalidProblemError(f"the labels of {name} do not match the others at {odd[0]!r}")
    return in_order(values, labels, len(labels), name, None)


def _matrix(matrix: Any, name: str, labels: Labels) -> tuple[Any, Labels]:
    """The matrix in sparse form, and the labels of its rows."""
    from scipy import sparse

    if matrix is None:
        return None, None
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
        return None, None
    matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise InvalidProblemError(f"{name} holds NaN or infinity")
    return matrix, row_labels


def _symmetric(P: Any) -> Any:
    if P.shape[0] != P.shape[1]:
        raise InvalidProblemError(f"P must be square; its shape is {P.shape}")
    if abs(P - P.T).max() > ASYMMETRY * abs(P).max():
        raise InvalidProblemError("P is not symmetric; give both of its triangles")
    return (P + P.T) / 2


def _rows(named: tuple[Any, Labels], side: Any, name: str, side_name: str, n: int) -> Any:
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
