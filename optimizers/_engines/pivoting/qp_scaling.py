"""A user's quadratic problem, rescaled into a `System` whose entries are near 1.

A user may measure one variable in dollars and another in millions, and no one tolerance would suit
both. So each variable and row gets its own unit. A first guess, which is optional, evens out the
geometric means of the rows and columns. Then each is divided several times by the root of its
largest entry (Ruiz's method). The units are powers of two, so scaling rounds nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..._model.risk import MAX_DENSE
from .qp_problem import QuadraticProblem
from .system import Compressed, System, power_of_two

# An entry this many powers of two (a million times) below the largest of both its row and its
# column says nothing about their units.
_DUST_BITS = 20


class Scaled(NamedTuple):
    """A System whose z is the problem's (x, y) ÷ `units`, with the objective times `weight`."""

    system: System
    units: Array
    weight: float


def equilibrate(problem: QuadraticProblem, geometric: bool) -> Scaled:
    """Scale the variables, the rows and the objective so that the entries of K are near 1."""
    from scipy import sparse

    n = len(problem.q)
    K = sparse.block_array([[problem.P, problem.rows.T], [problem.rows, None]], format="csr")
    size = K.shape[0]
    row, column = np.repeat(np.arange(size), np.diff(K.indptr)), K.indices
    linear, diagonal = (row >= n) | (column >= n), np.abs(problem.P.diagonal())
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
    limits = np.abs([problem.lower, problem.upper]) * to_scaled
    c, finite = problem.q * units[:n], limits[(limits > 0) & (limits < np.inf)]
    if c.any() and not curved.any():
        weight = float(power_of_two((np.median(finite) if len(finite) else 1.0) / np.abs(c).max()))
    system = System(
        c=weight * c,
        lower=problem.lower * to_scaled,
        upper=problem.upper * to_scaled,
        deviation=np.sqrt(np.abs(K.diagonal()[:n])),
        least_limit=float(finite.min(initial=np.inf)),
    )
    if n * size <= min(10_000 + 5 * K.nnz, MAX_DENSE**2):
        matrix = K[:, :n].toarray()
        system = system._replace(dense=matrix[:n], rows=matrix[n:], asset=np.arange(n))
    else:
        parts = K.indptr.astype(np.int64), K.indices.astype(np.int64), K.data
        system = system._replace(sparse=Compressed(*parts))
    return Scaled(system, units, weight)


def _balance(row: Any, column: Any, values: Array, size: int) -> Array:
    """Units that bring the geometric mean of each row and column of A near 1."""
    logs, exponents = np.log2(np.abs(values)), np.zeros(size)
    is_row = np.bincount(row[row > column], minlength=size) > 0
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, row, logs)
    telling = logs > np.minimum(largest[row], largest[column]) - _DUST_BITS
    row, column, logs = row[telling], column[telling], logs[telling]
    counts = np.maximum(np.bincount(row, minlength=size), 1)
    for sweep in range(9):
        mean = np.bincount(row, logs + exponents[column], minlength=size) / counts
        exponents = np.where(is_row == (sweep % 2 == 0), -mean, exponents)
    return np.exp2(exponents)
