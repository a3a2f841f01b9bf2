"""The simplex method: follow the steepest edge down, through as many kinks as still pay.

While a limit is broken, the objective is the sum of the amounts by which limits are broken. A limit
that holds is never broken again.
"""

import numpy as np

from ..._linalg.arrays import Array, Positions
from ..._linalg.compiler import allocating
from ..._model.rows import FEASIBLE
from .program import INFEASIBLE, OPTIMAL, UNBOUNDED, UNFINISHED
from .table import (
    EMPTY,
    Rows,
    Table,
    add_multiple,
    along_edges,
    kernel,
    pin,
    pin_variable,
    release,
    row_along_edges,
)

# What moves by less than this share of an edge's largest entry stands still but for rounding.
STILL = 1e-10
# A step may pass a limit by this much, in order to stop at another with a larger pivot.
_OVERSHOOT = 1e-13
# After this many steps of no length, edges are chosen at random, which breaks any cycle.
_PATIENCE = 20


@kernel
def _mark_sides(rows: Rows) -> bool:
    """Whether a limit is broken. A loss at its kink keeps the side that the pivots gave it."""
    value, side, broken = rows.value, rows.side, False
    for r in range(len(value)):
        if rows.pinned[r] != 0:
            side[r] = 0
        elif r >= rows.losses:
            above, below = value[r] - rows.ceiling[r], rows.floor[r] - value[r]
            side[r] = 1 if above > FEASIBLE else -1 if below > FEASIBLE else 0
            broken |= side[r] != 0
        elif abs(value[r]) > FEASIBLE:
            side[r] = value[r] > 0.0
    return broken


@kernel
def _restart(table: Table, rows: Rows, penalty: float, gradient: Array, prices: Array) -> bool:
    """The gradient and the prices from the rows that are not pinned; whether a limit is broken."""
    broken, columns = _mark_sides(rows), table.columns
    for j in range(len(gradient)):
        gradient[j] = 0.0 if broken else table.cost[j]
    for r in range(len(prices)):
        weight = 1.0 if r >= rows.losses else 0.0 if broken else penalty
        prices[r] = price = weight * rows.side[r]
        if price != 0.0:
            for j in range(len(gradient)):
                gradient[j] += price * columns[j, r]
    return broken


@kernel
def edge_rates(
    table: Table, rows: Rows, penalty: float, slopes: Array, up: Array, down: Array
) -> None:
    """The objective's rate of change each way along each edge; infinite if that is barred."""
    size, slots, z, lower, upper = len(slopes), table.slots, table.z, table.lower, table.upper
    for s in range(size):
        held, slope = slots[s], slopes[s]
        if held < size:
            up[s] = slope if z[held] < upper[held] else np.inf
            down[s] = -slope if z[held] > lower[held] else np.inf
        elif held - size < rows.losses:
            up[s], down[s] = slope + penalty, -slope
        else:
            row = held - size
            inward = rows.pinned[row] if rows.floor[row] < rows.ceiling[row] else 0
            up[s] = slope if inward < 0 else np.inf
            down[s] = -slope if inward > 0 else np.inf


@kernel
def _steepest(table: Table, up: Array, down: Array, flat: float, seed: int, lengths: Array) -> int:
    """The slot whose edge falls most for its length, or with a `seed`, any that falls."""
    size, edges = len(up), table.edges
    for s in range(size):
        lengths[s] = table.slots[s] < size
    for p in range(table.freed[0]):
        for s in range(size):
            lengths[s] += edges[p, s] * edges[p, s]
    best, most = EMPTY, 0.0
    for s in range(size):
        rate = min(up[s], down[s])
        if rate < -flat:
            score = rate * rate / lengths[s]
            if seed:
                score *= 1.0 + (seed * 7919 + s * 104729) ** 2 % 1009  # primes, to scatter
            if score > most:
                best, most = s, score
    return best


@kernel
def _first_limit(
    table: Table, rows: Rows, move: Array, change: Array, still: float
) -> tuple[int, float]:
    """What stops the step, as a place in `free` or as w + a row, and after what distance.

    The first pass finds how far one may go with a little overshoot. The second takes, of all that
    are met by then, the one that moves fastest, since a small pivot would magnify rounding.
    """
    k, size, z = table.freed[0], len(table.slots), table.z
    reach, found, distance, fastest = np.inf, EMPTY, np.inf, 0.0
    for choosing in range(2):
        for i in range(k + len(change) - rows.losses):
            if i < k:
                j, speed = table.free[i], move[i]
                room = table.upper[j] - z[j] if speed > 0.0 else z[j] - table.lower[j]
            else:
                r = i - k + rows.losses
                speed = change[r]
                if rows.side[r] * speed > 0.0:
                    continue
                ceiling = rows.side[r] > 0 or (rows.side[r] == 0 and speed > 0.0)
                room = (rows.ceiling[r] if ceiling else rows.floor[r]) - rows.value[r]
                room = room if speed > 0.0 else -room
            speed, room = abs(speed), max(room, 0.0)
            if speed <= still or room == np.inf:
                continue
            if not choosing:
                reach = min(reach, (room + _OVERSHOOT) / speed)
            elif room <= reach * speed and speed > fastest:
                found = i if i < k else size + i - k + rows.losses
                distance, fastest = room / speed, speed
    return found, distance


