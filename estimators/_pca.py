"""The statistical factor model: leading principal components plus a diagonal."""

import numpy as np

from ._arrays import Floats, kernel
from ._base import FactorEstimator
from ._errors import EstimationError
from ._window import Window

DEFAULT_FACTORS = 6
SPECIFIC_FLOOR = 1e-3


class PCAFactorModel(FactorEstimator):
    """B holds the leading principal components of the sample covariance (ddof 1).

    Δ is the variance that they leave unexplained, and at least 0.1% of each asset's variance.
    `n_factors=None` takes 6, or half the rank of the window if that is fewer.
    """

    def __init__(self, n_factors: int | None = None) -> None:
        self.n_factors = n_factors

    def estimate(self, window: Window) -> tuple[Floats, Floats]:
        degrees = window.n_bars - 1
        loadings = window.principal_components(self._factor_count(window), 1 / degrees)
        specific = np.empty(window.n_assets)
        unexplained(window.squares, window.missing_squares, 1 / degrees, loadings, specific)
        return loadings, specific

    def _factor_count(self, window: Window) -> int:
        rank = min(window.n_assets, window.n_bars - 1)
        count = self.n_factors
        if count is None:
            return max(1, min(DEFAULT_FACTORS, rank // 2))
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
            raise EstimationError(
                f"The number of factors must be a whole number of at least 1, not {count!r}."
            )
        if count > rank:
            raise EstimationError(
                f"{count} factors do not fit {window.n_assets} asset(s) and {window.n_bars} "
                f"returns. Ask for at most {rank}, or leave the number out to have it chosen."
            )
        return int(count)


@kernel
def unexplained(squares: Floats, missing: Floats, scale: float, B: Floats, delta: Floats) -> None:
    """δᵢ = σᵢ² - ‖bᵢ‖², and at least 0.1% of σᵢ² = scale (squaresᵢ + missingᵢ)."""
    for i in range(len(delta)):
        left = variance = scale * (squares[i] + missing[i])
        for k in range(B.shape[1]):
            left -= B[i, k] * B[i, k]
        delta[i] = left if left > SPECIFIC_FLOOR * variance else SPECIFIC_FLOOR * variance
