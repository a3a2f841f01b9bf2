"""Leading eigenpairs of the tridiagonal matrix with diagonal α and Tⱼ₋₁,ⱼ = βⱼ."""

import math

from .arrays import Floats, ordered_kernel
from .lanes import WIDTH, below, load, spread, store

# Each round gains two bits, so these leave less than a rounding error of the largest eigenvalue.
_ROUNDS = 28


@ordered_kernel
def sturm_eigenvalues(alpha: Floats, beta: Floats, steps: int, count: int, values: Floats) -> None:
    """The `count` largest eigenvalues of a positive semidefinite T, eight at a time.

    As many eigenvalues lie below x as pivots dⱼ = αⱼ - x - βⱼ²/dⱼ₋₁ are negative.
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
    """Solve (T - λI) s = γ eᵣ from both ends, meeting at the row r whose γ is least."""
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
) -> float:
    """Fill `values` and the rows of `vectors`; return the largest residual β|sₘ| over its λ.

    The result is infinite if two eigenvalues are too close to give orthogonal vectors.
    """
    sturm_eigenvalues(alpha, beta, steps, len(vectors), values)
    worst = 0.0
    for k in range(len(vectors)):
        twisted_eigenvector(alpha, beta, steps, values[k], work, vectors[k])
        for other in range(k + 1):
            overlap = 0.0
            for j in range(steps):
                overlap += vectors[k, j] * vectors[other, j]
            if other < k and not abs(overlap) < 1e-8:
                return math.inf
            # Last of all a vector meets itself, and this scales it to length 1.
            share = overlap if other < k else 1.0 - 1.0 / math.sqrt(overlap)
            for j in range(steps):
                vectors[k, j] -= share * vectors[other, j]
        residual = beta[steps] * abs(vectors[k, steps - 1]) / values[k]
        if not residual < math.inf:
            return math.inf
        worst = residual if residual > worst else worst
    return worst
