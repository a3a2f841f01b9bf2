"""A convex QP as one symmetric matrix K = [[P, Aᵀ], [A, 0]] and a pair of limits for each index.

Indices below n are variables and the rest are rows. With z = (x, y) and w = Kz, a variable's
multiplier is w + c and a row's is -y. Each is ≥ 0 at a lower limit and ≤ 0 at an upper one.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from .._errors import InvalidProblemError
from .._labels import Array, Positions

NO_VALUES: Array = np.empty(0)
NO_MATRIX: Array = np.empty((0, 0))
NO_POSITIONS: Positions = np.empty(0, dtype=np.int64)
LARGEST_DENSE = 20_000
# Sums may be reordered, which lets them vectorise; infinities keep their meaning.
REORDER = {"reassoc", "contract"}


class Compressed(NamedTuple):
    """A sparse matrix by columns."""

    starts: Positions = NO_POSITIONS
    indices: Positions = NO_POSITIONS
    values: Array = NO_VALUES


class System(NamedTuple):
    """Minimise ½xᵀPx + cᵀx subject to lower ≤ (x, Ax) ≤ upper, scaled so that entries are near 1.

    K is either `sparse`, or has A = `rows` and Pᵢⱼ = scale · Σ[assetᵢ, assetⱼ], where Σ is `dense`
    or factorsᵀfactors + diag(specific). `diagonal` is that of P.
    """

    c: Array
    lower: Array
    upper: Array
    diagonal: Array
    rows: Array = NO_MATRIX
    asset: Positions = NO_POSITIONS
    scale: float = 1.0
    dense: Array = NO_MATRIX
    factors: Array = NO_MATRIX
    specific: Array = NO_VALUES
    sparse: Compressed = Compressed()


def power_of_two(scale: Array | float) -> Array:
    """The nearest one: scaling by it rounds nothing."""
    return np.asarray(np.exp2(np.round(np.log2(scale))))


def require_dense_room(rows: int, name: str) -> None:
    if rows > LARGEST_DENSE:
        raise InvalidProblemError(
            f"{name} is dense with {rows:,} rows, and pivoting takes at most {LARGEST_DENSE:,}; "
            "use a FactorModel, or a sparse matrix in solve_qp"
        )


@njit(cache=True, nogil=True, fastmath=REORDER)
def dot(a: Array, b: Array) -> float:
    """aᵀb over the length of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@njit(cache=True, nogil=True, fastmath=REORDER)
def add_multiple(weight: float, a: Array, out: Array) -> None:
    """out += weight · a over the length of a."""
    if weight != 0.0:
        for i in range(len(a)):
            out[i] += weight * a[i]


@njit(cache=True, nogil=True)
def multiply(system: System, z: Array, w: Array) -> None:
    """w = Kz, at a cost that falls with the number of zeros in z."""
    n, asset, rows = len(system.c), system.asset, system.rows
    starts, indices, values = system.sparse
    if len(starts):
        w[:] = 0.0
        for j in range(len(z)):
            if z[j] != 0.0:
                for entry in range(starts[j], starts[j + 1]):
                    w[indices[entry]] += values[entry] * z[j]
        return
    dense, factors, specific = system.dense, system.factors, system.specific
    assets = max(len(dense), len(specific))
    x = np.empty(assets)
    # Variable i is asset i, and any further variables repeat an asset.
    for i in range(assets):
        x[i], w[i] = system.scale * z[i], 0.0
    for j in range(assets, n):
        x[asset[j]] += system.scale * z[j]
    for i in range(len(specific)):
        w[i] = specific[i] * x[i]
    for i in range(len(dense)):
        if x[i] != 0.0:
            add_multiple(x[i], dense[i], w)
    for i in range(len(factors)):
        add_multiple(dot(x, factors[i]), factors[i], w)
    for j in range(assets, n):
        w[j] = w[asset[j]]
    for i in range(len(rows)):
        add_multiple(z[n + i], rows[i], w)
        w[n + i] = dot(rows[i], z)
