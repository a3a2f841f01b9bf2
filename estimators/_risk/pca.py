"""The statistical factor model: leading principal components plus a diagonal."""

from typing import Any, Literal, NamedTuple

import numpy as np

from .._base import FactorEstimator, Pace
from .._checks import is_number
from .._errors import EstimationError
from .._linalg.arrays import Floats
from .._linalg.matrices import decay, leading_components, row_squares, smaller_gram
from .._window.moving import MovingWindow
from .._window.window import Window
from .loadings import james_stein, specific_variance

DEFAULT_FACTORS = 6


def _ahead(model: "PCAFactorModel", window: MovingWindow, panel: Floats, days: int) -> list[Any]:
    """Only for the plain model, which has no setting but its number of factors."""
    settings = vars(model).copy()
    if settings.pop("n_factors") == "auto" or any(settings.values()):
        return []
    loadings, variances = window.components_ahead(panel, days)
    if len(loadings):
        specific_variance(variances.reshape(-1), loadings.reshape(variances.size, -1))
    return list(zip(loadings, variances, strict=True))


class PCAFactorModel(FactorEstimator):
    """A statistical factor model: the leading principal components, plus a diagonal.

    In Σ = B Bᵀ + Δ, B holds the leading components of the sample covariance (ddof 1), and Δ the
    variance that they leave unexplained.

    Parameters
    ----------
    n_factors : int or "auto", optional
        The number of components. By default 6, or half of min(assets, bars - 1) if that is fewer.
        But fewer than 12 assets get one each, and so keep their correlations, if there are over
        twice as many bars and neither kind of shrinkage below is asked for.
        "auto" counts the eigenvalues of the correlation matrix that are too large to be noise.
    correlation : bool, default False
        Take the components of the correlation matrix, so that volatile assets do not dominate.
    half_life : float, optional
        The number of bars over which a return's weight halves, at least 1. By default all bars
        weigh the same.
    volatility_half_life : float, optional
        The same, in bars, for each asset's volatility alone. The correlations stay as they were.
    james_stein : bool, default False
        Shrink the first component toward equal entries, keeping its length.
    specific_shrinkage : float, default 0
        The share of the way, from 0 to 1, by which each entry of Δ moves toward their mean.

    Attributes
    ----------
    loadings_ : ndarray or pandas.DataFrame of shape (assets, factors)
        B, in returns for one bar. The largest component comes first.
    specific_variance_ : ndarray or pandas.Series of shape (assets,)
        The diagonal of Δ, in squared returns for one bar. Before any shrinkage, it is at least
        0.1% of the asset's variance.

    Raises
    ------
    EstimationError
        From `fit`, if a parameter is out of range, the returns are unusable, or there are more
        factors than assets or bars.

    Examples
    --------
    >>> import numpy as np
    >>> from thetafolio.estimators import PCAFactorModel
    >>> rng = np.random.default_rng(0)
    >>> market = rng.normal(0, 0.01, (500, 1))
    >>> returns = market + rng.normal(0, 0.01, (500, 20))
    >>> model = PCAFactorModel(n_factors=1).fit(returns)
    >>> model.loadings_.shape
    (20, 1)
    >>> round(float(model.loadings_.mean()), 2)  # the market's volatility
    0.01
    """

    _pace = Pace(in_bursts=True, ahead=_ahead)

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
        """Check the parameters, without any returns.

        Raises
        ------
        EstimationError
            If `n_factors`, a half-life or `specific_shrinkage` is out of range.
        """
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
        """Estimate the model for one window. `fit` and backtests call this.

        Parameters
        ----------
        window : Window
            The returns, centred and with their gaps filled.

        Returns
        -------
        loadings : ndarray of shape (assets, factors)
            B, in returns for one bar.
        specific_variance : ndarray of shape (assets,)
            The diagonal of Δ, in squared returns for one bar.

        Raises
        ------
        EstimationError
            If `n_factors` exceeds the number of assets or of bars.
        """
        count = self._factor_count(window)
        if self.correlation or self.half_life or count is None:
            x, variance, degrees = _weighted(window, self.half_life)
            if count is None:
                count = _beyond_noise(x, variance, degrees)
            unit = np.sqrt(variance) if self.correlation else np.ones(len(x))
            x /= unit[:, None]
            loadings = leading_components(x, smaller_gram(x), count) * unit[:, None]
        else:
            degrees, unit = window.n_bars - 1, None
            loadings = window.principal_components(count, 1 / degrees)
            variance = (window.squares + window.missing_squares) / degrees
        specific = specific_variance(variance.copy(), loadings)

        if self.james_stein:
            unit = np.ones(len(specific)) if unit is None else unit
            first = loadings[:, 0] / unit
            noise = np.mean(specific / unit**2) / max(degrees - loadings.shape[1], 1)
            shrunk = james_stein(first, noise)
            loadings[:, 0] = unit * shrunk * np.linalg.norm(first) / (np.linalg.norm(shrunk) or 1)
        if self.volatility_half_life:
            ratio = _weighted(window, self.volatility_half_life).variance / variance
            loadings *= np.sqrt(ratio)[:, None]
            specific *= ratio
        if self.specific_shrinkage:
            specific += self.specific_shrinkage * (specific.mean() - specific)
        return loadings, specific

    def _factor_count(self, window: Window) -> int | None:
        """The number of factors, or None if the eigenvalues decide."""
        if self.n_factors is None:
            # A component that is left out takes its covariances with it. Among few assets that is
            # a large error: one factor overstates any correlation between two. Both kinds of
            # shrinkage act through Δ, so they need some variance to be left in it.
            is_few = window.n_assets < 2 * DEFAULT_FACTORS and 2 * window.n_assets < window.n_bars
            if is_few and not (self.james_stein or self.specific_shrinkage):
                return window.n_assets
            rank = min(window.n_assets, window.n_bars - 1)
            return max(1, min(DEFAULT_FACTORS, rank // 2))
        if self.n_factors == "auto":
            return None
        if self.n_factors > (most := min(window.n_assets, window.n_bars)):
            raise EstimationError(
                f"{self.n_factors} factors do not fit {window.n_assets} asset(s) and "
                f"{window.n_bars} returns. Ask for at most {most}, or leave the number out to "
                "have it chosen."
            )
        return int(self.n_factors)


class _Weighted(NamedTuple):
    x: Floats  # assets × bars, such that x xᵀ is the weighted covariance
    variance: Floats  # by asset, with what the gaps lack
    degrees: float  # of freedom


def _weighted(window: Window, half_life: float | None) -> _Weighted:
    """The returns, centred on their weighted mean and scaled by the roots of the weights.

    Weights w that sum to 1 carry as much information as 1 / Σw² equal bars. Dividing by 1 - Σw²
    makes the covariance unbiased, just as dividing by T - 1 and not T does for equal weights.
    """
    weights = decay(window.n_bars, half_life)
    concentration = float(weights @ weights)
    x = window.returns().T
    x -= (x @ weights)[:, None]
    weights = weights / (1 - concentration)
    x *= np.sqrt(weights)
    variance = row_squares(x) + window.missing_variance(weights)
    return _Weighted(x, variance, degrees=1 / concentration - 1)


def _beyond_noise(x: Floats, variance: Floats, degrees: float) -> int:
    """Count the eigenvalues of the correlation matrix that are too large to be noise.

    For n unrelated assets over T bars, they reach up to about (1 + √(n/T))², which is known as the
    Marchenko-Pastur edge.
    """
    eigenvalues = np.linalg.eigvalsh(smaller_gram(x / np.sqrt(variance)[:, None]))
    return max(1, int((eigenvalues > (1 + (len(x) / degrees) ** 0.5) ** 2).sum()))
