"""Solves with Σ on some of the assets of a factor model, in the smaller of its two spaces.

Dividing each asset by its specific volatility turns Σ = Δ + B Bᵀ into I + W Wᵀ. Woodbury's identity
gives its inverse as I - W (I + WᵀW)⁻¹ Wᵀ. So with 500 assets and 5 factors, only a 5 × 5 matrix has
to be factorised.
"""

import numpy as np
from numba import njit

from .arrays import Array, Positions
from .short_vectors import cholesky_solve, factorise, substitute


@njit(cache=True, nogil=True)
def whitened_block(B: Array, delta: Array, held: Positions) -> tuple[Array, Array, Array]:
    """W = Δ^-½ B and Δ^-½ 1 on the held rows, and the Cholesky factor of I + WᵀW or I + W Wᵀ.

    Whichever is smaller: factor space for PCA, asset space for shrinkage, where k is large.
    The factor is in the lower triangle, and holds NaN if rounding has made the matrix singular.
    """
    W = np.empty((len(held), B.shape[1]))
    root = np.empty(len(held))
    for row in range(len(held)):
        asset = held[row]
        root[row] = scale = 1.0 / np.sqrt(delta[asset])
        for j in range(B.shape[1]):
            W[row, j] = scale * B[asset, j]
    gram = np.dot(W.T, W) if W.shape[1] < W.shape[0] else np.dot(W, W.T)
    for j in range(len(gram)):
        gram[j, j] += 1.0
    factorise(gram)
    return W, root, gram


@njit(cache=True, nogil=True)
def woodbury_solve(W: Array, L: Array, rhs: Array) -> tuple[Array, Array]:
    """z = (I + W Wᵀ)⁻¹ rhs and θ = Wᵀz, with L from `whitened_block`."""
    if W.shape[1] >= W.shape[0]:
        z = cholesky_solve(L, rhs)
        return z, np.dot(z, W)
    theta = cholesky_solve(L, np.dot(rhs, W))
    z = np.dot(W, theta)
    for i in range(len(z)):
        z[i] = rhs[i] - z[i]
    return z, theta


@njit(cache=True, nogil=True)
def woodbury_rows(W: Array, L: Array, U: Array) -> tuple[Array, Array]:
    """`woodbury_solve` for every row of U at once: Z = U (I + W Wᵀ)⁻¹ and Θ = Z W."""
    in_factor_space = W.shape[1] < W.shape[0]
    solved = np.dot(U, W) if in_factor_space else U.copy()
    for j in range(len(U)):
        substitute(L, solved[j])
    if not in_factor_space:
        return solved, np.dot(solved, W)
    Z = np.dot(solved, W.T)
    for j in range(len(U)):
        for c in range(len(W)):
            Z[j, c] = U[j, c] - Z[j, c]
    return Z, solved
