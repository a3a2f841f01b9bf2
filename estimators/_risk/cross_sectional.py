"""A risk model from exposures that are known in advance: one regression across assets for each bar.

The regressions give each factor's returns, and each asset's residuals. Their recent variances and
covariances make the model.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .._linalg.arrays import Floats, Indices
from .._linalg.kernels import allocating_kernel, kernel
from .adaptive import CORRELATION_HALF_LIFE, JUMP_LIMIT, VOLATILITY_HALF_LIFE
from .bar_regression import UNSPANNED, factor_returns, tame

# A regression fits an asset that is alone in its group exactly. It keeps this share of its variance
# as its own, so that no two portfolios seem to hedge each other perfectly.
_LEAST_SPECIFIC = 0.01
# However well the factors' returns seem to explain its residuals, this share of them stays.
_LEAST_UNEXPLAINED = 0.1
# A squared return below this is the rounding of an exact fit.
_NO_RESIDUAL = 1e-24
# On a holiday a few prices may still come, and a regression on those alone is wild. Such a bar has
# under half of the usual assets, and under this many for each factor. The usual count fades slowly.
_ASSETS_A_FACTOR, _COUNT_DECAY = 5, 0.9

# The rows of each asset's sums: its bars and its squared residuals under the weights for
# volatilities, the same under those for correlations, and the last again without clipping.
_FAST_BARS, _FAST, _SLOW_BARS, _SLOW, _RAW, _SUMS = range(6)


class NamedModel(NamedTuple):
    """B and Δ, and each asset's covariance with each named factor. All are for one bar."""

    loadings: Floats
    specific_variance: Floats
    covariances: Floats


class RollingCrossSection:
    """Takes one bar after another, and keeps what a model needs of the last `window` of them.

    That is each bar's factor returns, and decaying sums for each asset, from which a bar is taken
    out again when it leaves the window. So neither step passes over the window's residuals. The
    first factor is the market.
    """

    def __init__(self, bars: int, assets: int, factors: int, window: int, expanding: bool) -> None:
        self.factors, self.stop = np.empty((bars, factors)), 0
        self._length = bars if expanding else min(window, bars)
        half_lives = VOLATILITY_HALF_LIFE, max(CORRELATION_HALF_LIFE, window / 3)
        self._decays = 0.5 ** (1 / np.array(half_lives))
        self._weights = self._decays[:, None] ** np.arange(self._length - 1, -1, -1)
        self._sums, self._products = np.zeros((_SUMS, assets)), np.zeros((factors, assets))
        # For each bar in the window, its residuals as they were and clipped. It is a ring.
        self._residuals = np.empty((self._length, 2, assets))
        self._mean_squares, self._usual_count = np.empty(bars), 0.0

    def add(
        self, exposures: Floats, returns: Floats, among: NDArray[np.bool_], groups: slice
    ) -> None:
        """The factors' returns come from the assets `among`, and every asset gets a residual."""
        bar, sums = self.stop, (self._sums, self._products)
        used, factors = tame(returns, among), self.factors[bar]
        count = int(np.count_nonzero(used))
        self._usual_count = max(_COUNT_DECAY * self._usual_count, count)
        if count < min(self._usual_count / 2, _ASSETS_A_FACTOR * len(factors)):
            factors[:] = np.nan
        else:
            factors[:] = factor_returns(exposures, returns, used.astype(float), groups)
        place, (fast, slow) = self._residuals[bar % self._length], self._decays
        if bar >= self._length:
            last_fast, last_slow = -self._weights[:, 0]
            _count(place, self.factors[bar - self._length], *sums, 1.0, 1.0, last_fast, last_slow)
        self._mean_squares[bar] = _clip_residuals(
            exposures, returns, factors, among, self._sums, slow, place
        )
        _count(place, factors, *sums, fast, slow, 1.0, 1.0)
        self.stop += 1

    def model(self, exposures: Floats, columns: Indices) -> NamedModel:
        """For the assets in `columns`, which have these exposures today.

        Exposures never say all: a stock may follow the market less than its sector and styles
        imply, and an optimizer should know. So the residuals are regressed in turn on the factors'
        returns, and the slopes are added to the loadings.
        """
        bars = min(self.stop, self._length)
        window, (fast, slow) = slice(self.stop - bars, self.stop), self._weights[:, -bars:]
        moves, volatilities, correlations = _factor_moments(self.factors[window], fast, slow)
        # Uncorrelated mixtures: the market, and the principal components of what it leaves. So
        # they do not depend on the order of the factors.
        on_market = correlations[0]
        lengths, directions, _ = lapack.dsyev(correlations - np.outer(on_market, on_market))
        spanned = lengths > UNSPANNED
        mixing = np.eye(len(lengths), 1 + int(spanned.sum()))
        mixing[:, 1:] = directions[:, spanned] / np.sqrt(lengths[spanned])
        mixing[0, 1:] -= on_market @ mixing[:, 1:]
        recent, lasting = volatilities
        root = recent[:, None] * (correlations @ mixing)
        mixing /= np.where(lasting > 0, lasting, np.inf)[:, None]

        spread = slow * self._mean_squares[window]
        noise = spread * slow @ (moves @ mixing) ** 2 / (spread.sum() or 1.0)
        slopes = (self._products.T @ mixing)[columns]
        loadings, market = exposures @ root, recent[0] / (lasting[0] or 1.0)
        specific = _add_slopes(loadings, slopes, noise, self._sums, columns, market)
        return NamedModel(loadings, specific, loadings @ root.T)


