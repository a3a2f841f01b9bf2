"""The limits of a `Problem` as one list: its rows, then turnover, then gross exposure."""

import numpy as np
from numba import njit

from .._linalg.arrays import Array
from .._linalg.short_vectors import largest

# A limit counts as met if it is missed by this share of its largest coefficient. That covers the
# rounding in a sum of thousands of weights, so caps of 1/n on n assets can hold.
FEASIBLE = 1e-11


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def row_values(rows: Array, anchor: Array, x: Array) -> Array:
    """rows x, then Σ|x - anchor| and Σ|x|."""
    values = np.empty(len(rows) + 2)
    for j in range(len(rows)):
        total = 0.0
        for i in range(len(x)):
            total += rows[j, i] * x[i]
        values[j] = total
    turnover = gross = 0.0
    for i in range(len(x)):
        turnover += abs(x[i] - anchor[i])
        gross += abs(x[i])
    values[-2], values[-1] = turnover, gross
    return values


@njit(cache=True, nogil=True)
def row_size(rows: Array, j: int) -> float:
    """The largest coefficient of row j, the unit in which a miss of its limits is measured."""
    size = largest(rows[j]) if j < len(rows) else 1.0
    return size if size > 0.0 else 1.0


@njit(cache=True, nogil=True)
def all_limits(
    row_lower: Array, row_upper: Array, turnover: float, gross: float
) -> tuple[Array, Array]:
    """The limits on `row_values`."""
    floor, ceiling = np.empty(len(row_lower) + 2), np.empty(len(row_lower) + 2)
    for j in range(len(row_lower)):
        floor[j], ceiling[j] = row_lower[j], row_upper[j]
    floor[-2], floor[-1], ceiling[-2], ceiling[-1] = -np.inf, -np.inf, turnover, gross
    return floor, ceiling
