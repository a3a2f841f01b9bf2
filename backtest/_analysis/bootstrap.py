"""Tests of two return series' Sharpe ratios and volatilities, after Ledoit and Wolf (2008, 2011).

Both differences are smooth functions of four means: of each series, and of its squares. So each
has a standard error by the delta method, taken over blocks of neighbouring periods to allow for
volatility that comes in clusters. The difference over its standard error is not assumed to be
normal. It is set against the same ratio in histories that are rebuilt from random blocks of the
real one, which keep its fat tails and the two series' correlation.
"""

import math
from collections.abc import Callable

import numpy as np

from ...optimizers.internal import Array

# With fewer, there are too few blocks to draw from.
FEWEST_PERIODS = 20
_FEWEST_BLOCKS = 4
_HISTORIES = 4999
_DRAWN_AT_ONCE = 250
# Of the statistics, which are near 1 in size. A smaller error is the ledger's rounding.
_NO_ERROR = 1e-10

# From the mean and the mean square of one series: a statistic, and its slope in each of the two.
Statistic = Callable[[Array, Array], tuple[Array, Array, Array]]


def sharpe_p_value(a: Array, b: Array) -> float:
    """Two-sided, for equal Sharpe ratios. `a` and `b` are returns over cash."""
    return _p_value(_sharpe, a / a.std(), b / b.std())


def volatility_p_value(a: Array, b: Array) -> float:
    """Two-sided, for equal variances."""
    return _p_value(_log_variance, a / a.std(), b / a.std())


def _sharpe(mean: Array, square: Array) -> tuple[Array, Array, Array]:
    variance = square - mean * mean
    cube = variance * np.sqrt(variance)
    return mean * variance / cube, square / cube, -mean / (2 * cube)


def _log_variance(mean: Array, square: Array) -> tuple[Array, Array, Array]:
    variance = square - mean * mean
    return np.log(variance), -2 * mean / variance, 1 / variance


def _p_value(statistic: Statistic, a: Array, b: Array) -> float:
    count, moments = len(a), np.stack([a, a * a, b, b * b])
    found, influence = _difference(statistic, moments)
    if influence.std() < _NO_ERROR:  # one series is a multiple of the other
        return 1.0 if abs(found) < _NO_ERROR else 1 / (_HISTORIES + 1)
    drawn = _number_of_blocks(influence)
    length = round(count / drawn)
    blocks = _block_means(moments, length)
    scatter = _block_means(influence, length).std()
    observed = abs(found) * math.sqrt(count / length / drawn)
    # The seed is fixed, so that a report gives the same figures each time it is made.
    random, as_large = np.random.default_rng(0), 0
    for done in range(0, _HISTORIES, _DRAWN_AT_ONCE):
        starts = random.integers(count, size=(min(_DRAWN_AT_ONCE, _HISTORIES - done), drawn))
        with np.errstate(all="ignore"):
            differences, influences = _difference(statistic, blocks.take(starts, axis=1))
            is_smaller = abs(differences - found) * scatter < observed * influences.std(axis=-1)
        # A history in which a series never moves has no statistic, and counts against the finding.
        as_large += int((~is_smaller).sum())
    return (as_large + 1) / (_HISTORIES + 1)


def _difference(statistic: Statistic, blocks: Array) -> tuple[Array, Array]:
    """The difference, and each block's part in it, to first order. Blocks are the last axis."""
    means = blocks.mean(axis=-1)
    (one, *slopes), (other, *others) = statistic(*means[:2]), statistic(*means[2:])
    gradient = np.array([*slopes, *np.negative(others)])
    return one - other, np.einsum("m...,m...b->...b", gradient, blocks)


def _number_of_blocks(influence: Array) -> int:
    """Many short blocks give the most power, but a block must outlast the series' memory.

    Memory is measured as a variance ratio: 1 for independent periods, and 3 or more where one
    series stays the calmer for months. Ranks keep a single crash from hiding it. The cube and the
    floor were set by simulating GARCH returns, so that about 5% of equal pairs are rejected.
    """
    count, ranks = len(influence), influence.argsort(kind="stable").argsort().astype(float)
    span = round(math.sqrt(count))
    ratio = _block_means(ranks, span).var() * span / ranks.var() * count / (count - span)
    return max(round(2 * span / max(float(ratio), 1.0) ** 3), round(span / 5), _FEWEST_BLOCKS)


def _block_means(values: Array, length: int) -> Array:
    """Of the block that starts at each period. The last blocks wrap round to the start."""
    sums = np.cumsum(np.concatenate([values, values[..., :length]], axis=-1), axis=-1)
    return np.asarray((sums[..., length:] - sums[..., :-length]) / length)
