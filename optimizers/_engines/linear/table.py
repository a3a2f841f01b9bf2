"""The simplex table, which is as small as the portfolio and not as large as the program.

A textbook simplex gives each scenario a variable and a row. Here a scenario is only a kink in the
objective. With w variables, a vertex is where w things are pinned: a variable, usually at a bound,
or a row, at its kink or limit. Each fills one of w slots. An edge moves what is in one slot by 1
and keeps the others still. Only the k variables that are not pinned need a row in the table, and k
is about the number of assets held, however many scenarios there are.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..._linalg.arrays import Array, Positions
from ..._linalg.compiler import UNCOUNTED, Compiler, allocating

kernel: Compiler = njit(fastmath={"contract"}, **UNCOUNTED)

EMPTY = -1
# While a table is built, a row with no larger entry depends on the rows before it.
_LEAST_PIVOT = 1e-7


class Rows(NamedTuple):
    """The losses, which are the first `losses` and have a ceiling of 0, and then the limits.

    `pinned` is 1 at the ceiling, -1 at the floor, or 0. For a row that is not pinned, `side` is 1
    above the ceiling, -1 below the floor, or 0.
    """

    losses: int
    floor: Array
    ceiling: Array
    value: Array
    pinned: Positions
    side: Positions


class Table(NamedTuple):
    """Variable j has the coefficients `columns[j]` in the rows.

    `slots` holds j for a variable and w + r for row r. The first `freed[0]` of `free` are the other
    variables, and along the edge of slot s, `free[p]` moves by `edges[p, s]`.
    """

    columns: Array
    cost: Array
    lower: Array
    upper: Array
    z: Array
    slots: Positions
    free: Positions
    freed: Positions
    edges: Array


@kernel
def add_multiple(factor: float, source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel
def along_edges(table: Table, gradient: Array, slopes: Array) -> None:
    """The slope along each edge of a linear function of the variables."""
    slots, free, edges = table.slots, table.free, table.edges
    for s in range(len(slots)):
        slopes[s] = gradient[slots[s]] if 0 <= slots[s] < len(slots) else 0.0
    for p in range(table.freed[0]):
        factor = gradient[free[p]]
        for s in range(len(slopes)):
            slopes[s] += factor * edges[p, s]


@kernel
def row_along_edges(table: Table, row: int, scratch: Array, slopes: Array) -> None:
    columns = table.columns
    for j in range(len(scratch)):
        scratch[j] = columns[j, row]
    along_edges(table, scratch, slopes)


@kernel
def release(table: Table, rows: Rows, slot: int) -> None:
    """Empty a slot. A variable that was in it gets a row in the table."""
    held, size, k, edges = table.slots[slot], len(table.slots), table.freed[0], table.edges
    if held < size:
        for s in range(size):
            edges[k, s] = 0.0
        edges[k, slot], table.free[k], table.freed[0] = 1.0, held, k + 1
    else:
        rows.pinned[held - size] = 0
    table.slots[slot] = EMPTY


@kernel
def pin(table: Table, slot: int, held: int, slopes: Array) -> None:
    """Fill the empty slot with what has these slopes along the edges: a Gauss-Jordan step."""
    edges = table.edges
    for p in range(table.freed[0]):
        factor = edges[p, slot] / slopes[slot]
        if factor != 0.0:
            for s in range(len(slopes)):
                edges[p, s] -= factor * slopes[s]
        edges[p, slot] = factor
    table.slots[slot] = held


@kernel
def pin_variable(table: Table, slot: int, place: int, slopes: Array) -> None:
    """Fill the empty slot with `free[place]`, whose row leaves the table."""
    edges, last, variable = table.edges, table.freed[0] - 1, table.free[place]
    for s in range(len(slopes)):
        slopes[s] = edges[place, s]
        edges[place, s] = edges[last, s]
    table.free[place], table.freed[0] = table.free[last], last
    pin(table, slot, variable, slopes)


@allocating
def build(table: Table, rows: Rows, movable: Positions) -> None:
    """Pin the rows that are marked as pinned, limits first, by freeing `movable` variables.

    This both recovers a basis from the last weights and clears the rounding of earlier pivots. A
    row for which no variable is left is unpinned.
    """
    size, slots = len(table.slots), table.slots
    scratch, slopes, left = np.empty(size), np.empty(size), 0
    for j in range(size):
        slots[j] = j
        left += movable[j]
    for row in range(len(rows.value) - 1, -1, -1):
        if rows.pinned[row] == 0:
            continue
        best, largest = EMPTY, _LEAST_PIVOT
        if left:
            row_along_edges(table, row, scratch, slopes)
            for s in range(size):
                if slots[s] < size and movable[s] and abs(slopes[s]) > largest:
                    best, largest = s, abs(slopes[s])
        if best == EMPTY:
            rows.pinned[row] = 0
        else:
            release(table, rows, best)
            pin(table, best, size + row, slopes)
            left -= 1


@kernel
def evaluate(columns: Array, z: Array, value: Array) -> None:
    for r in range(len(value)):
        value[r] = 0.0
    for j in range(len(z)):
        if z[j] != 0.0:
            add_multiple(z[j], columns[j], value)


@kernel
def settle(table: Table, rows: Rows) -> None:
    """Move the free variables so that each pinned row is exactly at its limit."""
    size, z, edges = len(table.slots), table.z, table.edges
    evaluate(table.columns, z, rows.value)
    for p in range(table.freed[0]):
        j, move = table.free[p], 0.0
        for s in range(size):
            row = table.slots[s] - size
            if row >= 0:
                limit = rows.ceiling[row] if rows.pinned[row] > 0 else rows.floor[row]
                move += edges[p, s] * (limit - rows.value[row])
        z[j] = min(max(z[j] + move, table.lower[j]), table.upper[j])
    evaluate(table.columns, z, rows.value)
