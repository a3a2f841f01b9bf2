"""The dual's pieces, rows and gradient at one point. See dual.py for the notation.

An index is cast to `np.uint64` in the hottest loops. numba then skips its test for a negative
index, which would keep the loop from being vectorised.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..._linalg.arrays import Array, Positions
from ..._linalg.rounding import TINY
from ..._linalg.short_vectors import exposure, loaded
from ..._linalg.woodbury import whitened_block
from ..._model.rows import row_size

START, END, DELTA, SIGNS = range(4)  # the rows of `pieces`; the signs take two


class WorkingRows(NamedTuple):
    """The rows that have a multiplier or a violation, scaled to a largest coefficient of 1."""

    positions: Positions
    miss: Array  # the limit less the row's value
    mu: Array
    side: Array  # the sign that the multiplier must keep, or 0 for an equality


@njit(cache=True, nogil=True)
def cut_into_pieces(
    delta: Array, lower: Array, upper: Array, anchor: Array, costs: Array, limits: Array
) -> tuple[Positions, Array]:
    """Each piece's asset; its start, end and δ, and the signs of x - anchor and of x on it."""
    turnover, gross = limits[-2] < np.inf, limits[-1] < np.inf
    asset, pieces = np.empty(3 * len(delta), np.int64), np.empty((5, 3 * len(delta)))
    count = 0
    for i in range(len(delta)):
        start = lower[i]
        while start < upper[i]:
            end = upper[i]
            if start < anchor[i] < end and (turnover or costs[i] > 0.0):
                end = anchor[i]
            if start < 0.0 < end and gross:
                end = 0.0
            asset[count] = i
            pieces[START, count], pieces[END, count], pieces[DELTA, count] = start, end, delta[i]
            pieces[SIGNS, count] = 1.0 if start >= anchor[i] else -1.0
            pieces[SIGNS + 1, count] = 1.0 if start >= 0.0 else -1.0
            count += 1
            start = end
    return asset[:count], pieces


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def pull(
    B: Array, rows: Array, asset: Positions, pieces: Array, theta: Array, mu: Array, noise: float
) -> Array:
    """(vᵀμ - bᵀθ) / δ for each piece, or 0 where the numerator is mere noise."""
    load = loaded(B, theta)
    for j in range(len(rows)):
        if mu[j] != 0.0:
            factor = mu[j]
            for i in range(len(load)):
                load[i] -= factor * rows[j, i]
    result = np.empty(len(asset))
    turnover, gross = mu[-2], mu[-1]
    for s in range(len(asset)):
        result[s] = load[np.uint64(asset[s])]
    for s in range(len(asset)):
        total = turnover * pieces[SIGNS, s] + gross * pieces[SIGNS + 1, s] - result[s]
        result[s] = (total if abs(total) > noise else 0.0) / pieces[DELTA, s]
    return result


@njit(cache=True, nogil=True, error_model="numpy")
def unclipped(
    B: Array,
    q: Array,
    rows: Array,
    costs: Array,
    asset: Positions,
    pieces: Array,
    theta: Array,
    mu: Array,
) -> Array:
    """w = (q - bᵀθ + vᵀμ - cost·sign) / δ."""
    w = pull(B, rows, asset, pieces, theta, mu, 0.0)
    for s in range(len(w)):
        w[s] += (q[asset[s]] - costs[asset[s]] * pieces[SIGNS, s]) / pieces[DELTA, s]
    return w


@njit(cache=True, nogil=True)
def clip_to_pieces(
    w: Array, asset: Positions, pieces: Array, lower: Array
) -> tuple[Array, Positions]:
    """The weights, and the pieces that are free: those that hold their w."""
    x, free = lower.copy(), np.empty(len(w), np.int64)
    count = 0
    for s in range(len(w)):
        if w[s] >= pieces[START, s]:
            x[np.uint64(asset[s])] = min(w[s], pieces[END, s])
            free[count] = s
            count += w[s] < pieces[END, s]
    return x, free[:count]


