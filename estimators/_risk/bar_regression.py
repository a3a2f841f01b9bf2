"""One bar's returns, regressed across the assets on exposures that were known before it."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .._linalg.arrays import Floats
from .._linalg.kernels import allocating_kernel, kernel
from .adaptive import JUMP_LIMIT

# With every factor at length 1, a mixture of them is nothing if its squared length is below this.
# Rounding leaves about 1e-15.
UNSPANNED = 1e-11
# Scores that differ by this share of their size differ only by rounding.
_SAME_SCORE = 1e-13
# Scores are clipped again while that leaves less than this share of their deviation.
_STILL_SHRINKING, _MOST_CLIPS = 0.8, 12
# A wild return is beyond this, as a missed split is, and beyond this multiple of its bar's median.
_WILD_RETURN, _WILD_MULTIPLE = 0.4, 10.0


@allocating_kernel
def tame(returns: Floats, among: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The assets `among` whose returns may enter a regression.

    One bad print or takeover would otherwise move every factor, and with them every asset's risk.
    """
    sizes = np.abs(returns)
    used: NDArray[np.bool_] = among & (sizes == sizes)
    if (used & (sizes > _WILD_RETURN)).any():
        used &= sizes <= max(_WILD_RETURN, _WILD_MULTIPLE * np.median(sizes[used]))
    return used


@allocating_kernel
def standardised(scores: Floats, among: NDArray[np.bool_]) -> Floats:
    """Each row with a mean of 0 and a deviation of 1 `among` some assets, and 0 for no score.

    Outliers are first pulled in to three deviations, so that no one asset drives a factor.
    """
    result = np.zeros(scores.shape)
    for k in range(len(scores)):
        values = scores[k].copy()
        middle, deviation = _mean_and_deviation(values, among)
        for _ in range(_MOST_CLIPS):
            before = deviation
            for i in range(len(values)):
                if abs(values[i] - middle) > JUMP_LIMIT * deviation:
                    values[i] = middle + np.sign(values[i] - middle) * JUMP_LIMIT * deviation
            middle, deviation = _mean_and_deviation(values, among)
            if not deviation < _STILL_SHRINKING * before:
                break
        for i in range(len(values)):
            if deviation > _SAME_SCORE * abs(middle) and values[i] == values[i]:
                result[k, i] = (values[i] - middle) / deviation
    return result


@kernel
def _mean_and_deviation(values: Floats, among: NDArray[np.bool_]) -> tuple[float, float]:
    count = total = squares = 0.0
    for i in range(len(values)):
        counts = among[i] & (values[i] == values[i])
        count, total = count + counts, total + (values[i] if counts else 0.0)
    for i in range(len(values)):
        squares += (values[i] - total / count) ** 2 if among[i] & (values[i] == values[i]) else 0.0
    return total / count, np.sqrt(squares / count)


def factor_returns(exposures: Floats, returns: Floats, weights: Floats, groups: slice) -> Floats:
    """The f that makes Σ wᵢ (rᵢ - xᵢᵀf)² least. A missing return must have a w of 0.

    The returns of the factors in `groups`, weighted by their total exposures, sum to 0. Where
    several f fit as well, it is the shortest. A factor that no asset has gets NaN.
    """
    products, moments, basis = _normal_equations(
        exposures, returns, weights, groups.start or 0, groups.stop
    )
    lengths, directions, _ = lapack.dsyev(products)
    return _shortest_solution(lengths, np.ascontiguousarray(directions), moments, basis)


@allocating_kernel
def _normal_equations(
    exposures: Floats, returns: Floats, weights: Floats, first: int, stop: int
) -> tuple[Floats, Floats, Floats]:
    """Those for g, where f = basis @ g meets the groups' condition. An absent factor gets NaN."""
    size, count = exposures.shape
    weighted, known, totals = np.empty((size, count)), np.zeros(size), np.zeros(count)
    for i in range(size):
        known[i] = returns[i] if weights[i] > 0 else 0.0
        for k in range(count):
            weighted[i, k] = weights[i] * exposures[i, k]
            totals[k] += weighted[i, k]
    products = weighted.T @ exposures
    # In these units every factor has length 1, so that none is lost for being small.
    units, normal = np.zeros(count), np.zeros(count)
    for k in range(count):
        units[k] = products[k, k] ** -0.5 if products[k, k] > 0 else 0.0
        normal[k] = totals[k] * units[k] if first <= k < stop else 0.0
    basis, length = np.empty((count, count)), normal @ normal
    for j in range(count):
        for k in range(count):
            basis[j, k] = units[j] * (
                (j == k) - (normal[j] * normal[k] / length if length else 0.0)
            )
    products, moments = basis.T @ products @ basis, known @ weighted @ basis
    for k in range(count):
        if units[k] == 0:
            basis[k, 0] = np.nan
    return products, moments, basis


@allocating_kernel
def _shortest_solution(
    lengths: Floats, directions: Floats, moments: Floats, basis: Floats
) -> Floats:
    steps, solution = moments @ directions, np.zeros(len(basis))
    for k in range(len(steps)):
        steps[k] = steps[k] / lengths[k] if lengths[k] > UNSPANNED else 0.0
    mixed = directions @ steps
    for j in range(len(basis)):
        for k in range(len(basis)):
            solution[j] += basis[j, k] * mixed[k]
    return solution
