"""Long gaps, filled so that an asset keeps its correlations with the assets most like it.

A fill from the market alone has nothing else in common with any asset. A bond that lacks 80% of the
window would lose 80% of its correlation with another bond. So, after Stambaugh (1997), such assets
are taken from the longest history to the shortest, and each is regressed on those before it, its
guides: on their mean return, and on any of them that explains more than chance could.

Two assets that lack the same bars also have residuals in common, which no fitted value holds. So if
several have long gaps, each one's own residuals are played back into them. Assets with the same
gaps then replay the same bars, and an asset with a shorter history inherits its guides' residuals.
"""

import math

import numpy as np

from .._linalg.arrays import Flags, Floats, Indices
from .._linalg.kernels import allocating_kernel, kernel

# Gaps are long if they exceed this share of the window, or this many bars in a row. Holidays do
# neither, so a panel of several markets is spared a search through all pairs of its assets.
_LONG_SHARE, _LONG_RUN = 0.05, 5
# One pass over the window picks this many guides, and only they are tried in the regression.
_SHORTLIST = 6
# Among many guides, that pass would slow a daily backtest by a twentieth. So for an asset that has
# most of the window it reads only the latest bars, which are enough to show a close peer.
_MANY_GUIDES, _MOSTLY_KNOWN, _GLANCE_BARS = 64, 0.75, 32
# A peer's likelihood-ratio statistic must exceed this, plus 2 ln(guides) for having been picked
# among them. An unrelated asset then gets a peer in fewer than one window in 200.
_EVIDENCE = 8.0
# A series is taken to be flat, or explained in full, once this share of its squares is left. That
# is 1e-6 of its size, and far above the rounding errors of the sums.
_NOTHING_LEFT = 1e-12


@kernel
def has_long_gaps(observed: Flags, bars: int, start: int) -> bool:
    """`observed` is in the ring's order, in which the window begins at `start % bars`."""
    missing = run = 0
    slot = start % bars
    for _ in range(bars):
        run = 0 if observed[slot] else run + 1
        missing += run > 0
        if run > _LONG_RUN:
            return True
        slot = slot + 1 if slot + 1 < bars else 0
    return missing > _LONG_SHARE * bars


@allocating_kernel
def fill_from_guides(
    asset: int,
    values: Floats,
    observed: Flags,
    guides: Indices,
    market: Floats,
    residuals: Floats,
    start: int,
) -> float:
    """Put fitted values in the asset's gaps, and return the sum of squares that they lack.

    The regression is by Gram-Schmidt over the observed bars. Every step is applied to the gaps too,
    where the asset starts at 0, so what is left there in the end is its fitted value, negated.
    `residuals` is set to what is left.
    """
    bars = len(market)
    known = np.empty(bars)
    for t in range(bars):
        known[t] = observed[t]
        residuals[t] = values[asset, t] if observed[t] else 0.0
    seen = _product(known, known, known)
    terms = np.ones((2 + _SHORTLIST, bars))  # the constant, the market and the peers
    sizes = np.zeros(len(terms))
    _remove(terms[0], residuals, known)
    own_size = _product(residuals, residuals, known)
    _take_term(market, terms, 1, sizes, known)
    degrees = seen - 1
    if seen > 2 and _product(terms[1], terms[1], known) > _NOTHING_LEFT * sizes[1]:
        _remove(terms[1], residuals, known)
        degrees -= 1
    else:
        terms[1] = 0.0

    shortlist = _most_alike(values, guides, residuals, known, start)
    for place in range(len(shortlist)):
        _take_term(values[shortlist[place]], terms, 2 + place, sizes, known)
        _remove(terms[1], terms[2 + place], known)
    needed = _EVIDENCE + 2 * math.log(len(guides))
    left = _product(residuals, residuals, known)
    while degrees > 1 and left > _NOTHING_LEFT * own_size:
        best, most = 0, -left * math.expm1(-needed / (degrees - 1))
        for k in range(2, len(terms)):
            squares = _product(terms[k], terms[k], known)
            if sizes[k] and squares > _NOTHING_LEFT * sizes[k]:
                explained = _product(terms[k], residuals, known) ** 2 / squares
                if explained > most:
                    best, most = k, explained
        if not best:
            break
        _remove(terms[best], residuals, known)
        sizes[best], degrees, left = 0.0, degrees - 1, _product(residuals, residuals, known)
        for k in range(2, len(terms)):
            if sizes[k]:
                _remove(terms[best], terms[k], known)

    for t in range(bars):
        if not observed[t]:
            values[asset, t] = -residuals[t]
    return (bars - seen) * left / degrees


