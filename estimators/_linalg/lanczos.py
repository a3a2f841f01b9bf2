"""The leading eigenpairs of a Gram matrix that changes a little from one call to the next.

The Lanczos method multiplies a vector by the matrix C again and again, and makes each result
orthogonal to those before. In that basis C is a small tridiagonal matrix, whose largest
eigenvalues soon match those of C. Starting from the last window's eigenvectors, few steps are
needed. Whenever the result is in doubt, LAPACK solves the whole problem instead.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Indices
from .gram import Gram
from .kernels import either_side, kernel
from .lanes import WIDTH, load, padded, spread, store, total
from .symmetric import symmetric_product
from .tridiagonal import ritz_pairs

# A pair is accepted when ‖C v - λ v‖ is at most this share of its own λ. That is 4,500 times the
# machine epsilon ε. A product with C is rounded by about ε times the largest eigenvalue, so this
# leaves room for a market factor thousands of times the last one wanted. The residual lies outside
# all that Lanczos has found, so close eigenvalues do not magnify it.
_TOLERANCE = 1e-12
# A step gains about a digit. So with a residual 30 times too good, one step fewer would have done.
_AMPLE_RESIDUAL = _TOLERANCE / 30
# A new basis vector this short, relative to the first α (the scale of the leading eigenvalues), has
# lost 10 of its 16 digits to cancellation. Its direction is then too much rounding to build on.
_BREAKDOWN = 1e-10
# The weight of a random vector in the start, so that a factor which has just appeared is found.
_START_NOISE = 1e-3
# The chance that the probe overlooks a second copy of an eigenvalue.
_MISS_CHANCE = 1e-5
# LAPACK is as fast for a matrix with fewer rows.
_LEAST_SIZE = 32


class Space(NamedTuple):
    """The arrays that the method works in. `steps` holds how many to take at the next try."""

    values: Floats
    vectors: Floats
    basis: Floats
    alpha: Floats
    beta: Floats
    work: Floats
    ritz: Floats
    noise: Floats  # a row for the start, and one for the probe
    steps: Indices


class Eigensolver:
    """Finds the `count` leading eigenpairs of one Gram matrix after another."""

    def __init__(self, count: int, capacity: int) -> None:
        self.shape, limit = (count, capacity), 4 * count + 120
        self.space = Space(
            values=padded(count),
            vectors=padded(count, capacity)[:count],
            basis=padded(limit + 1, capacity),
            alpha=np.zeros(limit + 1),
            beta=np.zeros(limit + 1),
            work=np.zeros((2, limit)),
            ritz=np.zeros((count, limit)),
            noise=_noise(capacity),
            steps=np.array([3 * count + 10]),
        )
        self.used_lapack = False

    def solve(self, gram: Gram) -> tuple[Floats, Floats]:
        """Return the eigenvalues, largest first, and padded eigenvectors as rows.

        Both are the solver's own arrays, which the next call overwrites.
        """
        space, count, size = self.space, self.shape[0], gram.size
        is_small = size < max(_LEAST_SIZE, 4 * count)
        self.used_lapack = is_small or not find_pairs(gram.matrix, size, gram.u, gram.v, space)
        if self.used_lapack:
            from scipy.linalg import eigh

            values, vectors = eigh(gram.dense(), driver="evd", check_finite=False)
            space.values[:count] = np.maximum(values[::-1][:count], 0.0)
            space.vectors[:] = 0.0
            space.vectors[:, :size] = vectors.T[::-1][:count]
        return space.values[:count], space.vectors


@functools.lru_cache(8)
def _noise(capacity: int) -> Floats:
    return np.random.default_rng(0).standard_normal((2, capacity))


@either_side
def find_pairs(matrix: Floats, size: int, u: Floats, v: Floats, space: Space) -> bool:
    """Find the pairs, and return whether they can be trusted."""
    basis, alpha, beta = space.basis, space.alpha, space.beta
    count, limit = len(space.vectors), min(len(alpha), size) - 1
    start_from(space.vectors, space.noise[0], size, basis[0])
    steps = space.steps[0]
    done = 0 * steps  # a plain 0 would be a type of its own, and `extend` be compiled twice
    while True:
        steps = min(steps, limit - 1)
        if not extend(matrix, size, u, v, basis, alpha, beta, done, steps):
            return False
        found, residual = ritz_pairs(alpha, beta, steps, space.values, space.work, space.ritz)
        if not found:
            return False
        if residual <= _TOLERANCE:
            break
        if steps == limit - 1:
            return False
        # Near convergence a step gains most of a digit.
        done, steps = steps, steps + 1 + int(math.log10(residual / _TOLERANCE))
    space.steps[0] = max(steps - int(residual < _AMPLE_RESIDUAL), count + 1)
    combine(space.ritz, basis, steps, size, space.vectors)

    # One run finds one copy of a repeated eigenvalue. A second run, from a random vector
    # outside the first, must show that nothing as large as the least one found is left.
    # A random unit vector has about 1/√size of its length in any one direction, and the
    # chance that it has less than a small share of that is about that share.
    ceiling, growth = space.values[count - 1], math.sqrt(size) / _MISS_CHANCE
    noise = space.noise[1]
    return probe(matrix, size, u, v, basis, alpha, beta, noise, steps, limit, ceiling, growth)


@kernel
def start_from(vectors: Floats, noise: Floats, size: int, start: Floats) -> None:
    """q₀ = the sum of the last eigenvectors, and a little of every other direction."""
    for j in range(0, len(start), WIDTH):
        value = spread(_START_NOISE) * load(noise, j)
        for k in range(len(vectors)):
            value += load(vectors, (k, j))
        store(start, j, value)
    for j in range(size, len(start)):
        start[j] = 0.0


@kernel
def orthonormalise(basis: Floats, row: int, size: int) -> float:
    """Take from one row its part in the rows before it, and scale it to 1. Return its length."""
    for a in range(0, row, 4):
        left = row - a
        b, c, d = a + (left > 1), a + 2 * (left > 2), a + 3 * (left > 3)
        wa = wb = wc = wd = spread(0.0)
        for j in range(0, size, WIDTH):
            q = load(basis, (row, j))
            wa, wb = wa + q * load(basis, (a, j)), wb + q * load(basis, (b, j))
            wc, wd = wc + q * load(basis, (c, j)), wd + q * load(basis, (d, j))
        wa, wb = spread(total(wa)), spread(total(wb) * (left > 1))
        wc, wd = spread(total(wc) * (left > 2)), spread(total(wd) * (left > 3))
        for j in range(0, size, WIDTH):
            q = load(basis, (row, j)) - wa * load(basis, (a, j)) - wb * load(basis, (b, j))
            store(basis, (row, j), q - wc * load(basis, (c, j)) - wd * load(basis, (d, j)))
    squares = spread(0.0)
    for j in range(0, size, WIDTH):
        squares += load(basis, (row, j)) * load(basis, (row, j))
    length = math.sqrt(total(squares))
    for j in range(0, size, WIDTH):
        store(basis, (row, j), load(basis, (row, j)) * spread(1.0 / length))
    return length


@kernel
def take_step(
    gram: Floats,
    size: int,
    u: Floats,
    v: Floats,
    basis: Floats,
    alpha: Floats,
    beta: Floats,
    m: int,
) -> bool:
    """Add a basis vector: βₘ₊₁ qₘ₊₁ = C qₘ - αₘ qₘ - βₘ qₘ₋₁. Return False on a breakdown.

    In exact arithmetic the result is orthogonal to all earlier vectors. Rounding spoils that, so
    it is made orthogonal to them again.
    """
    q, w, before = basis[m], basis[m + 1], basis[m - (m > 0)]
    symmetric_product(gram, size, q, w)
    qu = qv = qw = spread(0.0)
    for j in range(0, size, WIDTH):
        qj = load(q, j)
        qu, qv, qw = qu + qj * load(u, j), qv + qj * load(v, j), qw + qj * load(w, j)
    alpha[m] = total(qw) - 2.0 * total(qu) * total(qv)
    qu, qv, a, b = spread(total(qu)), spread(total(qv)), spread(alpha[m]), spread(beta[m])
    for j in range(0, size, WIDTH):
        centred = load(w, j) - qv * load(u, j) - qu * load(v, j)
        store(w, j, centred - a * load(q, j) - b * load(before, j))
    beta[m + 1] = orthonormalise(basis, m + 1, size)
    return bool(beta[m + 1] > _BREAKDOWN * abs(alpha[0]))


@kernel
def extend(
    gram: Floats,
    size: int,
    u: Floats,
    v: Floats,
    basis: Floats,
    alpha: Floats,
    beta: Floats,
    first: int,
    last: int,
) -> bool:
    """Take the steps from `first` up to `last`. Return False on a breakdown."""
    if first == 0:
        beta[0] = 0.0
        orthonormalise(basis, 0, size)
    m = first
    while m < last and take_step(gram, size, u, v, basis, alpha, beta, m):
        m += 1
    return m >= last


@kernel
def probe(
    gram: Floats,
    size: int,
    u: Floats,
    v: Floats,
    basis: Floats,
    alpha: Floats,
    beta: Floats,
    noise: Floats,
    first: int,
    last: int,
    ceiling: float,
    growth: float,
) -> bool:
    """Whether a new run from basis row `first` shows that no eigenvalue above `ceiling` is left.

    Each vector of a run is a polynomial in C times its first: qₘ = pₘ(C) q. As long as pₘ has no
    root above the ceiling, it multiplies the part of q in eigenvectors above the ceiling by at
    least pₘ(ceiling). Yet qₘ has length 1, so that part is at most 1/pₘ(ceiling). The probe
    succeeds once pₘ(ceiling) reaches `growth`. It fails if pₘ(ceiling) turns negative, since a
    root has then passed the ceiling, or if it runs out of steps.
    """
    for j in range(size):
        basis[first, j] = noise[j]
    beta[first] = 0.0
    orthonormalise(basis, first, size)
    p_before, p = 0.0, 1.0
    for m in range(first, last):
        can_go_on = take_step(gram, size, u, v, basis, alpha, beta, m)
        p_before, p = p, ((ceiling - alpha[m]) * p - beta[m] * p_before) / beta[m + 1]
        if not 0.0 < p < growth:
            return bool(p > 0.0)
        if not can_go_on:
            return False
    return False


@kernel
def combine(ritz: Floats, basis: Floats, steps: int, size: int, vectors: Floats) -> None:
    """Turn the eigenvectors s of the tridiagonal matrix into those of C: vₖ = Σₘ sₖₘ qₘ."""
    for k in range(len(vectors)):
        for j in range(0, vectors.shape[1], WIDTH):
            store(vectors, (k, j), spread(0.0))
    for m in range(steps):
        for k in range(len(vectors)):
            share = spread(ritz[k, m])
            for j in range(0, size, WIDTH):
                store(vectors, (k, j), load(vectors, (k, j)) + share * load(basis, (m, j)))
