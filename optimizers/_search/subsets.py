"""Rule out many sets of assets at once, by how badly each can imitate an optimum.

A portfolio that beats the best so far must lie within some distance of the optimum x that ignores
the limit on holdings: see `Goal.reach`. The least distance (y - x)ᵀH(y - x) of any y on a set of
assets is the residual of a regression, which takes well under a microsecond. It ignores the
inequalities, so it can only be too small, and no set is dropped wrongly.
"""

import math
from typing import TypeAlias

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .._linalg.arrays import Array, Positions
from .._model.problem import Problem

Subsets: TypeAlias = NDArray[np.int16]  # a row of assets for each set

# How much more than a usual variance a miss of an equality adds to the distance.
_EQUALITY_WEIGHT = 100
# An asset that the others explain to this share makes a regression unreliable, and its set stays.
_DEPENDENT = 1e-6
# The error of a reliable residual, as a share of xᵀHx.
_ROUNDING = 1e-8


def distance_matrix(problem: Problem, equalities: bool) -> Array:
    """H: Σ, plus if asked a term that is 0 between portfolios that meet the equalities."""
    matrix = problem.risk.dense()
    rows = problem.rows[(problem.row_lower == problem.row_upper) & problem.rows.any(axis=1)]
    if not (equalities and len(rows)):
        return matrix
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    basis = basis[sizes > math.sqrt(_DEPENDENT) * sizes[0]]
    return np.asarray(matrix + _EQUALITY_WEIGHT * np.trace(matrix) * basis.T @ basis)


@njit(cache=True, nogil=True)
def completions(kept: Positions, optional: Positions, more: int, count: int) -> Subsets:
    """All `count` sets of `kept` with `more` of `optional`."""
    sets, places = np.empty((count, len(kept) + more), np.int16), np.arange(more)
    for row in range(count):
        for c in range(len(kept)):
            sets[row, c] = kept[c]
        for c in range(more):
            sets[row, len(kept) + c] = optional[places[c]]
        last = more - 1
        while last > 0 and places[last] == len(optional) - more + last:
            last -= 1
        places[last] += 1
        for c in range(last + 1, more):
            places[c] = places[c - 1] + 1
    return sets


@njit(cache=True, nogil=True, error_model="numpy")
def within_reach(sets: Subsets, H: Array, x: Array, reach: float) -> Subsets:
    """The sets on which some portfolio is within `reach` of x.

    Each regression is a Cholesky factorisation, and goes on from the last set's where they agree.
    """
    size, pull = sets.shape[1], H @ x
    total = pull @ x
    needed = total - reach - _ROUNDING * total
    L, solved, explained = np.empty((size, size)), np.empty(size), np.zeros(size + 1)
    kept, count, valid = np.empty_like(sets), 0, 0
    for row in range(len(sets)):
        same = 0
        while same < valid and sets[row, same] == sets[row - 1, same]:
            same += 1
        valid = same
        for a in range(same, size):
            i = sets[row, a]
            pivot, rest = H[i, i], pull[i]
            for b in range(a):
                entry = H[i, sets[row, b]]
                for c in range(b):
                    entry -= L[a, c] * L[b, c]
                L[a, b] = entry = entry * L[b, b]
                pivot, rest = pivot - entry * entry, rest - entry * solved[b]
            if not pivot > _DEPENDENT * H[i, i]:
                break
            L[a, a] = 1 / np.sqrt(pivot)
            solved[a] = rest * L[a, a]
            explained[a + 1], valid = explained[a] + solved[a] ** 2, a + 1
        if valid < size or not explained[size] < needed:
            for a in range(size):
                kept[count, a] = sets[row, a]
            count += 1
    return kept[:count]


@njit(cache=True, nogil=True)
def holding(sets: Subsets, asset: int) -> NDArray[np.bool_]:
    """Which sets have the asset."""
    found = np.zeros(len(sets), np.bool_)
    for row in range(len(sets)):
        for a in range(sets.shape[1]):
            found[row] |= sets[row, a] == asset
    return found