@allocating_kernel
def replay_residuals(
    returns: Floats, observed: Flags, residuals: Floats, start: int, lacking: float
) -> float:
    """Add residuals to the gaps, scaled to the squares that these lack. Return what is still short.

    The latest gap gets the earliest residual, and so on. That mirrors a late listing at its first
    bar, so the pairs of bars stay the same when the window moves.
    """
    bars = len(residuals)
    replayed, squares, source = np.zeros(bars), 0.0, start % bars
    for age in range(bars):
        slot = (start + bars - 1 - age) % bars
        if not observed[slot]:
            while not observed[source]:
                source = (source + 1) % bars
            replayed[slot] = residuals[source]
            squares += residuals[source] * residuals[source]
            source = (source + 1) % bars
    if not squares > _NOTHING_LEFT * lacking:
        return lacking
    scale = math.sqrt(lacking / squares)
    for t in range(bars):
        returns[t] += scale * replayed[t]
    return 0.0


@allocating_kernel
def _most_alike(
    values: Floats, guides: Indices, residuals: Floats, known: Floats, start: int
) -> Indices:
    """The guides most correlated with the residuals, over the known bars or the latest of them."""
    bars = count = len(known)
    if len(guides) > _MANY_GUIDES and _product(known, known, known) > _MOSTLY_KNOWN * bars:
        count = seen = 0
        while count < bars and seen < _GLANCE_BARS:
            count += 1
            seen += int(known[(start + bars - count) % bars])
    first = (start + bars - count) % bars
    used, target = np.zeros(bars), residuals.copy()
    for t in range(first, first + count):
        used[t % bars] = known[t % bars]
    _remove(used, target, used)
    chosen, scores = np.zeros(_SHORTLIST + 1, np.int64), np.zeros(_SHORTLIST + 1)
    return chosen[: _rank(values, guides, target, used, first, count, chosen, scores)]


@kernel
def _rank(
    values: Floats,
    guides: Indices,
    target: Floats,
    used: Floats,
    first: int,
    count: int,
    chosen: Indices,
    scores: Floats,
) -> int:
    """List and count the best guides. The `used` bars lie in the `count` slots from `first` on."""
    bars, seen, listed = len(used), _product(used, used, used), 0
    # Unsigned positions need no check for a negative index, which would prevent SIMD.
    stop, wrapped = np.uint64(min(first + count, bars)), np.uint64(max(first + count - bars, 0))
    for guide in guides:
        returns = values[guide]
        product = sums = squares = 0.0
        for begin, end in ((np.uint64(first), stop), (np.uint64(0), wrapped)):
            for t in range(begin, end):
                value = returns[t] * used[t]
                product += value * target[t]
                sums += value
                squares += value * value
        spread = squares - sums * sums / seen
        if spread > _NOTHING_LEFT * squares and product**2 > scores[_SHORTLIST - 1] * spread:
            score, place = product**2 / spread, listed
            while place and scores[place - 1] < score:
                chosen[place], scores[place] = chosen[place - 1], scores[place - 1]
                place -= 1
            chosen[place], scores[place], listed = guide, score, min(listed + 1, _SHORTLIST)
    return listed


@kernel
def _take_term(series: Floats, terms: Floats, row: int, sizes: Floats, known: Floats) -> None:
    """Copy a series into a row of `terms`, note its size, and centre it."""
    for t in range(len(known)):
        terms[row, t] = series[t]
    sizes[row] = _product(terms[row], terms[row], known)
    _remove(terms[0], terms[row], known)


@kernel
def _remove(term: Floats, series: Floats, known: Floats) -> None:
    """Subtract, on all bars, the multiple of `term` that fits `series` best on the known ones."""
    squares = _product(term, term, known)
    if squares > 0:
        slope = _product(term, series, known) / squares
        for t in range(len(known)):
            series[t] -= slope * term[t]


@kernel
def _product(a: Floats, b: Floats, known: Floats) -> float:
    total = 0.0
    for t in range(len(known)):
        total += a[t] * b[t] * known[t]
    return total
