"""The recommended model: recent volatilities around a shrunk, slower correlation matrix."""

import math

import numpy as np

from .._base import FactorEstimator, Pace
from .._linalg.arrays import Floats
from .._linalg.kernels import kernel
from .._linalg.matrices import (
    cholesky_root,
    decay,
    is_narrow,
    leading_components,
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
        fast = decay(bars, VOLATILITY_HALF_LIFE) * bars / (bars - 1)
        slow = decay(bars, max(CORRELATION_HALF_LIFE, bars / 3))
        x, unit = window.returns().T, 1 / np.sqrt(long_run)

        # Returns are clipped more widely on a bar when all assets move much.
        by_bar = np.zeros(bars)
        _add_squares(x, unit, by_bar)
        limits = JUMP_LIMIT * np.sqrt(np.maximum(by_bar / len(x), 1.0))
        recent, lacking = np.empty(len(x)), window.missing_variance(slow) / long_run
        _standardise(x, unit, limits, fast, np.sqrt(slow), lacking, recent)
        return _shrunk(x, recent * long_run + window.missing_variance(fast))


def _shrunk(x: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """B and Δ for these variances, and the correlations x xᵀ off the diagonal. Overwrites x."""
    products = smaller_gram(x)
    market = leading_components(x, products, 1)[:, 0]
    eigenvalue = market @ market
    market_returns = market @ x / eigenvalue
    by_asset, by_bar = np.empty(len(x)), np.zeros(x.shape[1])
    fourth_powers = _remove_market(x, market, market_returns, by_asset, by_bar)

    # E is shrunk by the sampling variance of its entries over their squares, both summed over pairs
    # of different assets. An entry is a sum over bars of xᵢₜ xⱼₜ, and the squares of those terms
    # estimate its variance. Over all pairs they add up to Σₜ (Σᵢ xᵢₜ²)², from which the terms with
    # i = j are taken away. The squared entries of E add up to those of the Gram matrix, less the
    # square of the eigenvalue that was removed. So neither sum needs a matrix of assets × assets.
    noise = by_bar @ by_bar - fourth_powers
    off_diagonal = np.vdot(products, products) - eigenvalue**2 - by_asset @ by_asset
    kept = 1 - noise / off_diagonal if off_diagonal > noise >= 0 else 0.0

    rest = x if is_narrow(*x.shape) else np.ascontiguousarray(cholesky_root(x @ x.T))
    loadings = np.empty((len(x), 1 + rest.shape[1]))
    noise_of_one = float(by_bar @ market_returns**2) / len(x)
    loadings[:, 0] = james_stein(market, noise_of_one) * np.sqrt(variance)
    _scale_into(rest, np.sqrt(kept * variance), loadings)
    return loadings, variance * np.maximum(1 - market**2 - kept * by_asset, SPECIFIC_FLOOR)


# The window is larger than the processor's cache, so each kernel does all that it can in one pass.


@kernel
def _add_squares(x: Floats, unit: Floats, by_bar: Floats) -> None:
    for i in range(len(x)):
        scale = unit[i]
        for t in range(x.shape[1]):
            by_bar[t] += (x[i, t] * scale) ** 2


@kernel
def _standardise(
    x: Floats,
    unit: Floats,
    limits: Floats,
    fast: Floats,
    root_slow: Floats,
    lacking: Floats,
    recent: Floats,
) -> None:
    """Clip each row in its own `unit`, then weight it and scale it so that x xᵀ holds correlations.

    `recent` gets the mean of its clipped squares under the `fast` weights.
    """
    for i in range(len(x)):
        scale, lately, squares = unit[i], 0.0, lacking[i]
        for t in range(x.shape[1]):
            value, limit = x[i, t] * scale, limits[t]
            value = limit if value > limit else value
            value = -limit if value < -limit else value
            x[i, t] = weighted = value * root_slow[t]
            lately, squares = lately + value * value * fast[t], squares + weighted * weighted
        recent[i], scale = lately, 1 / math.sqrt(squares)
        for t in range(x.shape[1]):
            x[i, t] *= scale


@kernel
def _remove_market(
    x: Floats, market: Floats, returns: Floats, by_asset: Floats, by_bar: Floats
) -> float:
    """Sum the squares of what is left, by asset and by bar. Gives the sum of its fourth powers."""
    fourth_powers = 0.0
    for i in range(len(x)):
        loading, squares, fourth = market[i], 0.0, 0.0
        for t in range(x.shape[1]):
            x[i, t] = left = x[i, t] - loading * returns[t]
            by_bar[t] += left * left
            squares, fourth = squares + left * left, fourth + (left * left) ** 2
        by_asset[i], fourth_powers = squares, fourth_powers + fourth
    return fourth_powers


@kernel
def _scale_into(rest: Floats, scales: Floats, loadings: Floats) -> None:
    """Fill all the columns but the first."""
    for i in range(len(rest)):
        scale, row = scales[i], loadings[i, 1:]
        for t in range(rest.shape[1]):
            row[t] = rest[i, t] * scale
