"""The set lower ≤ x ≤ upper, Σx = 1."""

import numpy as np
from numba import njit

from .arrays import Array
from .rounding import roundings

# Σx is 1 once it is this close: no float lies much closer.
_SUM_ERROR = roundings(2)


@njit(cache=True, nogil=True, error_model="numpy")
def project(z: Array, scale: Array, lower: Array, upper: Array) -> tuple[Array, float]:
    """x = clip(z + λ scale) with Σx = 1, and λ, by bracketed Newton.

    It is the nearest point of the set in the norm Σ (xᵢ - zᵢ)² / scaleᵢ. The bounds are finite.

    Σx rises with λ, in straight pieces. Newton's step is exact on the right piece, and is replaced
    by halving whenever it leaves the interval known to hold λ. The sum is compensated: `lost`
    gathers what each addition rounds away, so its error does not grow with the number of assets.
    """
    low, high, shift = np.inf, -np.inf, 0.0
    for i in range(len(z)):
        low = min(low, (lower[i] - z[i]) / scale[i])
        high = max(high, (upper[i] - z[i]) / scale[i])
    x = np.empty(len(z))
    for _ in range(300):
        excess, slope, lost = -1.0, 0.0, 0.0
        for i in range(len(z)):
            value = z[i] + shift * scale[i]
            x[i] = min(max(value, lower[i]), upper[i])
            slope += scale[i] * (lower[i] < value < upper[i])
            total = excess + x[i]
            lost += x[i] - (total - excess)
            excess = total
        excess += lost
        if excess > 0.0:
            high = shift
        else:
            low = shift
        following = shift - excess / slope
        if not low < following < high:
            following = (low + high) / 2
        if abs(excess) < _SUM_ERROR or not low < following < high:
            break
        shift = following
    return x, shift


def scaled_into(shares: Array, lower: Array, upper: Array) -> Array:
    """Weights in proportion to the positive `shares`, except for those that a bound holds."""
    x = shares / shares.sum()
    return project(x, x, lower, upper)[0]


@njit(cache=True, nogil=True)
def most_violating_pair(
    gradient: Array, x: Array, lower: Array, upper: Array
) -> tuple[int, int, float]:
    """The largest gradient that can fall, the smallest that can rise, and their difference.

    x is stationary when the difference is 0.
    """
    fall = rise = 0
    largest, smallest = -np.inf, np.inf
    for i in range(len(x)):
        if gradient[i] > largest and x[i] > lower[i]:
            fall, largest = i, gradient[i]
        if gradient[i] < smallest and x[i] < upper[i]:
            rise, smallest = i, gradient[i]
    return fall, rise, max(largest - smallest, 0.0)


@njit(cache=True, nogil=True)
def transfer(x: Array, fall: int, rise: int, t: float, lower: Array, upper: Array) -> None:
    """Move t from one weight to the other, landing exactly on a bound that is reached."""
    x[fall] = lower[fall] if t >= x[fall] - lower[fall] else max(x[fall] - t, lower[fall])
    x[rise] = upper[rise] if t >= upper[rise] - x[rise] else min(x[rise] + t, upper[rise])
