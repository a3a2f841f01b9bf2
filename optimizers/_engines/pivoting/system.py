"""A convex QP as one symmetric matrix K = [[P, Aᵀ], [A, 0]] and a pair of limits for each index.

Indices below n are variables and the rest are rows. With z = (x, y) and w = Kz, a variable's
multiplier is w + c and a row's is -y. Each is ≥ 0 at a lower limit and ≤ 0 at an upper one.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..._linalg.arrays import Array, Positions
from ..._linalg.compiler import UNCOUNTED, Compiler

NO_VALUES: Array = np.empty(0)
NO_MATRIX: Array = np.empty((0, 0))
NO_POSITIONS: Positions = np.empty(0, dtype=np.int64)
NO_INDEX = -1  # what a search among the indices gives if it finds none

kernel: Compiler = njit(**UNCOUNTED)
# Sums may be reordered, which lets them be vectorised. Infinities keep their meaning.
summing: Compiler = njit(fastmath={"reassoc", "contract"}, **UNCOUNTED)


class Compressed(NamedTuple):
    """A sparse matrix by columns."""

    starts: Positions = NO_POSITIONS
    indices: Positions = NO_POSITIONS
    values: Array = NO_VALUES


class System(NamedTuple):
    """Minimise ½xᵀPx + cᵀx subject to lower ≤ (x, Ax) ≤ upper, scaled so that entries are near 1.

    K is either `sparse`, or has A = `rows` and Pᵢⱼ = scale · Σ[assetᵢ, assetⱼ], where Σ is `dense`
    or factorsᵀfactors + diag(specific). `deviation` is the root of P's diagonal.
    `least_limit` gives x a scale where the optimum is x = 0.
    """

    c: Array
    lower: Array
    upper: Array
    deviation: Array
    rows: Array = NO_MATRIX
    asset: Positions = NO_POSITIONS
    scale: float = 1.0
    dense: Array = NO_MATRIX
    factors: Array = NO_MATRIX
    specific: Array = NO_VALUES
    sparse: Compressed = Compressed()
    least_limit: float = 0.0


def power_of_two(scale: Array | float) -> Array:
    """The nearest power of two. Scaling by one changes only the exponent, so nothing rounds."""
    return np.asarray(np.exp2(np.round(np.log2(scale))))


@kernel
def as_bits(value: float) -> int:
    """|value| as an integer, such that a larger value gives a larger integer.

    The compiler can take the maximum of many integers at once, but not of floats, because of the
    rules for NaN. So loops take the maximum of these, and `from_bits` turns it back into a float.
    """
    return np.float64(abs(value)).view(np.int64)  # type: ignore[return-value]


@kernel
def from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@summing
def dot(a: Array, b: Array) -> float:
    """aᵀb over the length of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@summing
def add_multiple(weight: float, a: Array, out: Array) -> None:
    """out += weight · a over the length of a."""
    if weight != 0.0:
        for i in range(len(a)):
            out[i] += weight * a[i]


@kernel
def multiply(system: System, z: Array, w: Array, x: Array) -> None:
    """w = Kz, at a cost that falls with the number of zeros in z. x is scratch."""
    n, asset, rows, scale = len(system.c), system.asset, system.rows, system.scale
    starts, indices, values = system.sparse
    if len(starts):
        for j in range(len(z)):
            w[j] = 0.0
        for j in range(len(z)):
            if z[j] != 0.0:
                for entry in range(starts[j], starts[j + 1]):
                    w[indices[entry]] += values[entry] * z[j]
        return
    dense, factors, specific = system.dense, system.factors, system.specific
    assets = max(len(dense), len(specific))
    # Variable i is asset i, and any further variables repeat an asset.
    for i in range(assets):
        x[i], w[i] = scale * z[i], 0.0
    for j in range(assets, n):
        x[asset[j]] += scale * z[j]
    for i in range(len(specific)):
        w[i] = specific[i] * x[i]
    for i in range(len(dense)):
        if x[i] != 0.0:
            add_multiple(x[i], dense[i], w)
    for i in range(len(factors)):
        add_multiple(dot(factors[i], x), factors[i], w)
    for j in range(assets, n):
        w[j] = w[asset[j]]
    for i in range(len(rows)):
        add_multiple(z[n + i], rows[i], w)
        w[n + i] = dot(rows[i], z)
