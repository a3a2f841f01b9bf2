"""The statistical factor model: leading principal components plus a diagonal."""

from typing import Literal

import numpy as np

from .._base import FactorEstimator, Pace
from .._checks import is_number
from .._errors import EstimationError
from .._linalg.arrays import Floats
from .._linalg.matrices import decay, leading_components, row_squares, smaller_gram
from .._window.window import Window
from .loadings import james_stein, specific_variance

DEFAULT_FACTORS = 6


class PCAFactorModel(FactorEstimator):
    """B holds the leading principal components of the sample covariance (ddof 1).

    Δ is the variance that they leave unexplained, and at least 0.1% of each asset's variance.

    - `n_factors`: None takes 6, or half the rank of the window if that is fewer. "auto" counts
      the eigenvalues of the correlation matrix beyond the Marchenko-Pastur edge.
    - `correlation`: take the components of the correlation matrix.
    - `half_life`: the number of bars over which a return's weight halves.
    - `volatility_half_life`: the same for each asset's volatility alone.
    - `james_stein`: shrink the first component toward equal entries.
    - `specific_shrinkage`: the share of the way by which Δ moves toward its mean.
    """

    _pace = Pace(in_bursts=True)

    def __init__(
        self,
        n_factors: int | Literal["auto"] | None = None,
        *,
        correlation: bool = False,
        half_life: float | None = None,
        volatility_half_life: float | None = None,
        james_stein: bool = False,
        specific_shrinkage: float = 0.0,
    ) -> None:
        self.n_factors = n_factors
        self.correlation = correlation
        self.half_life = half_life
        self.volatility_half_life = volatility_half_life
        self.james_stein = james_stein
        self.specific_shrinkage = specific_shrinkage

    def check_settings(self) -> None:
        count = self.n_factors
        is_whole = is_number(count, 1) and isinstance(count, int | np.integer)
        if not (is_whole or count in (None, "auto")):
            raise EstimationError(
                f"The number of factors must be 'auto' or a whole number from 1 up, not {count!r}."
            )
        for name in ("half_life", "volatility_half_life"):
            bars = getattr(self, name)
            if not (bars is None or is_number(bars, 1)):
                raise EstimationError(f"{name} must be at least 1 bar, not {bars!r}.")
        if not is_number(self.specific_shrinkage, 0, 1):
            raise EstimationError(
                f"specific_shrinkage must be from 0 to 1, not {self.specific_shrinkage!r}."
            )

    def estimate(self, window: Window) -> tuple[Floats, Floats]:
        if self.correlation or self.half_life or self.n_factors == "auto":
            x, variance, degrees = _weighted(window, self.half_life)
            count = self._factor_count(window) or _beyond_noise(x, variance, degrees)
            unit = np.sqrt(variance) if self.correlation else np.ones(len(x))
            x /= unit[:, None]
            loadings = leading_components(x, smaller_gram(x), count) * unit[:, None]
        else:
            degrees, unit = window.n_bars - 1, None
            loadings = window.principal_components(self._factor_count(window), 1 / degrees)
            variance = (window.squares + window.missing_squares) / degrees
        specific = specific_variance(variance.copy(), loadings)

        if self.james_stein:
            unit = np.ones(len(specific)) if unit is None else unit
            first = loadings[:, 0] / unit
            noise = np.mean(specific / unit**2) / max(degrees - loadings.shape[1], 1)
            shrunk = james_stein(first, noise)
            loadings[:, 0] = unit * shrunk * np.linalg.norm(first) / (np.linalg.norm(shrunk) or 1)
        if self.volatility_half_life:
            ratio = _weighted(window, self.volatility_half_life)[1] / variance
            loadings *= np.sqrt(ratio)[:, None]
            specific *= ratio
        if self.specific_shrinkage:
            specific += self.specific_shrinkage * (specific.mean() - specific)
        return loadings, specific

    def _factor_count(self, window: Window) -> int:
        """The number of factors, or 0 if the eigenvalues decide."""
        if self.n_factors is None:
            rank = min(window.n_assets, window.n_bars - 1)
            return max(1, min(DEFAULT_FACTORS, rank // 2))
        if self.n_factors == "auto":
            return 0
        if self.n_factors > (most := min(window.n_assets, window.n_bars)):
            raise EstimationError(
                f"{self.n_factors} factors do not fit {window.n_assets} asset(s) and "
                f"{window.n_bars} returns. Ask for at most {most}, or leave the number out to "
                "have it chosen."
            )
        return int(self.n_factors)


def _weighted(window: Window, half_life: float | None) -> tuple[Floats, Floats, float]:
    """Return x with x xᵀ the unbiased weighted covariance, the variances, and their degrees."""
    weights = decay(window.n_bars, half_life)
    concentration = float(weights @ weights)
    x = window.returns().T
    x -= (x @ weights)[:, None]
    weights /= 1 - concentration
    x *= np.sqrt(weights)
    return x, row_squares(x) + window.missing_variance(weights), 1 / concentration - 1


def _beyond_noise(x: Floats, variance: Floats, degrees: float) -> int:
    """Count the correlation eigenvalues above (1 + √(n/T))², the most that noise alone gives."""
    eigenvalues = np.linalg.eigvalsh(smaller_gram(x / np.sqrt(variance)[:, None]))
    return max(1, int((eigenvalues > (1 + (len(x) / degrees) ** 0.5) ** 2).sum()))
