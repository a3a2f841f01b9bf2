"""Linear algebra on a few factors, where a plain loop is several times faster than a BLAS call."""

import numpy as np
from numba import njit

from .arrays import Array, Positions


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def inner(a: Array, b: Array) -> float:
    """aᵀb."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@njit(cache=True, nogil=True, error_model="numpy", fastmath=False)
def largest(values: Array) -> float:
    """max |valuesᵢ|.

    A processor can take the maximum of many integers at once, but the rules for NaN keep the
    compiler from doing so with floats. Once its sign bit is cleared, a larger float also has a
    larger bit pattern, so the maximum is taken over the patterns. NaN comes out as the largest.
    """
    found = np.int64(0)
    for i in range(len(values)):
        found = max(found, np.float64(abs(values[i])).view(np.int64))
    return np.int64(found).view(np.float64)


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def exposure(B: Array, x: Array) -> Array:
    """Bᵀx, over the assets that are held."""
    total = np.zeros(B.shape[1])
    for i in range(len(x)):
        weight = x[i]
        if weight != 0.0:
            for j in range(len(total)):
                total[j] += weight * B[i, j]
    return total


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def loaded(B: Array, theta: Array) -> Array:
    """Bθ. With few factors, four rows at a time keep the processor busy."""
    n, k = B.shape
    result = np.empty(n)
    blocks = n // 4 if k <= 16 else 0
    for block in range(blocks):
        i = 4 * block
        a = b = c = d = 0.0
        for j in range(k):
            a += B[i, j] * theta[j]
            b += B[i + 1, j] * theta[j]
            c += B[i + 2, j] * theta[j]
            d += B[i + 3, j] * theta[j]
        result[i], result[i + 1], result[i + 2], result[i + 3] = a, b, c, d
    for i in range(4 * blocks, n):
        result[i] = inner(B[i], theta)
    return result


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def factorise(C: Array) -> None:
    """Overwrite the lower triangle of C with L, where L Lᵀ = C. NaN if C is not definite."""
    for i in range(len(C)):
        for j in range(i + 1):
            total = C[i, j]
            for c in range(j):
                total -= C[i, c] * C[j, c]
            C[i, j] = np.sqrt(total) if i == j else total / C[j, j]


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def substitute(L: Array, x: Array) -> None:
    """x ← (L Lᵀ)⁻¹ x."""
    for i in range(len(x)):
        total = x[i]
        for j in range(i):
            total -= L[i, j] * x[j]
        x[i] = total / L[i, i]
    for i in range(len(x) - 1, -1, -1):
        x[i] = value = x[i] / L[i, i]
        for j in range(i):
            x[j] -= L[i, j] * value


@njit(cache=True, nogil=True)
def cholesky_solve(L: Array, rhs: Array) -> Array:
    """x with L Lᵀ x = rhs."""
    x = rhs.copy()
    substitute(L, x)
    return x


@njit(cache=True, nogil=True)
def positive(values: Array) -> Positions:
    """{i : valuesᵢ > 0}.

    Every index is written, and the count moves on only past those that qualify. That avoids a
    branch, which the processor would often guess wrong.
    """
    found = np.empty(len(values) + 1, np.int64)
    count = 0
    for i in range(len(values)):
        found[count] = i
        count += values[i] > 0.0
    return found[:count]