@kernel
def _kinks_ahead(
    rows: Rows, change: Array, still: float, reach: float, kinks: Positions, distances: Array
) -> int:
    """List the losses that change sign within `reach`, and return how many there are."""
    value, side, pinned, count = rows.value, rows.side, rows.pinned, 0
    for r in range(rows.losses):
        toward = 1 - 2 * side[r]
        speed, room = toward * change[r], max(-toward * value[r], 0.0)
        kinks[count] = r
        count += (speed > still) & (room < reach * speed) & (pinned[r] == 0)
    for i in range(count):
        distances[i] = max(-value[kinks[i]] / change[kinks[i]], 0.0)
    return count


@kernel
def _set_side(
    table: Table, rows: Rows, row: int, side: int, penalty: float, gradient: Array
) -> None:
    weight, columns = penalty * (side - rows.side[row]), table.columns
    rows.side[row] = side
    if weight != 0.0:
        for j in range(len(gradient)):
            gradient[j] += weight * columns[j, row]


@allocating
def descend(
    table: Table,
    rows: Rows,
    penalty: float,
    flat: float,
    done: int,
    most: int,
    prices: Array,
    up: Array,
    down: Array,
) -> tuple[int, int]:
    """The status after at most `most` pivots, and their number. `done` pivots came before.

    An edge with a slope within `flat` is not followed. `prices`, `up` and `down` are filled in.
    """
    size, length, z = len(table.slots), len(prices), table.z
    gradient, slopes, scratch = np.empty(size), np.empty(size), np.empty(size)
    move, change = np.empty(size), np.empty(length)
    kinks, distances = np.empty(length + 1, np.int64), np.empty(length + 1)
    broken, stalls, pivots = _restart(table, rows, penalty, gradient, prices), 0, 0
    while pivots < most:
        along_edges(table, gradient, slopes)
        edge_rates(table, rows, 0.0 if broken else penalty, slopes, up, down)
        seed = done + pivots if stalls > _PATIENCE else 0
        slot = _steepest(table, up, down, FEASIBLE if broken else flat, seed, scratch)
        if slot == EMPTY:
            for r in range(0 if broken else rows.losses):
                prices[r] = penalty * rows.side[r]
            for s in range(size):
                if table.slots[s] >= size:
                    prices[table.slots[s] - size] = -slopes[s]
            return INFEASIBLE if broken else OPTIMAL, pivots

        sign, rate = (1.0, up[slot]) if up[slot] < down[slot] else (-1.0, down[slot])
        left = table.slots[slot] - size
        release(table, rows, slot)
        if 0 <= left < rows.losses and sign > 0.0 and not broken:
            _set_side(table, rows, left, 1, penalty, gradient)
        k, still = table.freed[0], 0.0
        for r in range(length):
            change[r] = 0.0
        for p in range(k):
            move[p] = sign * table.edges[p, slot]
            still = max(still, STILL * abs(move[p]))
            if move[p] != 0.0:
                add_multiple(move[p], table.columns[table.free[p]], change)
        for r in range(rows.losses, length):
            change[r] = 0.0 if rows.pinned[r] else change[r]

        # Each kink that is passed makes the slope less steep. Stop at the one that ends the fall.
        stop, distance = _first_limit(table, rows, move, change, still)
        ahead = 0 if broken else _kinks_ahead(rows, change, still, distance, kinks, distances)
        while ahead:
            first = 0
            for i in range(1, ahead):
                first = i if distances[i] < distances[first] else first
            row = kinks[first]
            rate += penalty * abs(change[row])
            if rate >= -flat:
                stop, distance = size + row, distances[first]
                break
            _set_side(table, rows, row, 1 - rows.side[row], penalty, gradient)
            ahead -= 1
            kinks[first], distances[first] = kinks[ahead], distances[ahead]
        if stop == EMPTY:
            return UNFINISHED if broken else UNBOUNDED, pivots + 1

        for p in range(k):
            z[table.free[p]] += distance * move[p]
        add_multiple(distance, change, rows.value)
        if stop < size:
            j = table.free[stop]
            z[j] = table.upper[j] if move[stop] > 0.0 else table.lower[j]
            pin_variable(table, slot, stop, slopes)
        else:
            row = stop - size
            if row < rows.losses:
                _set_side(table, rows, row, 0, penalty, gradient)
                rows.pinned[row] = 1
            else:
                rows.pinned[row] = rows.side[row] or (1 if change[row] > 0.0 else -1)
            row_along_edges(table, row, scratch, slopes)
            pin(table, slot, stop, slopes)
        pivots, stalls = pivots + 1, stalls + 1 if distance * still < STILL * _OVERSHOOT else 0
        if broken:
            broken = _restart(table, rows, penalty, gradient, prices)
    return UNFINISHED, pivots