@kernel
def _count(
    residuals: Floats,
    factors: Floats,
    sums: Floats,
    products: Floats,
    fast_decay: float,
    slow_decay: float,
    fast: float,
    slow: float,
) -> None:
    """Let the sums decay, and add a bar with these weights. A clipped residual is 0 in a gap."""
    raw, clipped = residuals[0], residuals[1]
    for i in range(len(raw)):
        is_there, square = raw[i] == raw[i], clipped[i] * clipped[i]
        sums[_FAST_BARS, i] = fast_decay * sums[_FAST_BARS, i] + fast * is_there
        sums[_FAST, i] = fast_decay * sums[_FAST, i] + fast * square
        sums[_SLOW_BARS, i] = slow_decay * sums[_SLOW_BARS, i] + slow * is_there
        sums[_SLOW, i] = slow_decay * sums[_SLOW, i] + slow * square
        sums[_RAW, i] = slow_decay * sums[_RAW, i] + (slow * raw[i] * raw[i] if is_there else 0.0)
    for k in range(len(factors)):
        move = slow * factors[k] if factors[k] == factors[k] else 0.0
        for i in range(len(raw)):
            products[k, i] = slow_decay * products[k, i] + move * clipped[i]


@kernel
def _clip_residuals(
    exposures: Floats,
    returns: Floats,
    factors: Floats,
    among: NDArray[np.bool_],
    sums: Floats,
    decay: float,
    out: Floats,
) -> float:
    """Write a bar's residuals, and the same clipped as in `adaptive`.

    Gives their mean square `among` the assets of the regression, which alone set the limit.
    """
    raw, clipped = out[0], out[1]
    count = surprise = total = 0.0
    for i in range(len(returns)):
        fitted = 0.0
        for k in range(len(factors)):
            fitted += exposures[i, k] * factors[k] if factors[k] == factors[k] else 0.0
        raw[i] = error = returns[i] - fitted
        usual = (decay * sums[_RAW, i] + error * error) / (decay * sums[_SLOW_BARS, i] + 1)
        clipped[i] = usual if usual > _NO_RESIDUAL else 0.0  # until the limit is known
        if usual > _NO_RESIDUAL and among[i]:
            count, surprise = count + 1, surprise + error * error / usual
    widening = max(surprise / count, 1.0) if count else 1.0
    for i in range(len(returns)):
        limit = JUMP_LIMIT * np.sqrt(widening * clipped[i])
        clipped[i] = min(max(raw[i], -limit), limit) if limit else 0.0
        total += clipped[i] * clipped[i] * among[i]
    return total / count if count else 0.0


@allocating_kernel
def _factor_moments(factors: Floats, fast: Floats, slow: Floats) -> tuple[Floats, Floats, Floats]:
    """The returns with 0 in their gaps, their recent and lasting volatilities, and correlations.

    A factor that is new has the recent volatility of the bars that it has.
    """
    bars, count = factors.shape
    moves, weighted = np.zeros((bars, count)), np.zeros((bars, count))
    volatilities, seen, total = np.zeros((2, count)), np.zeros(count), slow.sum()
    for t in range(bars):
        for k in range(count):
            move = factors[t, k]
            if not np.isnan(move):
                moves[t, k], weighted[t, k] = move, move * slow[t] / total
                volatilities[0, k] += fast[t] * move * move
                seen[k] += fast[t]
    correlations, inverse = weighted.T @ moves, np.zeros(count)
    for k in range(count):
        is_moving = correlations[k, k] > _NO_RESIDUAL
        volatilities[0, k] = np.sqrt(volatilities[0, k] / seen[k]) if is_moving and seen[k] else 0.0
        volatilities[1, k] = np.sqrt(correlations[k, k]) if is_moving else 0.0
        inverse[k] = 1 / volatilities[1, k] if is_moving else 0.0
    for j in range(count):
        for k in range(count):
            correlations[j, k] *= inverse[j] * inverse[k]
    return moves, volatilities, correlations


@allocating_kernel
def _add_slopes(
    loadings: Floats, slopes: Floats, noise: Floats, sums: Floats, columns: Indices, scale: float
) -> Floats:
    """Add the slopes, times `scale`, and give the specific variances that they leave.

    `slopes` come in as sums of products. A slope's sampling variance is the `noise` of its mixture,
    times the asset's residual variance over its weight of bars. Those on one mixture are kept as
    far as their squares exceed that.
    """
    size, count = slopes.shape
    squares, uncertainty, specific = np.zeros(count), 0.0, np.empty(size)
    for j, i in enumerate(columns):
        share = 1 / sums[_SLOW_BARS, i]
        uncertainty += sums[_SLOW, i] * share * share
        for k in range(count):
            slopes[j, k] *= share
            squares[k] += slopes[j, k] ** 2
    kept = np.zeros(count)
    for k in range(count):
        kept[k] = max(1 - noise[k] * uncertainty / squares[k], 0.0) if squares[k] else 0.0
    for j, i in enumerate(columns):
        explained = common = 0.0
        for k in range(count):
            slope = kept[k] * slopes[j, k]
            loadings[j, k] += scale * slope
            explained, common = explained + slope * slope, common + loadings[j, k] ** 2
        lasting = sums[_SLOW, i] / sums[_SLOW_BARS, i]
        unexplained = max(1 - explained / lasting, _LEAST_UNEXPLAINED) if lasting > 0 else 0.0
        own = unexplained * sums[_FAST, i] / sums[_FAST_BARS, i]
        specific[j] = max(own, _LEAST_SPECIFIC * common)
    return specific
