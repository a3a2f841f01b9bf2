"""Missing returns, filled so that a gap makes an asset look neither safe nor unlike the others.

As in the risk models, the asset is regressed on the mean return of the others and, if its gaps are
long, on a close peer too. A covariance can have the residual variance added back, but a scenario
needs a residual. So each gap borrows one of the asset's own. The last gap takes the first, and so
on, which keeps the pairs of a new listing together as a window moves.
"""

import math

import numpy as np
from numba import njit

from .._linalg.arrays import Array, Positions
from .._linalg.short_vectors import inner

# Gaps are long if they exceed this share of the bars, or this many in a row. Holidays do neither.
_LONG_SHARE, _LONG_RUN = 0.05, 5
# A peer's likelihood-ratio statistic must exceed this, plus 2 ln(assets) for being the best.
_EVIDENCE = 8.0
# A series is flat, or explained in full, once this share of its squares is left.
_NOTHING_LEFT = 1e-12


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def tally(returns: Array) -> tuple[Array, Array, Array]:
    """Each bar's sum and number of returns, and each asset's number of gaps."""
    bars, size = returns.shape
    totals, counts, gaps = np.empty(bars), np.empty(bars), np.zeros(size)
    for t in range(bars):
        total = count = 0.0
        for i in range(size):
            missing = np.isnan(returns[t, i])
            total += 0.0 if missing else returns[t, i]
            count += 0.0 if missing else 1.0
            gaps[i] += 1.0 if missing else 0.0
        totals[t], counts[t] = total, count
    return totals, counts, gaps


@njit(cache=True, nogil=True)
def fill(returns: Array, totals: Array, counts: Array, gappy: Positions) -> None:
    """Fill the columns `gappy` in that order, so that each may be the peer of a later one."""
    bars = len(returns)
    for i in gappy:
        known, own, market = np.empty(bars), np.empty(bars), np.empty(bars)
        run = longest = 0
        for t in range(bars):
            seen = not np.isnan(returns[t, i])
            known[t], own[t], run = seen, returns[t, i] if seen else 0.0, 0 if seen else run + 1
            market[t] = (totals[t] - own[t]) / (counts[t] - seen) if counts[t] > seen else np.nan
            longest = max(longest, run)
        count, residual = inner(known, known), own.copy()
        _centre(residual, known)
        # Two points always lie on a line.
        if _centre(market, known) > 2:
            _remove(market, residual, known)
        if count > 3 and (longest > _LONG_RUN or count < (1 - _LONG_SHARE) * bars):
            peer = _peer(returns, market, residual, known)
            _remove(peer, residual, known)
        # In a gap the asset started at 0, so what is left there is its fitted value, negated.
        source = 0
        for t in range(bars - 1, -1, -1):
            if not known[t]:
                while not known[source]:
                    source = (source + 1) % bars
                returns[t, i], source = residual[source] - residual[t], (source + 1) % bars


@njit(cache=True, nogil=True)
def _centre(series: Array, known: Array) -> int:
    """Measure it from its mean on the known bars, and count those. NaN and flat ones become 0."""
    count, total, size = 0, 0.0, 0.0
    for t in range(len(series)):
        if known[t] and not np.isnan(series[t]):
            count, total, size = count + 1, total + series[t], size + series[t] ** 2
    for t in range(len(series)):
        series[t] = 0.0 if np.isnan(series[t]) else series[t] - total / max(count, 1)
    return count if _product(series, series, known) > _NOTHING_LEFT * size else 0


@njit(cache=True, nogil=True)
def _product(a: Array, b: Array, known: Array) -> float:
    total = 0.0
    for t in range(len(known)):
        total += a[t] * b[t] * known[t]
    return total


@njit(cache=True, nogil=True)
def _remove(term: Array, series: Array, known: Array) -> None:
    """Subtract, on all bars, the multiple of `term` that fits `series` best on the known ones."""
    squares = _product(term, term, known)
    if squares > 0:
        slope = _product(term, series, known) / squares
        for t in range(len(known)):
            series[t] -= slope * term[t]


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _peer(returns: Array, market: Array, residual: Array, known: Array) -> Array:
    """What the market leaves of the asset that explains most of `residual`; zeros if none does.

    An asset that still has a gap gets sums of NaN, and so is passed over.
    """
    bars, size = returns.shape
    sums, squares = np.zeros(size), np.zeros(size)
    by_market, by_residual = np.zeros(size), np.zeros(size)
    for t in range(bars):
        weight, m, e = known[t], known[t] * market[t], known[t] * residual[t]
        for j in range(size):
            value = returns[t, j]
            sums[j] += weight * value
            squares[j] += weight * value * value
            by_market[j] += m * value
            by_residual[j] += e * value
    count, of_market = inner(known, known), _product(market, market, known)
    needed = _EVIDENCE + 2 * math.log(size)
    best, most = -1, -_product(residual, residual, known) * math.expm1(-needed / (count - 3))
    for j in range(size):
        left = squares[j] - sums[j] ** 2 / count - by_market[j] ** 2 / of_market
        if left > _NOTHING_LEFT * squares[j] and by_residual[j] ** 2 > most * left:
            best, most = j, by_residual[j] ** 2 / left
    peer = np.zeros(bars)
    for t in range(bars if best >= 0 else 0):
        peer[t] = returns[t, best]
    _centre(peer, known)
    _remove(market, peer, known)
    return peer
