"""Which of each complementary pair is fixed, and the basic solution that follows from it."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .._labels import Array, Positions
from ._block import Factors, Updates, apply_inverse
from ._system import System, multiply

# A parked variable is held where it stands, off its bounds, until its gradient asks it to move.
AT_LOWER, BETWEEN, AT_UPPER, PARKED = -1, 0, 1, 2
ROUNDING = 2e-15


class Basis(NamedTuple):
    """For an index `inside` the block, wⱼ is fixed at `level` and zⱼ moves; outside, the reverse.

    The one that moves must stay from `floor` to `ceiling`. At the parameter μ, each of the three
    is displaced by μ times its shift. `pardon` is a violation that is known to be rounding.
    """

    side: Positions
    inside: NDArray[np.bool_]
    level: Array
    floor: Array
    ceiling: Array
    level_shift: Array
    floor_shift: Array
    ceiling_shift: Array
    pardon: Array


@njit(cache=True, nogil=True)
def place(system: System, basis: Basis, j: int, side: int) -> None:
    """Put index j at a limit, or between its limits. A parked variable keeps its level."""
    variable = j < len(system.c)
    lower, upper = system.lower[j], system.upper[j]
    neutral = -system.c[j] if variable else 0.0
    basis.side[j], basis.inside[j] = side, variable == (side == BETWEEN)
    if side == BETWEEN:
        level, floor, ceiling = neutral, lower, upper
    elif side == PARKED:
        level, floor, ceiling = basis.level[j], neutral, neutral
    else:
        level, rises = lower if side == AT_LOWER else upper, variable == (side == AT_LOWER)
        floor = neutral if rises and lower < upper else -np.inf
        ceiling = neutral if not rises and lower < upper else np.inf
    basis.level[j], basis.floor[j], basis.ceiling[j] = level, floor, ceiling


@njit(cache=True, nogil=True)
def place_all(system: System, basis: Basis) -> None:
    for j in range(len(basis.side)):
        place(system, basis, j, basis.side[j])


@njit(cache=True, nogil=True)
def exchange(system: System, basis: Basis, j: int, toward: int, shift: float) -> None:
    """Fix the quantity of index j at the limit it has reached, and let its complement move."""
    side, former = basis.side[j], basis.level_shift[j]
    place(system, basis, j, toward if side == BETWEEN else BETWEEN)
    basis.level_shift[j], basis.pardon[j] = shift, 0.0
    basis.floor_shift[j] = former if side in (BETWEEN, AT_LOWER) else 0.0
    basis.ceiling_shift[j] = former if side in (BETWEEN, AT_UPPER) else 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def settle(
    system: System,
    factors: Factors,
    updates: Updates,
    inside: NDArray[np.bool_],
    fixed: Array,
    point: Array,
) -> float:
    """Refine point = (z, Kz) until z = `fixed` outside the block and Kz = `fixed` inside it.

    Returns the residual that remains, relative to z.
    """
    z, w = point[0], point[1]
    residual, step = np.empty(len(z)), np.empty(len(z))
    for j in range(len(z)):
        z[j] = z[j] if inside[j] else fixed[j]
    error = np.inf
    for attempt in range(5):
        multiply(system, z, w)
        worst, size = 0.0, 1e-300
        for j in range(len(z)):
            residual[j] = fixed[j] - w[j] if inside[j] else 0.0
            worst = max(worst, abs(residual[j]))
            size = max(size, abs(z[j]), abs(fixed[j]))
        slow, error = worst / size > 0.25 * error, worst / size
        if error < (ROUNDING if attempt else 0.1 * ROUNDING) or attempt == 4:
            break
        if slow and attempt > 1:
            break
        apply_inverse(factors, updates, residual, step)
        for j in range(len(z)):
            z[j] += step[j] if inside[j] else 0.0
    return error


@njit(cache=True, nogil=True)
def sizes(system: System, side: Positions, point: Array) -> tuple[float, float]:
    """The magnitudes that rounding is relative to: of x and Ax, then of y and Px."""
    n, diagonal = len(system.c), system.diagonal
    primal = dual = 0.0
    for j in range(n):
        primal = max(primal, abs(point[0, j]))
        dual = max(dual, diagonal[j] * abs(point[0, j]))
    for j in range(n, len(side)):
        primal = max(primal, abs(point[1, j]))
        dual = max(dual, abs(point[0, j]))
    return primal, dual
