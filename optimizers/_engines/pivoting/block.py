"""The inverse of the active block of K: a factorisation, and a term of rank one for each pivot.

The block holds the free variables and the binding rows. A pivot changes it by one row and column,
so factorising it each time would repeat almost all the work. The change to its inverse is stored as
a vector, until there are so many that a fresh factorisation is cheaper.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._linalg.arrays import Array, Positions
from .system import (
    NO_MATRIX,
    NO_POSITIONS,
    NO_VALUES,
    Compressed,
    System,
    add_multiple,
    dot,
    kernel,
)

# Dividing by a specific variance that is a smaller share of the asset's variance loses digits.
LEAST_SPECIFIC_SHARE = 1e-6
# A larger sparse block is not made dense to find its rank: if singular, it is emptied.
LARGEST_REPAIR = 3000
# A column is independent of earlier ones if more than this share of the largest entry is left.
_INDEPENDENT = 1e-9
# SuperLU is not safe on a matrix that is singular by its pattern alone. This fills the diagonal,
# and is far too small to change an entry or to pass as a pivot.
_PATTERN_FILL = 1e-40

EXPOSURE = -1  # stands for a factor exposure θ among the equations and unknowns
TERMS, SUPPORTED = range(2)  # the places in `Updates.used`


class Factors(NamedTuple):
    """LU factors of the block, dense in `lu` or sparse in `left` and `right`.

    Equation `equations[i]` goes in at place i, and unknown `unknowns[i]` comes out; either may be
    an EXPOSURE. Variables of a factor model that are `eliminated` are not among them: each has its
    1/δ in `reciprocal` and its entries in the other equations in a column of `coupling`.
    """

    equations: Positions = NO_POSITIONS
    unknowns: Positions = NO_POSITIONS
    lu: Array = NO_MATRIX
    left: Compressed = Compressed()
    right: Compressed = Compressed()
    pivots: Array = NO_VALUES
    eliminated: Positions = NO_POSITIONS
    reciprocal: Array = NO_VALUES
    coupling: Array = NO_MATRIX
    order: Positions = NO_POSITIONS


class Updates(NamedTuple):
    """The inverse has gained Vᵀ M V since it was factorised, with M tridiagonal.

    V is the first `used[TERMS]` of `vectors`, and `beside[t]` is M[t - 1, t]. V has columns only
    for the first `used[SUPPORTED]` of `support`, the indices that have been in the block, and row t
    has `lengths[t]` of them.
    """

    vectors: Array
    lengths: Positions
    diagonal: Array
    beside: Array
    support: Positions
    used: Positions
    scratch: Array

    @classmethod
    def empty(cls, system: System, room: int) -> "Updates":
        size = len(system.lower)
        lengths, support, used = (np.zeros(length, dtype=np.int64) for length in (room, size, 2))
        scratch = np.empty((4, size + len(system.factors) + room + 2))
        diagonal, beside = np.zeros((2, room + 1))
        return cls(
            vectors=np.empty((room, size)),
            lengths=lengths,
            diagonal=diagonal,
            beside=beside,
            support=support,
            used=used,
            scratch=scratch,
        )

    def clear(self, members: Positions) -> None:
        self.support[: len(members)], self.used[:] = members, (0, len(members))


class _Reduced(NamedTuple):
    """The dense matrix to factorise. The other fields are those of `Factors`."""

    matrix: Array
    unknowns: Positions
    eliminated: Positions = NO_POSITIONS
    reciprocal: Array = NO_VALUES
    coupling: Array = NO_MATRIX


def factorise(system: System, members: Positions, least_pivot: float) -> Factors | None:
    """None if a pivot is below `least_pivot` times the largest: the block is then singular."""
    if len(members) == 0:
        return Factors()
    factors = (_sparse_lu if len(system.sparse.starts) else _dense_lu)(system, members)
    if factors is None:
        return None
    sizes = np.abs(factors.pivots)
    return factors if sizes.min() > least_pivot * max(sizes.max(), 1.0) else None


def independent(system: System, members: Positions) -> Positions:
    """A largest subset with a regular block: by symmetry, that of independent columns."""
    from scipy.linalg import qr

    if not len(system.sparse.starts):
        block = _reduced_block(system, members)
        matrix, unknowns, eliminated = block.matrix, block.unknowns, block.eliminated
        k = int((unknowns == EXPOSURE).sum())
        size = np.abs(matrix).max()
        matrix = matrix[k:, k:] - matrix[k:, :k] @ np.linalg.solve(matrix[:k, :k], matrix[:k, k:])
        members = unknowns[k:]
    elif len(members) <= LARGEST_REPAIR:
        matrix, eliminated, size = _sparse_block(system, members).toarray(), NO_POSITIONS, 1.0
    else:
        return NO_POSITIONS
    triangle, order = qr(matrix, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(triangle.diagonal()) > _INDEPENDENT * size).sum())
    return np.sort(np.concatenate([eliminated, members[order[:rank]]]))


def _sparse_block(system: System, members: Positions) -> Any:
    from scipy.sparse import csc_array

    starts, indices, values = system.sparse
    return csc_array((values, indices, starts), shape=(len(starts) - 1,) * 2)[:, members][members]


def _sparse_lu(system: System, members: Positions) -> Factors | None:
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    block = _sparse_block(system, members) + _PATTERN_FILL * eye_array(len(members), format="csc")
    try:
        lu = splu(block, diag_pivot_thresh=0.1)
    except RuntimeError:
        return None
    left, right = (
        Compressed(part.indptr.astype(np.int64), part.indices.astype(np.int64), part.data)
        for part in (lu.L, lu.U)
    )
    equations, unknowns = members[np.argsort(lu.perm_r)], members[np.argsort(lu.perm_c)]
    return Factors(equations, unknowns, left=left, right=right, pivots=lu.U.diagonal())


def _dense_lu(system: System, members: Positions) -> Factors:
    from scipy.linalg.lapack import dgetrf, dlaswp

    block = _reduced_block(system, members)
    matrix = block.matrix
    lu, swaps, _ = dgetrf(matrix.T, overwrite_a=True)
    places = np.arange(len(matrix), dtype=np.float64)[:, None]
    order = dlaswp(places, swaps)[:, 0].astype(np.int64)
    return Factors(
        equations=block.unknowns[order],
        unknowns=block.unknowns,
        lu=np.ascontiguousarray(lu.T),
        pivots=lu.diagonal().copy(),
        eliminated=block.eliminated,
        reciprocal=block.reciprocal,
        coupling=block.coupling,
        order=order,
    )


def _reduced_block(system: System, members: Positions) -> _Reduced:
    """The block, or for a factor model with many free assets its Schur complement in θ and y."""
    n, scale = len(system.c), system.scale
    split = np.searchsorted(members, n)
    free, active = members[:split], members[split:]
    rows = system.rows[active - n]
    eliminated, k = NO_POSITIONS, 0
    if len(system.specific) and len(free) > 2 * len(system.factors) + 20:
        assets = system.asset[free]
        least = LEAST_SPECIFIC_SHARE * system.deviation[free] ** 2
        chosen = scale * system.specific[assets] > least
        if n > len(system.specific):
            first = np.zeros(len(free), dtype=bool)
            first[np.unique(assets, return_index=True)[1]] = True
            chosen &= first
        eliminated, free, k = free[chosen], free[~chosen], len(system.factors)
    assets, border = system.asset[free], k + len(free)
    matrix = np.zeros((border + len(active),) * 2)
    matrix[border:, k:border] = rows[:, free]
    matrix[k:border, border:] = matrix[border:, k:border].T
    unknowns = np.concatenate([np.full(k, EXPOSURE), free, active])
    if len(system.dense):
        matrix[:border, :border] = scale * system.dense[assets[:, None], assets]
        return _Reduced(matrix, unknowns)
    loadings = np.sqrt(scale) * system.factors[:, assets]
    specific = scale * system.specific[assets, None]
    matrix[k:border, k:border] = specific * (assets[:, None] == assets)
    if k:
        matrix[:k, :k] = -np.eye(k)
        matrix[:k, k:border], matrix[k:border, :k] = loadings, loadings.T
    else:
        matrix[:border, :border] += loadings.T @ loadings
    if not len(eliminated):
        return _Reduced(matrix, unknowns)
    others = system.asset[eliminated]
    coupling = np.empty((len(matrix), len(others)))
    coupling[:k] = np.sqrt(scale) * system.factors.take(others, axis=1)
    coupling[k:border] = specific * (assets[:, None] == others)
    coupling[border:] = rows.take(eliminated, axis=1)
    reciprocal = 1 / (scale * system.specific[others])
    matrix -= (coupling * reciprocal) @ coupling.T
    return _Reduced(
        matrix, unknowns, eliminated=eliminated, reciprocal=reciprocal, coupling=coupling
    )


@kernel
def _substitute(factors: Factors, t: Array) -> None:
    """t ← U⁻¹L⁻¹t."""
    lu, pivots = factors.lu, factors.pivots
    if len(lu):
        for j in range(len(t)):
            add_multiple(-t[j], lu[j, j + 1 :], t[j + 1 :])
        for j in range(len(t) - 1, -1, -1):
            t[j] /= pivots[j]
            add_multiple(-t[j], lu[j, :j], t)
        return
    for backward in range(2):
        starts, indices, values = factors.right if backward else factors.left
        for step in range(len(t)):
            j = len(t) - 1 - step if backward else step
            if t[j] != 0.0:
                solved = t[j] / pivots[j] if backward else t[j]
                for entry in range(starts[j], starts[j + 1]):
                    t[indices[entry]] -= values[entry] * solved
                t[j] = solved


@kernel
def apply_inverse(factors: Factors, updates: Updates, r: Array, out: Array) -> None:
    """out = (H + Vᵀ M V) r, where H is the inverse of the factorised block, padded with zeros."""
    equations, unknowns, eliminated = factors.equations, factors.unknowns, factors.eliminated
    coupling, reciprocal = factors.coupling, factors.reciprocal
    vectors, lengths, used = updates.vectors, updates.lengths, updates.used
    diagonal, beside = updates.diagonal, updates.beside
    support, scratch = updates.support, updates.scratch
    t, part, along = scratch[2, : len(equations)], scratch[3, : len(eliminated)], scratch[2]
    for i in range(len(part)):
        part[i] = reciprocal[i] * r[eliminated[i]]
    for i in range(len(t)):
        t[i] = r[equations[i]] if equations[i] != EXPOSURE else 0.0
    for i in range(len(coupling)):
        t[i] -= dot(part, coupling[factors.order[i]])
    _substitute(factors, t)
    for i in range(len(out)):
        out[i] = 0.0
    for i in range(len(part)):
        part[i] = 0.0
    for i in range(len(t)):
        if unknowns[i] != EXPOSURE:
            out[unknowns[i]] = t[i]
    for i in range(len(coupling)):
        add_multiple(t[i], coupling[i], part)
    for i in range(len(part)):
        out[eliminated[i]] = reciprocal[i] * (r[eliminated[i]] - part[i])
    packed = scratch[3]
    for i in range(used[SUPPORTED]):
        packed[i] = r[support[i]]
    along[0] = along[used[TERMS] + 1] = 0.0
    for i in range(used[TERMS]):
        along[i + 1] = dot(vectors[i, : lengths[i]], packed)
    for i in range(used[SUPPORTED]):
        packed[i] = 0.0
    for i in range(used[TERMS]):
        weight = beside[i] * along[i] + diagonal[i] * along[i + 1] + beside[i + 1] * along[i + 2]
        add_multiple(weight, vectors[i, : lengths[i]], packed)
    for i in range(used[SUPPORTED]):
        out[support[i]] += packed[i]
