"""Solve a `Program` on a working set of variables, and add those that the answer's prices favour.

The set starts as the variables that are not zero. The others are priced with one product over the
scenarios that matter, so an answer that is still optimal costs one table and one product.
"""

from typing import Any

import numpy as np

from ..._linalg.arrays import Array, Positions
from ..._linalg.compiler import allocating
from ..._linalg.short_vectors import exposure, largest
from ..._model.rows import FEASIBLE
from .descent import STILL, descend
from .program import OPTIMAL, UNBOUNDED, UNFINISHED, Program, Vertex
from .table import Rows, Table, add_multiple, build, evaluate, kernel, settle

# A slope within this share of the largest cost, or of 1, is flat. It is a hundredth of what the
# final check allows.
_FLAT = 1e-11
# An edge that rises by less than this many times that may lead to weights that are as good.
_TIED = 100
# A row that the start puts this close to its kink or limit was pinned there.
_WAS_PINNED = 1e-12

_ENTRANTS = 16  # the least number of variables that may join at a time
_PIVOTS_A_TABLE = 100  # and one for each variable, after which it is built afresh
_TRUSTED_PIVOTS = 25  # after more, an answer is confirmed on a new table
_PIVOTS_A_LINE = 30  # for each row and each variable, after which the method gives up


def solve_by_simplex(program: Program, start: Array) -> Vertex:
    """The optimum, from any `start` within the bounds."""
    return Vertex._make(_solve(program, start))


@allocating
def _gather(program: Program, members: Positions, known: int, columns: Array) -> Array:
    """`columns` with those of the members after the first `known`, enlarged if need be."""
    returns, asset, losses = program.returns, program.asset, len(program.returns)
    if len(members) > len(columns):
        larger = np.empty((min(2 * len(members) + _ENTRANTS, len(program.cost)), columns.shape[1]))
        for c in range(known):
            for r in range(columns.shape[1]):
                larger[c, r] = columns[c, r]
        columns = larger
    for c in range(known, len(members)):
        j, column = members[c], columns[c]
        if j < len(asset):
            i = asset[j]
            for t in range(losses):
                column[t] = -program.scale * returns[t, i]
        else:
            for t in range(losses):
                column[t] = program.levels[j - len(asset), t]
        for r in range(len(program.rows)):
            column[losses + r] = program.rows[r, j]
    return columns


@allocating
def _rows_at(program: Program, columns: Array, z: Array) -> Rows:
    """The rows, with those marked as pinned that z puts at a kink or a limit."""
    losses, length = len(program.returns), columns.shape[1]
    floor, ceiling, value = np.empty(length), np.empty(length), np.empty(length)
    pinned, side = np.zeros(length, np.int64), np.zeros(length, np.int64)
    evaluate(columns, z, value)
    for r in range(length):
        floor[r] = -np.inf if r < losses else program.floor[r - losses]
        ceiling[r] = 0.0 if r < losses else program.ceiling[r - losses]
        if abs(value[r] - ceiling[r]) <= _WAS_PINNED:
            pinned[r] = 1
        elif abs(value[r] - floor[r]) <= _WAS_PINNED:
            pinned[r] = -1
    return Rows(losses, floor, ceiling, value, pinned, side)


@allocating
def _take(values: Array, members: Positions) -> Array:
    taken = np.empty(len(members))
    for c in range(len(members)):
        taken[c] = values[members[c]]
    return taken


@allocating
def _empty_table(program: Program, members: Positions, columns: Array, z: Array) -> Table:
    size = len(members)
    return Table(
        columns=columns,
        cost=_take(program.cost, members),
        lower=_take(program.lower, members),
        upper=_take(program.upper, members),
        z=_take(z, members),
        slots=np.empty(size, np.int64),
        free=np.empty(size, np.int64),
        freed=np.zeros(1, np.int64),
        edges=np.empty((min(size, columns.shape[1] + 1), size)),
    )


