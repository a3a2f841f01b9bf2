"""Principal and double pivots, in the order in which a falling parameter μ calls for them."""

from typing import NamedTuple

import numpy as np
from numba import njit

from .._labels import Array, Positions
from ._basis import BETWEEN, Basis, exchange, settle, sizes
from ._block import Factors, Updates
from ._system import NO_MATRIX, NO_POSITIONS, System

ARRIVED, REFACTOR, INACCURATE, INFEASIBLE, UNBOUNDED = range(5)
PIVOTS, STALLS, CORNERS = range(3)

TOLERANCE = 1e-12
PARDONABLE = 1e-10
LEAST_PIVOT = 1e-10
LARGEST_RESIDUAL = 1e-13
# This many pivots in a row that leave μ where it is bring in the smallest-index rule.
PATIENCE = 50


class Path(NamedTuple):
    """(z, Kz) at μ = `mu[0]`, its `rate` as μ falls, and the last two columns of the table.

    If `corners` has room, μ falls without end, and z is written there at both ends of each step.
    """

    mu: Array
    point: Array
    rate: Array
    columns: Array
    counts: Positions
    corners: Array = NO_MATRIX
    corner_pivots: Positions = NO_POSITIONS


@njit(cache=True, nogil=True, error_model="numpy")
def _entering(system: System, basis: Basis, path: Path) -> tuple[int, int, float, float]:
    """The first index to reach a limit: j, the direction, the fall in μ, and the speed."""
    side, inside, _, floor, ceiling, _, floor_shift, ceiling_shift, pardon = basis
    mu, point, rate = path.mu[0], path.point, path.rate
    endless, by_index = len(path.corners) > 0, path.counts[STALLS] > PATIENCE
    primal, dual = sizes(system, side, point)
    primal_rate, dual_rate = sizes(system, side, rate)
    chosen, direction, least, fastest = -1, 0, np.inf, 0.0
    for j in range(len(side)):
        half = 0 if inside[j] else 1
        value, velocity = point[half, j], rate[half, j]
        for toward in (-1, 1):
            limit = floor[j] if toward < 0 else ceiling[j]
            shift = floor_shift[j] if toward < 0 else ceiling_shift[j]
            speed, room = toward * (velocity + shift), toward * (limit + mu * shift - value)
            size, size_rate = (primal, primal_rate) if side[j] == BETWEEN else (dual, dual_rate)
            if endless:
                if speed <= 10 * TOLERANCE * size_rate or room == np.inf:
                    continue
            elif mu * speed - room <= TOLERANCE * (size + abs(limit)) + pardon[j] + (
                1e-14 * mu * size_rate
            ):
                continue
            tied = room <= (TOLERANCE if by_index else 1e-3 * TOLERANCE) * size
            fall = 0.0 if tied else room / speed
            if fall < least or (fall == least and speed > fastest and not by_index):
                chosen, direction, least, fastest = j, toward, fall, speed
    return chosen, direction, least, fastest


@njit(cache=True, nogil=True, error_model="numpy")
def _partner(
    system: System, basis: Basis, path: Path, j: int, sign: float, size: float
) -> tuple[int, int, float]:
    """The ratio test along column j: the index that blocks it, the direction, and the distance.

    Of those that block within rounding of the first, the largest pivot is taken (Harris's rule).
    """
    side, inside, _, floor, ceiling, _, floor_shift, ceiling_shift, _ = basis
    mu, point, column = path.mu[0], path.point, path.columns[0]
    released, by_index = side[j] != BETWEEN, path.counts[STALLS] > PATIENCE
    primal, dual = sizes(system, side, point)
    slack = 0.1 * TOLERANCE * (primal if released else dual)
    chosen, direction, distance, reach, largest = -1, 0, np.inf, np.inf, 0.0
    if released:
        direction = 1 if sign > 0 else -1
        bound = system.upper[j] if sign > 0 else system.lower[j]
        reach = distance = max(sign * (bound - point[1 if inside[j] else 0, j]), 0.0)
    own = distance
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
            return (j if own < np.inf else -1), direction, own
    return chosen, direction, distance


@njit(cache=True, nogil=True)
def solve_column(
    system: System, factors: Factors, updates: Updates, basis: Basis, j: int, column: Array
) -> float:
    """The change in (z, Kz) for a unit change in the fixed quantity of index j."""
    unit = np.zeros(len(basis.side))
    unit[j] = 1.0
    column[0, :] = 0.0
    return settle(system, factors, updates, basis.inside, unit, column)


@njit(cache=True, nogil=True)
def _curvature(system: System, basis: Basis, j: int, column: Array) -> tuple[float, float, float]:
    """The diagonal entry uᵀPu of column j, its rounding error, and the largest possible partner."""
    n, side, inside, diagonal = len(system.c), basis.side, basis.inside, system.diagonal
    released = side[j] != BETWEEN
    curvature, spread, size = 0.0, 0.0, 1.0
    for i in range(len(side)):
        u = column[0, i]
        if u != 0.0:
            curvature += u * column[1, i] if i < n else -u * column[1, i]
            spread += np.sqrt(diagonal[i]) * abs(u) if i < n else 0.0
        if (side[i] == BETWEEN) == released:
            size = max(size, abs(u if inside[i] else column[1, i]))
    return curvature, 4e-15 * spread**2 + 1e-21 * size**2, size


