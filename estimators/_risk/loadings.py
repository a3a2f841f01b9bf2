"""Corrections that the factor models share."""

import numpy as np

from .._linalg.arrays import Floats
from .._linalg.kernels import kernel

# The least specific variance, as a share of the asset's own variance. Solvers divide by Δ, and an
# asset that the factors explain in full would look as if it could be hedged perfectly.
SPECIFIC_FLOOR = 1e-3


def specific_variance(variance: Floats, loadings: Floats) -> Floats:
    """Turn `variance`, in place, into the part that the loadings leave unexplained."""
    subtract_explained(variance, loadings)
    return variance


def james_stein(loadings: Floats, noise: float) -> Floats:
    """Pull one factor's loadings toward their mean, by the share of their spread that is noise.

    `noise` is the sampling variance of one loading. Estimates are more spread out than the true
    values. James and Stein's rule for n of them puts (n - 3) times `noise` down to chance.
    """
    deviations = loadings - loadings.mean()
    spread, explained_by_noise = deviations @ deviations, max(len(loadings) - 3, 0) * noise
    pull = explained_by_noise / spread if spread > explained_by_noise else 1.0
    return np.asarray(loadings - pull * deviations)


@kernel
def subtract_explained(variance: Floats, B: Floats) -> None:
    """δᵢ = σᵢ² - ‖bᵢ‖², and at least 0.1% of σᵢ²."""
    for i in range(len(variance)):
        left, floor = variance[i], SPECIFIC_FLOOR * variance[i]
        for k in range(B.shape[1]):
            left -= B[i, k] * B[i, k]
        variance[i] = left if left > floor else floor
