"""The recommended model: recent volatilities around a shrunk, slower correlation matrix."""

import numpy as np

from .._base import FactorEstimator, Pace
from .._linalg.arrays import Floats
from .._linalg.matrices import (
    cholesky_root,
    decay,
    is_narrow,
    leading_components,
    row_squares,
    smaller_gram,
)
from .._window.window import Window
from .loadings import SPECIFIC_FLOOR, james_stein

# In bars. A volatility is one number and changes quickly; correlations are many, and need more.
VOLATILITY_HALF_LIFE = 42
CORRELATION_HALF_LIFE = 84
# One asset's jump, as on earnings or a bid, says little about its next month. So returns are
# clipped at this many standard deviations.
JUMP_LIMIT = 3.0


class AdaptiveFactorModel(FactorEstimator):
    """The recommended risk model: recent volatilities around a shrunk correlation matrix.

    It has no parameters. Σ = V (b bᵀ + (1 - s) E + s diag E) V, where V holds volatilities with a
    half-life of 42 bars. The correlation matrix, with a half-life of 84 bars or a third of the
    window if that is longer, is split into its first principal component and the rest, E. The
    component is shrunk toward equal entries to give b, and E toward its diagonal, each by the
    share of it that the data show to be noise. One asset's jumps are clipped first.

    Attributes
    ----------
    loadings_ : ndarray or pandas.DataFrame of shape (assets, factors)
        B, in returns for one bar. The first column is the market, V b. The others have no
        meaning one by one.
    specific_variance_ : ndarray or pandas.Series of shape (assets,)
        The diagonal of Δ, in squared returns for one bar.

    Raises
    ------
    EstimationError
        From `fit`, if the returns are unusable.

    Examples
    --------
    >>> import numpy as np
    >>> from thetafolio.estimators import AdaptiveFactorModel
    >>> rng = np.random.default_rng(0)
    >>> market = rng.normal(0, 0.01, (500, 1))
    >>> returns = market + rng.normal(0, 0.01, (500, 20))
    >>> model = AdaptiveFactorModel().fit(returns)
    >>> round(float(model.loadings_[:, 0].mean()), 2)  # the market's volatility
    0.01
    """

    _pace = Pace(on_threads=True)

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
        """
        bars = window.n_bars
        long_run = (window.squares + window.missing_squares) / (bars - 1)
        x = _without_jumps(window.returns().T / np.sqrt(long_run)[:, None])
        squares = x * x

        fast = decay(bars, VOLATILITY_HALF_LIFE) * bars / (bars - 1)
        variance = squares @ fast * long_run + window.missing_variance(fast)
        slow = decay(bars, max(CORRELATION_HALF_LIFE, bars / 3))
        x *= np.sqrt(slow)
        x /= np.sqrt(squares @ slow + window.missing_variance(slow) / long_run)[:, None]

        loadings, specific = _shrunk_correlation(x)
        loadings *= np.sqrt(variance)[:, None]
        return loadings, specific * variance


def _without_jumps(x: Floats) -> Floats:
    """Clip standardised returns, more widely on a bar when all assets move much."""
    limit = JUMP_LIMIT * np.sqrt(np.maximum(row_squares(x.T) / len(x), 1.0))
    return np.clip(x, -limit, limit, out=x)


def _shrunk_correlation(x: Floats) -> tuple[Floats, Floats]:
    """B and Δ for a correlation matrix that is x xᵀ off the diagonal. Overwrites x."""
    products = smaller_gram(x)
    market = leading_components(x, products, 1)[:, 0]
    eigenvalue = market @ market
    market_returns = market @ x / eigenvalue
    x -= np.outer(market, market_returns)

    # E is shrunk by the sampling variance of its entries over their squares, both summed over pairs
    # of different assets. An entry is a sum over bars of xᵢₜ xⱼₜ, and the squares of those terms
    # estimate its variance. Over all pairs they add up to Σₜ (Σᵢ xᵢₜ²)², from which the terms with
    # i = j are taken away. The squared entries of E add up to those of the Gram matrix, less the
    # square of the eigenvalue that was removed. So neither sum needs a matrix of assets × assets.
    squares = x * x
    by_asset, by_bar = squares.sum(axis=1), squares.sum(axis=0)
    noise = by_bar @ by_bar - row_squares(squares).sum()
    off_diagonal = np.vdot(products, products) - eigenvalue**2 - by_asset @ by_asset
    kept = 1 - noise / off_diagonal if off_diagonal > noise >= 0 else 0.0

    rest = x if is_narrow(*x.shape) else cholesky_root(x @ x.T)
    loadings = np.empty((len(x), 1 + rest.shape[1]))
    loadings[:, 0] = james_stein(market, by_bar @ market_returns**2 / len(x))
    np.multiply(rest, np.sqrt(kept), out=loadings[:, 1:])
    return loadings, np.maximum(1 - market**2 - kept * by_asset, SPECIFIC_FLOOR)
