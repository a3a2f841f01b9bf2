"""Which of each complementary pair is fixed, and the basic solution that follows from it.

Each bound or row is paired with its multiplier. At an optimum, either the limit binds and the
multiplier may move, or the multiplier is zero and the value may move. A basis makes that choice for
every pair, which leaves a linear system to solve.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._linalg.arrays import Array, Positions
from ..._linalg.rounding import TINY
from .block import Factors, Updates, apply_inverse
from .system import System, as_bits, from_bits, kernel, multiply, summing

# Where x is zero, it holds only rounding from y. So its size counts as at least this share of y's,
_PRIMAL_FLOOR = 1e-3
# and y's size as at least this share of x's.
_DUAL_FLOOR = 1e-6

# A parked variable is held where it stands, off its bounds, until its gradient asks it to move.
AT_LOWER, BETWEEN, AT_UPPER, PARKED = -1, 0, 1, 2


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

    @classmethod
    def unplaced(cls, side: Positions) -> "Basis":
        """A basis with these sides, whose other fields `place_all` is to fill in."""
        zeros = {
            name: np.zeros(len(side)) for name in cls._fields if name not in ("side", "inside")
        }
        return cls(side=side, inside=np.zeros(len(side), dtype=bool), **zeros)


@kernel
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


@kernel
def place_all(system: System, basis: Basis) -> None:
    for j in range(len(basis.side)):
        place(system, basis, j, basis.side[j])


@kernel
def exchange(system: System, basis: Basis, j: int, toward: int, shift: float) -> None:
    """Fix the quantity of index j at the limit it has reached, and let its complement move."""
    side, former = basis.side[j], basis.level_shift[j]
    place(system, basis, j, toward if side == BETWEEN else BETWEEN)
    basis.level_shift[j], basis.pardon[j] = shift, 0.0
    basis.floor_shift[j] = former if side in (BETWEEN, AT_LOWER) else 0.0
    basis.ceiling_shift[j] = former if side in (BETWEEN, AT_UPPER) else 0.0


@summing
def settle(
    system: System,
    factors: Factors,
    updates: Updates,
    inside: NDArray[np.bool_],
    fixed: Array,
    point: Array,
    target: float,
) -> float:
    """Refine point = (z, Kz) until z = `fixed` outside the block and Kz = `fixed` inside it.

    Returns the residual relative to z, once it is at `target` or has stopped falling.

    Each round measures the error with K itself, and corrects it with the stored inverse. So the
    inverse need only be roughly right, and its rounding does not build up from pivot to pivot.
    """
    z, w, count = point[0], point[1], len(fixed)
    residual, step = updates.scratch[0, :count], updates.scratch[1, :count]
    given = held = 0
    for j in range(count):
        current, level = z[j], fixed[j]
        z[j] = current = current if inside[j] else level
        given, held = given | as_bits(level), held | as_bits(current)
    error = np.inf
    for attempt in range(5):
        if attempt == 0 and not (given and held):
            for j in range(count):
                z[j] = w[j] = 0.0
        else:
            multiply(system, z, w, step)
        squares, size = 0.0, TINY
        for j in range(count):
            difference = fixed[j] - w[j]
            residual[j] = left = difference if inside[j] else 0.0
            squares += left * left
            size += z[j] * z[j] + fixed[j] * fixed[j]
        before, error = error, np.sqrt(squares / size)
        if error <= target or attempt == 4 or (attempt > 1 and error > before / 4):
            break
        apply_inverse(factors, updates, residual, step)
        for j in range(count):
            change = step[j]
            z[j] += change if inside[j] else 0.0
    return error


@kernel
def sizes(system: System, point: Array) -> tuple[float, float]:
    """The magnitudes that rounding is relative to: of x and Ax, then of y and Px."""
    deviation, z, w = system.deviation, point[0], point[1]
    primal = dual = 0
    for j in range(len(deviation)):
        primal = max(primal, as_bits(z[j]))
        dual = max(dual, as_bits(z[j] * deviation[j] * deviation[j]))
    for j in range(len(deviation), len(z)):
        primal, dual = max(primal, as_bits(w[j])), max(dual, as_bits(z[j]))
    x, y = from_bits(primal), from_bits(dual)
    return max(x, _PRIMAL_FLOOR * min(y, system.least_limit)), max(y, _DUAL_FLOOR * x)
