"""A cold start for the fixed point: a cheap guess at the assets that will be held.

From θ = 0 each fixed-point step drops about half of the assets, and few of them come back. So these
steps look only at the survivors, and take θ from a sample of them while they are many.
"""

import numpy as np
from numba import njit

from ..._linalg.arrays import Array, Positions
from ..._linalg.short_vectors import factorise, inner, loaded, substitute

# Once a round keeps more than this share of the assets, another is not worth its cost.
_SLOW_THINNING = 0.8

_SAMPLE = 192  # assets from which θ is estimated
_PER_FACTOR = 10  # a smaller sample gives too rough a θ
_MOST_FACTORS = 12  # with more, the guess is simply every asset


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def thinning_steps(W: Array, root: Array, fewest: int) -> tuple[Array, int]:
    """θ after steps θ ← (I + W Wᵀ)⁻¹ W root, each of which zeroes the columns with no slack."""
    k, size = W.shape
    C, theta, slack = np.empty((k, k)), np.empty(k), np.empty(size)
    count, steps = size, 0
    while True:
        for i in range(k):
            theta[i] = inner(W[i], root)
            for j in range(i + 1):
                C[i, j] = inner(W[i], W[j]) + (i == j)
        factorise(C)
        substitute(C, theta)
        for c in range(size):
            slack[c] = root[c]
        for i in range(k):
            factor = theta[i]
            for c in range(size):
                slack[c] -= factor * W[i, c]
        before, count, steps = count, 0, steps + 1
        for c in range(size):
            count += slack[c] > 0.0
        if count == before or count < fewest:
            return theta, steps
        for i in range(k):
            for c in range(size):
                W[i, c] *= slack[c] > 0.0
        for c in range(size):
            root[c] *= slack[c] > 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def shortlist(B: Array, delta: Array) -> tuple[Positions, int]:
    """The guess, and the number of steps that it took."""
    n, k = B.shape
    held, count, steps = np.empty(n, np.int64), n, 0
    for i in range(n):
        held[i] = i
    while k <= _MOST_FACTORS:
        size = count if count < 2 * _SAMPLE else _SAMPLE
        W, root, share = np.empty((k, size)), np.empty(size), count / size
        for c in range(size):
            asset = np.uint64(held[int(c * share)])
            root[c] = scale = np.sqrt(share / delta[asset])
            for j in range(k):
                W[j, c] = scale * B[asset, j]
        theta, taken = thinning_steps(W, root, 1 if size == count else _PER_FACTOR * k)
        load, kept = loaded(B, theta), 0
        for i in range(n):
            held[np.uint64(kept)] = i
            kept += not load[i] >= 1.0
        finished = size == count or kept > _SLOW_THINNING * count
        count, steps = max(kept, 1), steps + taken
        if finished:
            break
    return held[:count], steps
