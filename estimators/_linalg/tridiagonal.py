"""Leading eigenpairs of the small tridiagonal matrix T that Lanczos builds.

Its diagonal is α, and Tⱼ₋₁,ⱼ = βⱼ. Its eigenpairs are called Ritz pairs.
"""

import math

from .arrays import Floats
from .kernels import ordered_kernel
from .lanes import WIDTH, below, load, spread, store

# Each round narrows an eigenvalue's interval fourfold. 28 rounds leave 2⁻⁵⁶ of the first interval,
# which is ε/16 for the machine epsilon ε = 2⁻⁵²: less than a rounding of the largest eigenvalue.
_ROUNDS = 28
# The largest inner product allowed between two eigenvectors, about √ε. Taking out an overlap of
# this size changes a vector's length by its square, which is a rounding error.
_MOST_OVERLAP = 1e-8


@ordered_kernel
def sturm_eigenvalues(alpha: Floats, beta: Floats, steps: int, count: int, values: Floats) -> None:
    """The `count` largest eigenvalues of a positive semidefinite T, a lane for each.

    The number of eigenvalues below x equals the number of negative pivots of T - x I, which are
    dⱼ = αⱼ - x - βⱼ²/dⱼ₋₁. So each eigenvalue can be found by narrowing an interval. It starts
    from 0 to the largest row sum, which no eigenvalue exceeds. Each round counts at three points,
    and keeps the quarter in which the count passes the eigenvalue's rank. Each lane follows a
    different eigenvalue. Ranks end in a half, so that a count never equals one.
    """
    bound = 0.0
    for j in range(steps):
        row = alpha[j] + beta[j] + beta[j + 1]
        bound = row if row > bound else bound
    for k in range(len(values)):
        values[k] = steps - k - 0.5
    zero = spread(0.0)
    for first in range(0, count, WIDTH):
        rank, low, width = load(values, first), zero, spread(bound)
        for _ in range(_ROUNDS):
            width = width * spread(0.25)
            x1 = low + width
            x2 = x1 + width
            x3 = x2 + width
            d1 = d2 = d3 = spread(1.0)
            n1 = n2 = n3 = zero
            for j in range(steps):
                a, b = spread(alpha[j]), spread(beta[j] * beta[j])
                d1, d2, d3 = a - x1 - b / d1, a - x2 - b / d2, a - x3 - b / d3
                n1, n2, n3 = n1 + below(d1, zero), n2 + below(d2, zero), n3 + below(d3, zero)
            low += width * (below(n1, rank) + below(n2, rank) + below(n3, rank))
        store(values, first, low)


@ordered_kernel
def twisted_eigenvector(
    alpha: Floats, beta: Floats, steps: int, value: float, work: Floats, vector: Floats
) -> None:
    """Write the eigenvector s of T for the eigenvalue λ = `value`, not yet scaled to length 1.

    Solving (T - λI) s = 0 from one end is unstable where the entries of s shrink. So T - λI is
    eliminated from the top and from the bottom. The two can meet at any row r, which gives
    (T - λI) s = γ eᵣ with sᵣ = 1. The row with the least |γ| leaves the least error, and s is
    worked outward from there.
    """
    down = up = 1.0
    for j in range(steps):
        i = steps - 1 - j
        down = work[0, j] = alpha[j] - value - beta[j] * beta[j] / down
        up = work[1, i] = alpha[i] - value - (beta[i + 1] * beta[i + 1] / up if j else 0.0)
    twist, least = 0, math.inf
    for j in range(steps):
        gamma = abs(work[0, j] + work[1, j] - alpha[j] + value)
        if gamma < least:
            twist, least = j, gamma
    vector[twist] = 1.0
    for j in range(twist, 0, -1):
        vector[j - 1] = -beta[j] / work[0, j - 1] * vector[j]
    for j in range(twist + 1, steps):
        vector[j] = -beta[j] / work[1, j] * vector[j - 1]


@ordered_kernel
def ritz_pairs(
    alpha: Floats, beta: Floats, steps: int, values: Floats, work: Floats, vectors: Floats
) -> tuple[bool, float]:
    """Fill `values` and the rows of `vectors`. Return whether that worked, and the worst residual.

    It fails if an eigenvalue is zero, or two are too close to give orthogonal vectors. A pair's
    residual in the full matrix, ‖C v - λ v‖, is the last β times the last entry of its
    eigenvector here, so it costs no product with C. It is given relative to λ.
    """
    sturm_eigenvalues(alpha, beta, steps, len(vectors), values)
    worst = 0.0
    for k in range(len(vectors)):
        twisted_eigenvector(alpha, beta, steps, values[k], work, vectors[k])
        for other in range(k + 1):
            overlap = 0.0
            for j in range(steps):
                overlap += vectors[k, j] * vectors[other, j]
            if other < k and not abs(overlap) < _MOST_OVERLAP:
                return False, worst
            # Last of all a vector meets itself, and this scales it to length 1.
            share = overlap if other < k else 1.0 - 1.0 / math.sqrt(overlap)
            for j in range(steps):
                vectors[k, j] -= share * vectors[other, j]
        residual = beta[steps] * abs(vectors[k, steps - 1]) / values[k]
        if not math.isfinite(residual):
            return False, worst
        worst = residual if residual > worst else worst
    return True, worst