@njit(cache=True, nogil=True, error_model="numpy")
def working_rows(
    rows: Array, values: Array, floor: Array, ceiling: Array, mu: Array, size: Array
) -> WorkingRows:
    """The working rows. The `size` of a row, which scales it, is filled in when first needed."""
    m = len(mu)
    working, miss, scaled, side = np.empty(m, np.int64), np.empty(m), np.empty(m), np.empty(m)
    count = 0
    for j in range(m):
        below = mu[j] > 0.0 or (mu[j] == 0.0 and values[j] < floor[j])
        if below or mu[j] < 0.0 or values[j] > ceiling[j] or floor[j] == ceiling[j]:
            if size[j] == 0.0:
                size[j] = row_size(rows, j)
            working[count], scaled[count] = j, mu[j] * size[j]
            miss[count] = ((floor[j] if below else ceiling[j]) - values[j]) / size[j]
            side[count] = 0.0 if floor[j] == ceiling[j] else 1.0 if below else -1.0
            count += 1
    return WorkingRows(
        positions=working[:count], miss=miss[:count], mu=scaled[:count], side=side[:count]
    )


@njit(cache=True, nogil=True, error_model="numpy")
def free_block(
    B: Array,
    delta: Array,
    rows: Array,
    asset: Positions,
    pieces: Array,
    free: Positions,
    working: Positions,
    size: Array,
) -> tuple[Array, Array, Array]:
    """W and L of `whitened_block` on the free pieces, and U = Δ^-½ v on the working rows.

    U has a spare last row.
    """
    held = np.empty(len(free), np.int64)
    for c in range(len(free)):
        held[c] = asset[free[c]]
    W, root, L = whitened_block(B, delta, held)
    U = np.empty((len(working) + 1, len(free)))
    for row in range(len(working)):
        j = working[row]
        for c in range(len(free)):
            entry = rows[j, held[c]] if j < len(rows) else pieces[SIGNS + j - len(rows), free[c]]
            U[row, c] = entry * root[c] / size[j]
    return W, L, U


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def theta_drift(B: Array, delta: Array, x: Array, theta: Array) -> tuple[Array, float]:
    """Bᵀx - θ, and its length as a share of the volatility."""
    drift, length, variance = exposure(B, x), 0.0, TINY
    for i in range(len(x)):
        variance += delta[i] * x[i] * x[i]
    for c in range(len(drift)):
        variance += drift[c] * drift[c]
        drift[c] -= theta[c]
        length += drift[c] * drift[c]
    return drift, np.sqrt(length / variance)


@njit(cache=True, nogil=True)
def pattern_of(start: Array, asset: Positions, pieces: Array, anchor: Array) -> tuple[Array, bool]:
    """A w that clips to `start`, free only where that is strictly inside a piece.

    Also whether some weight rests on its anchor, which shows that the anchor has not moved.
    """
    w, anchored = np.empty(len(asset)), False
    for s in range(len(asset)):
        weight = start[asset[s]]
        w[s] = weight if weight > pieces[START, s] else -np.inf
        anchored |= weight == pieces[END, s] and weight == anchor[asset[s]]
    return w, anchored


@njit(cache=True, nogil=True)
def extend_free_pieces(
    W: Array,
    U: Array,
    w: Array,
    seen: Array,
    pieces: Array,
    free: Positions,
    drift: Array,
    miss: Array,
) -> None:
    """Correct the gradient for free pieces that follow w, unclipped, in place of `seen`."""
    for c in range(len(free)):
        shift = (w[free[c]] - seen[free[c]]) * np.sqrt(pieces[DELTA, free[c]])
        for j in range(len(drift)):
            drift[j] += shift * W[c, j]
        for row in range(len(miss)):
            miss[row] -= shift * U[row, c]