@njit(cache=True, nogil=True)
def _advance(point: Array, distance: float, direction: Array) -> None:
    for half in range(2):
        for i in range(point.shape[1]):
            point[half, i] += distance * direction[half, i]


@njit(cache=True, nogil=True, error_model="numpy")
def record_pivot(updates: Updates, basis: Basis, columns: Array, j: int, k: int) -> None:
    """Add Vᵀ M⁻¹ V to the inverse, where M is the table at j (and k, if not -1) and V its columns."""
    vectors, diagonal, beside, count = updates
    t, inside = count[0], basis.inside
    first = -columns[0, 0, j] if inside[j] else columns[0, 1, j]
    count[0] += 1 if k < 0 else 2
    for row in range(t, count[0]):
        for i in range(len(inside)):
            vectors[row, i] = columns[row - t, 0, i]
        beside[row + 1] = 0.0
    diagonal[t] = 1 / first
    if k >= 0:
        cross = -columns[0, 0, k] if inside[k] else columns[0, 1, k]
        second = -columns[1, 0, k] if inside[k] else columns[1, 1, k]
        determinant = first * second - cross * cross
        diagonal[t], diagonal[t + 1] = second / determinant, first / determinant
        beside[t + 1] = -cross / determinant


@njit(cache=True, nogil=True, error_model="numpy")
def _shift_at(basis: Basis, path: Path, j: int, toward: int) -> float:
    """The shift that puts the limit of index j exactly at its value, so that no error builds up."""
    if len(path.corners) or path.mu[0] <= 0.0:
        return float(basis.floor_shift[j] if toward < 0 else basis.ceiling_shift[j])
    limit = basis.floor[j] if toward < 0 else basis.ceiling[j]
    return float((path.point[0 if basis.inside[j] else 1, j] - limit) / path.mu[0])


@njit(cache=True, nogil=True)
def _record_corner(path: Path) -> None:
    if len(path.corners):
        for i in range(path.point.shape[1]):
            path.corners[path.counts[CORNERS], i] = path.point[0, i]
        path.corner_pivots[path.counts[CORNERS]] = path.counts[PIVOTS]
        path.counts[CORNERS] += 1


@njit(cache=True, nogil=True, error_model="numpy")
def follow(system: System, factors: Factors, updates: Updates, basis: Basis, path: Path) -> int:
    """Lower μ, pivoting so that the basis stays optimal, until μ = 0 or something is needed.

    After INFEASIBLE or UNBOUNDED, `columns[0]` is the ray that proves it.
    """
    mu, point, rate, columns, counts, corners, _ = path
    fixed = np.empty(len(basis.side))
    for _ in range(len(updates.vectors)):
        for i in range(len(fixed)):
            fixed[i] = -basis.level_shift[i]
        error = settle(system, factors, updates, basis.inside, fixed, rate)
        if not error < LARGEST_RESIDUAL and (updates.count[0] or not error < 1e-8):
            return INACCURATE
        if updates.count[0] + 2 > len(updates.vectors):
            break
        j, toward, fall, speed = _entering(system, basis, path)
        if j < 0:
            return ARRIVED
        if fall > 0:
            _record_corner(path)
            _advance(point, fall, rate)
            _record_corner(path)
            mu[0] -= fall
        counts[STALLS] = 0 if fall > 1e-14 * abs(mu[0]) else counts[STALLS] + 1

        error = solve_column(system, factors, updates, basis, j, columns[0])
        if not error < LARGEST_RESIDUAL and updates.count[0]:
            return INACCURATE
        released = basis.side[j] != BETWEEN
        sign = float(-toward if j < len(system.c) else toward)
        curvature, noise, size = _curvature(system, basis, j, columns[0])
        k, onto, distance = -1, 0, 0.0
        if curvature <= noise + 1e-9 * size**2:
            k, onto, distance = _partner(system, basis, path, j, sign, size)
            harmless = 0.0 if len(corners) else 1e-4 * mu[0] * speed
            if curvature > noise and distance * curvature > harmless:
                k = -1
            elif k < 0:
                if updates.count[0] and not len(corners):
                    return REFACTOR
                primal, dual = sizes(system, basis.side, point)
                miss = mu[0] * speed
                if not len(corners) and miss < PARDONABLE * size * (dual if released else primal):
                    basis.pardon[j] = 2 * max(miss, basis.pardon[j])
                    continue
                _advance(columns[0], sign - 1.0, columns[0])
                return UNBOUNDED if released else INFEASIBLE
        if k >= 0:
            if k != j:
                error = solve_column(system, factors, updates, basis, k, columns[1])
                if not error < LARGEST_RESIDUAL and updates.count[0]:
                    return INACCURATE
            _advance(point, sign * distance, columns[0])
        if k != j:
            record_pivot(updates, basis, columns, j, k)
        exchange(system, basis, j, toward, _shift_at(basis, path, j, toward))
        if k >= 0:
            exchange(system, basis, k, onto, _shift_at(basis, path, k, onto))
        counts[PIVOTS] += 1 if k < 0 or k == j else 2
    return REFACTOR
