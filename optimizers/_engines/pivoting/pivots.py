"""Principal and double pivots."""

from typing import NamedTuple

from ..._linalg.arrays import Array
from ..._linalg.rounding import roundings
from .basis import BETWEEN, Basis, exchange, settle, sizes
from .block import SUPPORTED, TERMS, Factors, Updates
from .selection import (
    EDGE,
    ENDLESS,
    INDEX,
    LIMIT,
    MARK,
    PIVOTS,
    RULE,
    STALLS,
    TO_ZERO,
    Path,
    farthest_along_edge,
    most_violated,
    partner,
    violation,
)
from .steps import SHORTEST, advance, diagonal_entry, lower_parameter, record_end
from .system import NO_INDEX, System, kernel

# A solve is refined until its residual is this share of its solution, or stops falling.
ROUNDING = roundings(10)
# With a larger residual, the updates have lost accuracy and the block is factorised anew.
LARGEST_RESIDUAL = roundings(500)
# If even fresh factors leave this, which is half the digits, the block counts as singular.
_LARGEST_FRESH_RESIDUAL = 1e-8
# A violation below this share of the point's size, which no pivot can mend, is rounding in the data
# and not a conflict.
PARDONABLE = 1e-10
# A diagonal entry above this share of its column's squared size is safe for a principal pivot.
_CLEAR_CURVATURE = 1e-9
# So is a smaller one, if it mends this share of the violation before a partner blocks it.
_USEFUL_STEP = 1e-4
# After a pivot below this share of its column's squared size, the point is solved for afresh.
_TRUSTED_CURVATURE = 1e-4
# So it is after a step this many times the point's size, which has lost a digit.
_CANCELLING = 10
# If x moves by less than this for each unit of μ, its rate is refined to the last digit.
_SLOW = 1e-3

ARRIVED, REFACTOR, INACCURATE, INFEASIBLE, UNBOUNDED, EXHAUSTED = range(6)
# The kinds of Move. The last two cannot be made: nothing blocks j, or its column is inaccurate.
PRINCIPAL, DOUBLE, NO_PARTNER, UNRELIABLE = range(4)


class Move(NamedTuple):
    """Index j meets its limit on side `toward`, and `step` along its column takes k to `onto`.

    k is NO_INDEX unless the `kind` is DOUBLE. `size` is that of the column.
    """

    kind: int
    j: int
    toward: int
    k: int
    onto: int
    step: float
    curvature: float
    size: float


@kernel
def _record_pivot(updates: Updates, basis: Basis, columns: Array, j: int, k: int) -> None:
    """Add Vᵀ M⁻¹ V to the inverse: M is the table at j and any k, and V its columns."""
    vectors, lengths, used = updates.vectors, updates.lengths, updates.used
    diagonal, beside, support = updates.diagonal, updates.beside, updates.support
    t, inside = used[TERMS], basis.inside
    first = -columns[0, 0, j] if inside[j] else columns[0, 1, j]
    used[TERMS] += 1 if k == NO_INDEX else 2
    for row in range(t, used[TERMS]):
        index, known = j if row == t else k, False
        for i in range(used[SUPPORTED]):
            known |= support[i] == index
        if not known:
            support[used[SUPPORTED]] = index
            used[SUPPORTED] += 1
        source, target = columns[row - t, 0], vectors[row]
        for i in range(used[SUPPORTED]):
            target[i] = source[support[i]]
        lengths[row], beside[row + 1] = used[SUPPORTED], 0.0
    diagonal[t] = 1 / first
    if k != NO_INDEX:
        cross = -columns[0, 0, k] if inside[k] else columns[0, 1, k]
        second = -columns[1, 0, k] if inside[k] else columns[1, 1, k]
        determinant = first * second - cross * cross
        diagonal[t], diagonal[t + 1] = second / determinant, first / determinant
        beside[t + 1] = -cross / determinant


@kernel
def _shift_at(basis: Basis, path: Path, j: int, toward: int) -> float:
    """The shift that puts the limit of index j exactly at its value, so that no error builds up."""
    if path.mu[0] <= 0.0:
        return float(basis.floor_shift[j] if toward < 0 else basis.ceiling_shift[j])
    limit = basis.floor[j] if toward < 0 else basis.ceiling[j]
    return float((path.point[0 if basis.inside[j] else 1, j] - limit) / path.mu[0])


@kernel
def _watch_for_cycle(basis: Basis, path: Path) -> None:
    """Switch to the smallest index if the basis is the one marked some pivots ago.

    Taking the largest violation is quick but can go round in a circle. Taking the smallest index
    cannot. To notice a circle without storing every basis, the sides are hashed into one integer,
    and that is compared with a mark that is renewed every 64 pivots. The large multiplier only
    scatters the bits.
    """
    counts, side, fingerprint = path.counts, basis.side, 1
    for i in range(len(side)):
        fingerprint += (side[i] + 1) * ((i + 1) * 6364136223846793005 ^ i << 31) ** 2
    if fingerprint == counts[MARK]:
        counts[RULE] = INDEX
    if counts[PIVOTS] % 64 < 2:
        counts[MARK] = fingerprint


