"""How much of the best variant's record is luck. One variant's returns are held at a time."""

import itertools
import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from ...optimizers.internal import Array, Positions

BLOCKS = 16


def moments(values: Array, starts: Positions) -> Array:
    """The count, sum and sum of squares of each stretch that begins at one of `starts`."""
    powers = np.stack([np.ones(len(values)), values, values * values])
    return np.asarray(np.add.reduceat(powers, starts, axis=1))


def block_moments(excess: Array) -> Array:
    """Of equal blocks. The few returns that are left over at the end are not used."""
    length = len(excess) // BLOCKS
    return moments(excess[: length * BLOCKS], np.arange(BLOCKS) * length)


def sharpe(count: Array, total: Array, squares: Array) -> Array:
    """For one period; -∞ where the returns do not vary, so that such a variant is never chosen."""
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (squares - total * total / count) / (count - 1)
        varies = variance > 1e-14 * squares / count
        return np.where(varies, total / count / np.sqrt(variance), -np.inf)


def expected_best_sharpe(sharpes: Array) -> float:
    """What the best of as many independent trials, with this spread and no skill, would show."""
    count, quantile = len(sharpes), NormalDist().inv_cdf
    if count < 2:
        return 0.0
    gumbel_mean = (1 - np.euler_gamma) * quantile(1 - 1 / count)
    gumbel_mean += np.euler_gamma * quantile(1 - 1 / (count * math.e))
    return float(sharpes.std(ddof=1) * gumbel_mean)


def deflated_sharpe(best: Array, sharpes: Array) -> float:
    """The confidence that the best variant's true Sharpe ratio is above `expected_best_sharpe`.

    Bailey and López de Prado (2014). `best` holds excess returns; all ratios are for one period.
    """
    if len(best) < 4:
        return math.nan
    ratio, series = best.mean() / best.std(ddof=1), pd.Series(best)
    variance = (1 - series.skew() * ratio + (series.kurt() + 2) / 4 * ratio**2) / (len(best) - 1)
    if not variance > 0:
        return math.nan
    return NormalDist().cdf((ratio - expected_best_sharpe(sharpes)) / math.sqrt(variance))


def overfitting_probability(blocks: Array) -> float:
    """How often the best variant on half of the blocks is below the median on the rest.

    Bailey, Borwein, López de Prado and Zhu (2017). `blocks` stacks `block_moments` by variant.
    To be the median counts as half, or else pure noise would give 2/3 for three variants.
    """
    variants = len(blocks)
    halves = np.array(list(itertools.combinations(range(BLOCKS), BLOCKS // 2)))
    chosen = np.zeros((len(halves), BLOCKS))
    np.put_along_axis(chosen, halves, 1.0, axis=1)
    sums, poor = blocks.transpose(1, 2, 0), 0.0
    for some in np.array_split(chosen, min(len(chosen), 1 + len(chosen) * variants // 100_000)):
        inside, outside = sharpe(*(some @ sums)), sharpe(*((1 - some) @ sums))
        winner = np.take_along_axis(outside, inside.argmax(axis=1)[:, None], axis=1)
        # Variants whose returns are the same tie, whatever the order of the sums did to them.
        tied = np.isclose(outside, winner, rtol=1e-11, atol=0)
        rank = ((outside < winner) & ~tied).sum(axis=1) + (tied.sum(axis=1) + 1) / 2
        poor += float(np.heaviside((variants + 1) / 2 - rank, 0.5).sum())
    return poor / len(chosen)


def past_sharpes(years: Array) -> Array:
    """By variant, and for each year but the first: the Sharpe ratio over all earlier years.

    `years` stacks each variant's `moments` by year.
    """
    return sharpe(*np.cumsum(years, axis=2)[:, :, :-1].transpose(1, 0, 2))
