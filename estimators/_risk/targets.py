"""Shrinkage targets F that keep each asset's variance, for centred returns x (assets × bars).

Ledoit and Wolf's formulas sum over all pairs of assets, which would take n² terms on each bar. But
each term is a product aᵢ bⱼ, and over i ≠ j those add up to (Σ aᵢ)(Σ bⱼ) - Σ aᵢ bᵢ. So every sum
here takes one pass over x, and no n × n matrix is formed.
"""

from typing import NamedTuple

import numpy as np

from .._checks import require_room_for_dense
from .._linalg.arrays import Floats
from .._linalg.matrices import row_squares


class StructuredTarget(NamedTuple):
    """F = loadings loadingsᵀ + diag(specific). The two sums run over i ≠ j."""

    loadings: Floats
    specific: Floats
    excess: float  # Σ (fᵢⱼ² - 2 fᵢⱼ sᵢⱼ)
    shared_error: float  # T Σ cov(fᵢⱼ, sᵢⱼ), the papers' ρ


def single_index(x: Floats) -> StructuredTarget:
    """fᵢⱼ = bᵢ bⱼ, with b the covariances with the standardised equal-weighted return m."""
    bars = x.shape[1]
    market = x.mean(axis=0)
    market /= np.sqrt(market @ market / bars) or 1.0
    b, squares = x @ market / bars, x * x
    variance, along_b = squares.mean(axis=1), b @ x
    pairs = along_b**2 - b**2 @ squares  # Σ bᵢ bⱼ xᵢₜ xⱼₜ
    mixed = along_b * squares.sum(axis=0) - b @ (squares * x)  # Σ bⱼ xᵢₜ² xⱼₜ
    shared = 2 * np.mean(mixed * market) - np.mean(pairs * market**2) - pairs.mean()
    excess = (b @ b) ** 2 - b**2 @ b**2 - 2 * pairs.mean()
    return StructuredTarget(b[:, None], variance - b**2, excess=excess, shared_error=shared)


def constant_correlation(x: Floats) -> StructuredTarget:
    """fᵢⱼ = r σᵢ σⱼ, with r the mean correlation."""
    n, bars = x.shape
    variance = row_squares(x) / bars
    sigma, squares = np.sqrt(variance), x * x
    r = (np.mean((1 / sigma @ x) ** 2) - n) / (n * (n - 1))
    along_sigma = sigma @ x
    pairs = np.mean(along_sigma**2) - variance @ variance  # Σ σᵢ σⱼ sᵢⱼ
    cubes = np.mean(1 / sigma @ (squares * x) * along_sigma) - np.vdot(squares, squares) / bars
    excess = r**2 * (variance.sum() ** 2 - variance @ variance) - 2 * r * pairs
    if r >= 0:
        loadings, specific = np.sqrt(r) * sigma[:, None], (1 - r) * variance
    else:
        # One column cannot give negative covariances: F then takes a column for each asset.
        require_room_for_dense(n)
        loadings = np.sqrt(-n * r) * sigma[:, None] * (np.eye(n) - 1 / n)
        specific = (1 + (n - 1) * r) * variance
    return StructuredTarget(loadings, specific, excess=excess, shared_error=r * (cubes - pairs))
