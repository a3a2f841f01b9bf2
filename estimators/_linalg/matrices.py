"""Linear algebra on reweighted returns x (assets × bars), which no window can keep up to date."""

import functools

import numpy as np

from .arrays import Floats, read_only
from .gram import Gram
from .kernels import kernel
from .lanczos import Eigensolver


@functools.lru_cache(8)
def decay(bars: int, half_life: float | None) -> Floats:
    """Weights that sum to 1 and halve every `half_life` bars back. None gives equal ones."""
    weights = 0.5 ** (np.arange(bars - 1, -1, -1) / half_life) if half_life else np.ones(bars)
    return read_only(weights / weights.sum())


def row_squares(x: Floats) -> Floats:
    """The sum of the squares in each row."""
    return np.asarray(np.einsum("it,it->i", x, x))


def smaller_gram(x: Floats) -> Floats:
    """The smaller of xᵀx and x xᵀ. They have the same eigenvalues, apart from zeros."""
    return x.T @ x if x.shape[1] <= len(x) else x @ x.T


def leading_components(x: Floats, products: Floats, count: int) -> Floats:
    """The leading eigenvectors of x xᵀ, each times the root of its eigenvalue.

    `products` is `smaller_gram(x)`. If that is xᵀx, with a unit eigenvector v, then x v is the
    matching eigenvector of x xᵀ, and its length is already the root of the eigenvalue.
    """
    gram = Gram(products)
    values, vectors = Eigensolver(count, len(gram.u)).solve(gram)
    vectors = vectors[:, : gram.size].T
    loadings = np.ascontiguousarray(
        x @ vectors if gram.size == x.shape[1] else vectors * np.sqrt(values)
    )
    orient(loadings, 1.0)
    return loadings


def is_narrow(n_assets: int, n_columns: int) -> bool:
    """Whether loadings have so few columns that a Cholesky factor is not worth its cost."""
    return n_columns <= 2 * n_assets


def cholesky_root(covariance: Floats) -> Floats:
    """R with R Rᵀ = `covariance`, which may be singular.

    Cholesky's method with pivoting stops when what is left is a rounding error of the largest
    diagonal entry. That could drop a very quiet asset, so it is the correlation matrix that is
    factored, and each row is then scaled back.
    """
    from scipy.linalg.lapack import dpstrf

    scale = np.sqrt(covariance.diagonal())
    scale[scale == 0] = 1.0
    lower, pivots, rank, _ = dpstrf(covariance / np.outer(scale, scale), lower=True)
    return np.asarray(np.tril(lower)[pivots.argsort(), : max(rank, 1)] * scale[:, None])


@kernel
def orient(loadings: Floats, scale: float) -> None:
    """Scale each column, with the sign that makes its largest entry positive."""
    for k in range(loadings.shape[1]):
        high = low = 0.0
        for i in range(len(loadings)):
            high = loadings[i, k] if loadings[i, k] > high else high
            low = loadings[i, k] if loadings[i, k] < low else low
        signed = scale if high >= -low else -scale
        for i in range(len(loadings)):
            loadings[i, k] *= signed
