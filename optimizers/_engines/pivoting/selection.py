"""Which index enters the basis, and which one leaves with it in a double pivot."""

from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array, Positions
from ..._linalg.rounding import roundings
from .basis import BETWEEN, Basis, sizes
from .system import NO_INDEX, NO_MATRIX, System, as_bits, from_bits, kernel

# A limit is violated if it is missed by more than this share of the `sizes` of the point.
TOLERANCE = 1e-12
# An entry below this share of the largest in its column may be rounding, and is never a pivot.
LEAST_PIVOT = 1e-10
# The edge rule passes over a limit that the edge nears at less than this share of its pace to j,
# since that would be a small pivot.
_LEAST_PACE = 0.01
# Room below TOLERANCE counts as none where ties must be seen, and elsewhere this share of it.
_CLOSE_TIE = 1e-3
# The error that the rest of the path adds, as a share of the distance still to go.
_PATH_ROUNDING = roundings(50)
# The share of TOLERANCE by which the ratio test may overstep a limit to get a larger pivot.
_HARRIS_SHARE = 0.1

# The first three choose among violated limits. The others choose the limit that μ reaches first,
# as it falls to zero or without end.
DEVIATION, EDGE, INDEX, TO_ZERO, ENDLESS = range(5)
PIVOTS, STALLS, CORNERS, RULE, LIMIT, MARK = range(6)

# This many pivots in a row that leave μ where it is bring in the smallest-index rule.
PATIENCE = 50


class Path(NamedTuple):
    """(z, Kz) at μ = `mu[0]`, its `rate` as μ falls, and the last two columns of the table.

    `weights` turn violations into what the rule compares. Under ENDLESS, each segment adds a row to
    `corners`: x at its end, y and μ at both ends, and the count of pivots.
    """

    mu: Array
    point: Array
    rate: Array
    columns: Array
    weights: Array
    scratch: Array
    counts: Positions
    corners: Array = NO_MATRIX


class Reached(NamedTuple):
    """Index j meets its limit on side `toward` once μ has fallen by `fall`, moving at `speed`."""

    j: int
    toward: int
    fall: float
    speed: float


@kernel
def violation(basis: Basis, point: Array, j: int) -> tuple[float, int]:
    """How far index j is beyond its limits, and on which side."""
    value = point[0 if basis.inside[j] else 1, j]
    below, above = basis.floor[j] - value, value - basis.ceiling[j]
    return (below, -1) if below > above else (above, 1)


@kernel
def most_violated(system: System, basis: Basis, path: Path) -> int:
    """The paper's rule. Constraints go before multipliers, which keeps the block small."""
    side, inside, floor, ceiling = basis.side, basis.inside, basis.floor, basis.ceiling
    pardon = basis.pardon
    z, w, excess, weights = path.point[0], path.point[1], path.scratch[0], path.weights
    primal, dual = sizes(system, path.point)
    worst_primal = worst_dual = 0
    for j in range(len(side)):
        zj, wj, between = z[j], w[j], side[j] == BETWEEN
        value = zj if inside[j] else wj
        below, above = floor[j] - value, value - ceiling[j]
        beyond = below if below > above else above
        tolerance = TOLERANCE * ((primal if between else dual) + abs(value)) + pardon[j]
        weighted = beyond * weights[j]
        excess[j] = score = weighted if beyond > tolerance else 0.0
        worst_primal = max(worst_primal, as_bits(score if between else 0.0))
        worst_dual = max(worst_dual, as_bits(0.0 if between else score))
    worst, by_index = from_bits(worst_primal or worst_dual), path.counts[RULE] == INDEX
    for j in range(len(side) if worst else 0):
        if excess[j] == worst or (by_index and excess[j] > 0):
            return j
    return NO_INDEX


@kernel
def farthest_along_edge(basis: Basis, path: Path, j: int) -> int:
    """Of the violated limits that the edge `columns[1]` leads to, as it leads to j, the last."""
    edge, excess = path.columns[1], path.scratch[0]
    _, toward = violation(basis, path.point, j)
    pace = toward * edge[0 if basis.inside[j] else 1, j]
    chosen, farthest = j, 0.0
    for i in range(len(excess)):
        beyond, toward = violation(basis, path.point, i)
        relative = toward * edge[0 if basis.inside[i] else 1, i] / pace
        if excess[i] > 0 and relative > _LEAST_PACE and beyond / relative > farthest:
            chosen, farthest = i, beyond / relative
    return chosen


