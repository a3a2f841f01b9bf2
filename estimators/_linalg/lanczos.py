"""Leading eigenpairs of a Gram matrix: Lanczos from the last ones, or LAPACK if in any doubt."""

import math

import numpy as np

from .arrays import Floats, kernel
from .gram import Gram
from .lanes import WIDTH, load, padded, spread, store, total
from .symmetric import symmetric_product
from .tridiagonal import ritz_pairs

# ‖C v - λ v‖ / λ. The residual lies outside all that Lanczos has found, so close eigenvalues
# do not magnify it.
_TOLERANCE = 1e-12
# The chance that the probe overlooks a second copy of an eigenvalue.
_MISS_CHANCE = 1e-5
_LEAST_SIZE = 32


class Eigensolver:
    """Finds the `count` leading eigenpairs of one Gram matrix after another."""

    def __init__(self, count: int, capacity: int) -> None:
        self.shape = (count, capacity)
        self._limit = limit = 4 * count + 120
        self._values, self._vectors = padded(count), padded(count, capacity)[:count]
        self._basis = padded(limit + 1, capacity)
        self._alpha, self._beta = np.zeros(limit + 1), np.zeros(limit + 1)
        self._work, self._ritz = np.zeros((2, limit)), np.zeros((count, limit))
        self._noise = np.random.default_rng(0).standard_normal((2, capacity))
        self._steps = 2 * count + 16

    def solve(self, gram: Gram) -> tuple[Floats, Floats]:
        """Return the eigenvalues, largest first, and padded eigenvectors as rows. Both are lent."""
        count, size = len(self._vectors), gram.size
        if size < max(_LEAST_SIZE, 4 * count) or not self._lanczos(gram):
            from scipy.linalg import eigh

            values, vectors = eigh(gram.dense(), driver="evd", check_finite=False)
            self._values[:count] = np.maximum(values[::-1][:count], 0.0)
            self._vectors[:] = 0.0
            self._vectors[:, :size] = vectors.T[::-1][:count]
        return self._values[:count], self._vectors

    def _lanczos(self, gram: Gram) -> bool:
        size, basis, alpha, beta = gram.size, self._basis, self._alpha, self._beta
        state = (gram.matrix, size, gram.u, gram.v, basis, alpha, beta)
        count, limit = len(self._vectors), min(self._limit, size - 1)
        start_from(self._vectors, self._noise[0], size, basis[0])
        done, steps = 0, self._steps
        while True:
            steps = min(steps, limit - 1)
            if not extend(*state, done, steps, math.inf, math.inf):
                return False
            residual = ritz_pairs(alpha, beta, steps, self._values, self._work, self._ritz)
            if residual <= _TOLERANCE:
                break
            if steps == limit - 1 or residual == math.inf:
                return False
            # Near convergence a step gains most of a digit.
            done, steps = steps, steps + 1 + int(math.log10(residual / _TOLERANCE))
        self._steps = max(steps - (residual < _TOLERANCE / 30), count + 1)
        combine(self._ritz, basis, steps, size, self._vectors)

        # One run finds one copy of a repeated eigenvalue. A second run, from a random vector
        # outside the first, must show that nothing as large as the least one found is left.
        basis[steps, :size] = self._noise[1, :size]
        growth = math.sqrt(size) / _MISS_CHANCE
        return extend(*state, steps, limit, self._values[count - 1], growth)


@kernel
def start_from(vectors: Floats, noise: Floats, size: int, start: Floats) -> None:
    """q₀ = the sum of the last eigenvectors, and a little of every other direction."""
    for j in range(0, len(start), WIDTH):
        value = spread(1e-3) * load(noise, j)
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
    ceiling: float,
    growth: float,
) -> bool:
    """βₘ₊₁ qₘ₊₁ = C qₘ - αₘ qₘ - βₘ qₘ₋₁, for m from `first` to `last`; False on a breakdown.

    With a finite `ceiling` this is a probe: a new run, in which qₘ = pₘ(C) q_first. While pₘ has
    no root above the ceiling, at most 1/pₘ(ceiling) of q_first lies in eigenvectors above it.
    The probe succeeds once pₘ(ceiling) reaches `growth`.
    """
    probe = ceiling < math.inf
    if probe or first == 0:
        beta[first] = 0.0
        orthonormalise(basis, first, size)
    p_before, p = 0.0, 1.0
    for m in range(first, last):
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
        if probe:
            p_before, p = p, ((ceiling - alpha[m]) * p - beta[m] * p_before) / beta[m + 1]
            if not 0.0 < p < growth:
                return bool(p > 0.0)
        if not beta[m + 1] > 1e-10 * abs(alpha[0]):
            return False
    return not probe


@kernel
def combine(ritz: Floats, basis: Floats, steps: int, size: int, vectors: Floats) -> None:
    """vₖ = Σₘ sₖₘ qₘ."""
    for k in range(len(vectors)):
        for j in range(0, vectors.shape[1], WIDTH):
            store(vectors, (k, j), spread(0.0))
    for m in range(steps):
        for k in range(len(vectors)):
            share = spread(ritz[k, m])
            for j in range(0, size, WIDTH):
                store(vectors, (k, j), load(vectors, (k, j)) + share * load(basis, (m, j)))