@allocating
def _admit(
    program: Program, prices: Array, feasible: bool, below: float, members: Positions, size: int
) -> int:
    """Add the outsiders with the lowest slopes, if those are `below`. Returns the new size."""
    asset, losses = program.asset, len(program.returns)
    gains, rates = exposure(program.returns, prices[:losses]), np.empty(len(asset))
    for j in range(len(asset)):
        rates[j] = (program.cost[j] if feasible else 0.0) - program.scale * gains[asset[j]]
    for r in range(len(program.rows)):
        if prices[losses + r] != 0.0:
            add_multiple(prices[losses + r], program.rows[r], rates)
    for c in range(size):
        if members[c] < len(asset):
            rates[members[c]] = np.nan
    wanted, count = np.empty(len(asset), np.int64), 0
    for j in range(len(asset)):
        rate = rates[j]
        rising, falling = program.upper[j] > 0.0, program.lower[j] < 0.0
        if (rising and rate < below) or (falling and -rate < below):
            rates[j] = -abs(rate) if rising and falling else rate if rising else -rate
            wanted[count] = j
            count += 1
    for _ in range(min(count, max(_ENTRANTS, size // 4))):
        best = 0
        for i in range(1, count):
            best = i if rates[wanted[i]] < rates[wanted[best]] else best
        members[size], count = wanted[best], count - 1
        wanted[best], size = wanted[count], size + 1
    return size


@kernel
def _moves_weights(
    table: Table, slot: int, members: Positions, asset: Positions, moves: Array
) -> bool:
    """Whether an edge changes the weights, and not just a level or their split into pieces.

    `moves` has a zero for each asset, and is left so.
    """
    k, moved = table.freed[0], False
    for reading in range(2):
        for p in range(k + (table.slots[slot] < len(members))):
            j = members[table.free[p] if p < k else table.slots[slot]]
            if j < len(asset) and reading:
                moved |= abs(moves[asset[j]]) > STILL
                moves[asset[j]] = 0.0
            elif j < len(asset):
                moves[asset[j]] += table.edges[p, slot] if p < k else 1.0
    return moved


@allocating
def _solve(program: Program, start: Array) -> tuple[int, Array, Array, int, bool]:
    """The fields of `Vertex`, in order."""
    z, length = start.copy(), len(program.returns) + len(program.rows)
    members, movable, size = np.empty(len(z), np.int64), np.zeros(len(z), np.int64), 0
    for j in range(len(z)):
        if z[j] != 0.0 or j >= len(program.asset):
            members[size], movable[size] = j, program.lower[j] < z[j] < program.upper[j]
            size += 1
    zero: Any = np.int64(0)  # for a literal 0, numba would compile each kernel once more
    columns = _gather(program, members[:size], zero, np.empty((0, length)))
    rows, prices = _rows_at(program, columns, _take(z, members[:size])), np.zeros(length)
    flat, pivots = _FLAT * max(largest(program.cost), 1.0), zero
    while pivots < _PIVOTS_A_LINE * (length + len(z)):
        table = _empty_table(program, members[:size], columns, z)
        build(table, rows, movable)
        settle(table, rows)
        up, down, most = np.empty(size), np.empty(size), _PIVOTS_A_TABLE + size
        status, taken = descend(table, rows, program.penalty, flat, pivots, most, prices, up, down)
        pivots += taken
        if status == UNBOUNDED:
            return UNBOUNDED, z, prices, pivots, False
        known = size
        if status != UNFINISHED:
            below = _TIED * flat if status == OPTIMAL else -FEASIBLE
            size = _admit(program, prices, status == OPTIMAL, below, members, size)
        finished = status != UNFINISHED and size == known
        finished &= taken <= (_TRUSTED_PIVOTS if status == OPTIMAL else 0)
        if finished and taken:
            settle(table, rows)
        for c in range(known):
            z[members[c]], movable[c] = table.z[c], 0
        if finished:
            tied, moves = False, np.zeros(program.returns.shape[1])
            for s in range(size):
                if not tied and min(up[s], down[s]) < _TIED * flat:
                    tied = _moves_weights(table, s, members[:size], program.asset, moves)
            return status, z, prices, pivots, tied
        for p in range(table.freed[0]):
            movable[table.free[p]] = 1
        columns = _gather(program, members[:size], known, columns)
    return UNFINISHED, z, prices, pivots, False
