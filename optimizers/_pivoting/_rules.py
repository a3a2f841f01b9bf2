"""Algorithm 2.1: pivots on a system of inequalities, under the paper's four selection rules."""

from typing import Literal, TypeAlias

import numpy as np

from .._labels import Array
from ._basis import AT_LOWER, BETWEEN, PARKED
from ._pivots import ARRIVED, INACCURATE, INFEASIBLE, LEAST_PIVOT, PATIENCE
from ._table import Table

Rule: TypeAlias = Literal["deviation", "distance", "edge", "index"]


def pivot_by_rule(table: Table, rule: Rule, weights: Array) -> int:
    """ARRIVED, INFEASIBLE, or INACCURATE if the parametric path should take over from here.

    `weights` turns a scaled deviation into what the rule compares. With no objective all the
    multipliers are zero, so any exchange of a violated limit for a basic one is allowed.
    """
    system, basis = table.system, table.basis
    equality, visited = system.lower == system.upper, set()
    for _ in range(PATIENCE + 3 * len(equality)):
        table.settle_at(0.0)
        below, above, tolerance = table.deviations()
        violation = np.maximum(below, above)
        violated = (violation > tolerance) & (basis.side == BETWEEN)
        if not violated.any():
            return ARRIVED
        if (state := hash(basis.side.tobytes())) in visited:
            rule = "index"
        visited.add(state)
        # Equalities enter first, and never leave.
        candidates = violated & equality if (violated & equality).any() else violated
        scores = candidates if rule == "index" else np.where(candidates, violation * weights, 0.0)
        entering, toward = int(scores.argmax()), np.where(below > 0, -1, 1)

        gains = _gains(table, entering, int(toward[entering]))
        usable = gains > LEAST_PIVOT * max(1.0, np.abs(gains).max())
        if not usable.any():
            return INFEASIBLE if table.conflict().any() else INACCURATE
        leaving = int((usable if rule == "index" else gains).argmax())
        if rule == "edge":
            column = table.column(leaving)
            edge = np.where(basis.inside, column[0], column[1]) * toward
            edge *= np.sign(edge[entering])
            meets = candidates & (edge > 0.01 * edge[entering])
            entering = int((np.where(meets, violation, 0.0) / np.where(meets, edge, 1.0)).argmax())
        table.swap(entering, int(toward[entering]), leaving)
    return INACCURATE


def _gains(table: Table, entering: int, toward: int) -> Array:
    """The row of the table: how fast the deviation rises as each basic limit is left."""
    system, side, n = table.system, table.basis.side, len(table.x)
    ray = table.column(entering)
    ray *= -toward if entering < n else toward
    row = np.concatenate([ray[1, :n], -ray[0, n:]])
    gains = np.where(side == PARKED, np.abs(row), np.where(side == AT_LOWER, -row, row))
    return np.where((side == BETWEEN) | (system.lower == system.upper), 0.0, gains)