@kernel
def first_reached(system: System, basis: Basis, path: Path) -> Reached:
    """The first index to reach a limit as μ falls, or NO_INDEX if none does.

    A limit that holds to within rounding at the end of the path is passed over.
    """
    side, inside, floor, ceiling = basis.side, basis.inside, basis.floor, basis.ceiling
    floor_shift, ceiling_shift, pardon = basis.floor_shift, basis.ceiling_shift, basis.pardon
    z, w, dz, dw = path.point[0], path.point[1], path.rate[0], path.rate[1]
    mu, falls = path.mu[0], path.scratch[0]
    endless, by_index = path.counts[RULE] == ENDLESS, path.counts[STALLS] > PATIENCE
    primal, dual = sizes(system, path.point)
    primal_rate, dual_rate = sizes(system, path.rate)
    dual_rate = max(dual_rate, 1.0) if endless else dual_rate
    tie, first = TOLERANCE if by_index or endless else _CLOSE_TIE * TOLERANCE, as_bits(np.inf)
    for j in range(len(side)):
        zj, wj, dzj, dwj, between = z[j], w[j], dz[j], dw[j], side[j] == BETWEEN
        value, velocity = zj if inside[j] else wj, dzj if inside[j] else dwj
        size, size_rate = primal if between else dual, primal_rate if between else dual_rate
        down, up = -velocity - floor_shift[j], velocity + ceiling_shift[j]
        below, above = value - floor[j] - mu * floor_shift[j], ceiling[j] + mu * ceiling_shift[j]
        rising = up > down if endless else mu * up - (above - value) > mu * down - below
        speed, room = up if rising else down, above - value if rising else below
        rounding = TOLERANCE * (size + abs(value)) + _PATH_ROUNDING * mu * size_rate + pardon[j]
        creep = TOLERANCE * size_rate + pardon[j]
        crosses = speed > creep if endless else mu * speed - room > rounding
        falls[j] = fall = (room / speed if room > tie * size else 0.0) if crosses else np.inf
        first = min(first, as_bits(fall))
    chosen, toward, least, fastest = NO_INDEX, 0, from_bits(first), -np.inf
    start, stop = len(side), 0
    for j in range(len(side) if least < np.inf else 0):
        tied = falls[j] == least
        start, stop = min(start, j if tied else len(side)), max(stop, j + 1 if tied else 0)
    for j in range(start, stop):
        if falls[j] == least:
            value, velocity = (z[j], dz[j]) if inside[j] else (w[j], dw[j])
            down, up = -velocity - floor_shift[j], velocity + ceiling_shift[j]
            end = value + mu * velocity
            rising = up > down if endless else end - ceiling[j] > floor[j] - end
            speed = up if rising else down
            if chosen == NO_INDEX or (speed > fastest and not by_index):
                chosen, toward, fastest = j, 1 if rising else -1, speed
    return Reached(j=chosen, toward=toward, fall=least, speed=fastest)


@kernel
def partner(
    system: System, basis: Basis, path: Path, j: int, sign: float, size: float
) -> tuple[int, int, float]:
    """The ratio test along column j: the index that blocks it, the direction, and the distance.

    Of those that block within rounding of the first, the largest pivot is taken (Harris's rule).
    A variable or row that reaches its own other limit is its own partner.

    The reason is that dividing by a small pivot magnifies rounding. A first sweep finds the longest
    step that oversteps no limit by more than a little slack. A second takes the largest pivot among
    the indices that block within that step.
    """
    side, inside, floor, ceiling = basis.side, basis.inside, basis.floor, basis.ceiling
    floor_shift, ceiling_shift = basis.floor_shift, basis.ceiling_shift
    mu, point, column = path.mu[0], path.point, path.columns[0]
    released = side[j] != BETWEEN
    by_index = path.counts[STALLS] > PATIENCE or path.counts[RULE] == INDEX
    primal, dual = sizes(system, point)
    slack = _HARRIS_SHARE * TOLERANCE * (primal if released else dual)
    chosen, direction, distance, largest = NO_INDEX, 0, np.inf, 0.0
    if released:
        direction = 1 if sign > 0 else -1
        bound = system.upper[j] if sign > 0 else system.lower[j]
        distance = max(sign * (bound - point[1 if inside[j] else 0, j]), 0.0)
    own = reach = distance
    for sweep in range(2):
        for i in range(len(side)):
            half = 0 if inside[i] else 1
            entry = sign * column[half, i]
            if (side[i] == BETWEEN) != released or abs(entry) <= LEAST_PIVOT * size:
                continue
            if entry > 0:
                room = ceiling[i] + mu * ceiling_shift[i] - point[half, i]
            else:
                room = point[half, i] - floor[i] - mu * floor_shift[i]
            room, pivot = max(room, 0.0), abs(entry)
            if sweep == 0:
                reach = min(reach, (room + slack) / pivot)
            elif room / pivot <= reach and pivot > largest:
                chosen, direction, distance = i, 1 if entry > 0 else -1, room / pivot
                largest = np.inf if by_index else pivot
        if own <= reach:
            return (j if own < np.inf else NO_INDEX), direction, own
    return chosen, direction, distance