@kernel
def _plan(
    system: System,
    factors: Factors,
    updates: Updates,
    basis: Basis,
    path: Path,
    j: int,
    toward: int,
    miss: float,
) -> Move:
    """A principal pivot if the diagonal entry is clearly positive, and otherwise a double one.

    Solves for the columns of j, of its partner, and of j again if the edge rule chooses anew.
    """
    fixed, sign = path.scratch[1], float(-toward if j < len(system.c) else toward)
    kind, k = PRINCIPAL, NO_INDEX
    onto, distance, curvature, size = 0, 1.0, 0.0, 0.0
    for turn in range(3):
        column = path.columns[turn % 2]
        for i in range(len(fixed)):
            fixed[i] = column[0, i] = 0.0
        fixed[k if turn == 1 else j] = 1.0
        error = settle(system, factors, updates, basis.inside, fixed, column, ROUNDING)
        if not error < LARGEST_RESIDUAL and updates.used[TERMS]:
            kind, k = UNRELIABLE, NO_INDEX
        elif turn == 0:
            curvature, noise, size = diagonal_entry(system, basis, j, column)
            if curvature <= noise + _CLEAR_CURVATURE * size * size:
                k, onto, distance = partner(system, basis, path, j, sign, size)
                if curvature > noise and distance * curvature > _USEFUL_STEP * miss:
                    k = NO_INDEX
                elif k == NO_INDEX:
                    kind, distance = NO_PARTNER, 1.0
                else:
                    kind = DOUBLE
        elif turn == 1 and path.counts[RULE] == EDGE:
            j = farthest_along_edge(basis, path, j)
            _, toward = violation(basis, path.point, j)
        else:
            break
        if kind != DOUBLE or k == j:
            break
    return Move(
        kind=kind,
        j=j,
        toward=toward,
        k=k,
        onto=onto,
        step=sign * distance,
        curvature=curvature,
        size=size,
    )


@kernel
def _carry_out(system: System, updates: Updates, basis: Basis, path: Path, move: Move) -> None:
    j, k, step = move.j, move.k, move.step
    released, counts = basis.side[j] != BETWEEN, path.counts
    if k != NO_INDEX:
        advance(path.point, step, path.columns[0])
    if k != j:
        _record_pivot(updates, basis, path.columns, j, k)
    for turn in range(1 if k == NO_INDEX else 2):
        index, side = (k, move.onto) if turn else (j, move.toward)
        exchange(system, basis, index, side, _shift_at(basis, path, index, side))
    counts[PIVOTS] += 2 if move.kind == DOUBLE and k != j else 1
    if counts[RULE] < TO_ZERO:
        _watch_for_cycle(basis, path)
    elif counts[RULE] == ENDLESS and released and k != NO_INDEX:
        # x has moved along a direction without risk, which is a straight piece of the frontier.
        for end in range(2 if abs(step) > SHORTEST * sizes(system, path.point)[0] else 0):
            counts[STALLS] = 0
            record_end(system, basis, path, end)


@kernel
def pivot(system: System, factors: Factors, updates: Updates, basis: Basis, path: Path) -> int:
    """Pivot under the path's rule until no limit is violated, or something is needed from above.

    After INFEASIBLE or UNBOUNDED, `columns[0]` is the ray that proves it.
    """
    point, counts, column, fixed = path.point, path.counts, path.columns[0], path.scratch[1]
    parametric, endless = counts[RULE] >= TO_ZERO, counts[RULE] == ENDLESS
    level, solved = (basis.level_shift, path.rate) if parametric else (basis.level, point)
    unit, stale, slow = -1.0 if parametric else 1.0, True, endless
    for _ in range(len(updates.vectors)):
        if stale or slow:
            for i in range(len(fixed)):
                fixed[i] = unit * level[i]
            # Close means move x slowly and for long, so its rate then needs every digit.
            target = 0.0 if slow else ROUNDING
            error = settle(system, factors, updates, basis.inside, fixed, solved, target)
            if not error < (LARGEST_RESIDUAL if updates.used[TERMS] else _LARGEST_FRESH_RESIDUAL):
                return INACCURATE
        if updates.used[TERMS] + 2 > len(updates.vectors):
            return REFACTOR
        if parametric:
            j, toward, miss = lower_parameter(system, basis, path)
        else:
            j = most_violated(system, basis, path)
            miss, toward = violation(basis, point, j)
        if j == NO_INDEX or counts[PIVOTS] >= counts[LIMIT]:
            return ARRIVED if j == NO_INDEX else EXHAUSTED
        released = basis.side[j] != BETWEEN
        move = _plan(system, factors, updates, basis, path, j, toward, miss)
        if move.kind == UNRELIABLE or (move.kind == NO_PARTNER and updates.used[TERMS]):
            return INACCURATE
        if move.kind == NO_PARTNER:
            primal, dual = sizes(system, point)
            if endless and not released:
                miss = abs(solved[0 if basis.inside[j] else 1, j])
            if not 0 < miss < PARDONABLE * move.size * (dual if released else primal):
                advance(column, move.step - 1.0, column)
                return UNBOUNDED if released else INFEASIBLE
            basis.pardon[j] = 2 * max(miss, basis.pardon[j])
            continue
        _carry_out(system, updates, basis, path, move)
        stale, slow = True, endless
        if move.kind == PRINCIPAL:
            # The paper's formula 2.6. It can be trusted unless the pivot is small or terms cancel.
            half = 1 if basis.inside[j] else 0
            step = (unit * level[j] - solved[half, j]) / column[half, j]
            advance(solved, step, column)
            primal, dual = sizes(system, solved)
            cancels = abs(step) * move.size > _CANCELLING * (primal if released else dual)
            stale = cancels or move.curvature < _TRUSTED_CURVATURE * move.size * move.size
            slow = endless and primal < _SLOW
    return REFACTOR
