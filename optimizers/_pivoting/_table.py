"""The paper's table, held as a basis and a factorised block, and driven to an optimum."""

from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np

from .._errors import NumericalError
from .._labels import Array, Positions
from ._basis import (
    AT_LOWER,
    AT_UPPER,
    BETWEEN,
    PARKED,
    Basis,
    exchange,
    place,
    place_all,
    settle,
    sizes,
)
from ._block import Factors, Updates, factorise, independent
from ._pivots import (
    ARRIVED,
    INACCURATE,
    INFEASIBLE,
    LEAST_PIVOT,
    PATIENCE,
    PIVOTS,
    STALLS,
    TOLERANCE,
    UNBOUNDED,
    Path,
    follow,
    record_pivot,
    solve_column,
)
from ._system import System, multiply

ROUNDS = 30
GOLDEN = 0.6180339887498949


class Table:
    """Starts from the basis that x spells out, with the rows that `row_sides` puts at a limit."""

    def __init__(self, system: System, x: Array, row_sides: Positions) -> None:
        n, size = len(x), len(system.lower)
        lower, upper = system.lower[:n], system.upper[:n]
        side = np.concatenate([np.where(x <= lower, AT_LOWER, x >= upper), row_sides])
        limit = np.where(row_sides < 0, system.lower[n:], system.upper[n:])
        side[n:][np.isinf(limit)] = BETWEEN
        self.system = system
        self.basis = Basis(side, np.zeros(size, dtype=bool), *np.zeros((7, size)))
        point, rate = np.zeros((2, 2, size))
        counts = np.zeros(3, dtype=np.int64)
        self.path = Path(np.zeros(1), point, rate, np.zeros((2, 2, size)), counts)
        self.x[:] = np.clip(x, lower, upper)
        # A term costs a pass over all indices at each solve; a factorisation costs far more if big.
        room = 24 if len(system.specific) and len(system.factors) < 50 else 40 + min(size // 50, 60)
        self._updates = Updates(np.empty((room, size)), *np.zeros((2, room + 1)), counts[:1].copy())
        self._factors = Factors()
        place_all(system, self.basis)
        self.refactor(least_pivot=1e-10)

    @classmethod
    def cold(cls, system: System) -> "Table":
        """Each variable as near 0 as its bounds allow, and no row at a limit."""
        n = len(system.c)
        return cls(system, np.zeros(n), np.zeros(len(system.lower) - n, dtype=np.int64))

    def driven(self, row: int, direction: int) -> "Table":
        """A copy in which `row` is an equality whose right-hand side moves as μ falls from 0."""
        table, j = copy(self), len(self.x) + row
        lower, upper = self.system.lower.copy(), self.system.upper.copy()
        lower[j] = upper[j] = self.path.point[1, j]
        table.system = self.system._replace(lower=lower, upper=upper)
        table.basis = basis = Basis._make(part.copy() for part in self.basis)
        table._updates = Updates._make(part.copy() for part in self._updates)
        room = 2 * len(self._updates.vectors)
        table.path = Path._make(part.copy() for part in self.path)._replace(
            corners=np.empty((room, len(lower))), corner_pivots=np.empty(room, dtype=np.int64)
        )
        place(table.system, basis, j, BETWEEN)
        table._start_path(0.0, 0.0, 0.0)
        basis.floor_shift[j] = basis.ceiling_shift[j] = -direction
        return table

    @property
    def x(self) -> Array:
        return self.path.point[0, : len(self.system.c)]

    @property
    def y(self) -> Array:
        return self.path.point[0, len(self.system.c) :]

    @property
    def pivots(self) -> int:
        return int(self.path.counts[PIVOTS])

    @property
    def ray(self) -> Array:
        """After a failure, (z, Kz) along the direction that proves it."""
        return np.asarray(self.path.columns[0])

    @property
    def multipliers(self) -> Array:
        """For variables and then rows: ≥ 0 at a lower limit, ≤ 0 at an upper one, else 0."""
        system, side = self.system, self.basis.side
        values = np.concatenate([self.path.point[1, : len(self.x)] + system.c, -self.y])
        signed = (values * side < 0) | (system.lower == system.upper)
        return np.where(signed & (np.abs(side) == 1), values, 0.0)

    def solve(self) -> int:
        """ARRIVED at an optimum, INFEASIBLE, or UNBOUNDED if feasible at all.

        Each round displaces the limits until the basis is optimal, and pivots while they return.
        """
        budget = self.pivot_budget()
        for attempt in range(ROUNDS):
            self.settle_at(0.0)
            if not self._displace(attempt):
                return ARRIVED
            status = self.step()
            while status not in (ARRIVED, INFEASIBLE, UNBOUNDED) and self.pivots < budget:
                if not self.recover(status) or self.path.counts[STALLS] > 10 * PATIENCE:
                    break
                status = self.step()
            if status == UNBOUNDED or (status == INFEASIBLE and self.conflict().any()):
                return status
        raise NumericalError(
            f"rounding kept {self.pivots} pivots from reaching an optimum; rescale the problem"
        )

    def pivot_budget(self) -> int:
        """A count that only cycling reaches."""
        return self.pivots + 1000 + 50 * len(self.basis.side)

    def conflict(self) -> Array:
        """From the ray, multipliers under which the limits add up to 0 > 0; zeros if they do not."""
        system, n = self.system, len(self.x)
        y, w = self.ray[0].copy(), np.empty(len(system.lower))
        y[:n] = 0.0
        multiply(system, y, w)
        proof = np.concatenate([w[:n], -y[n:]])
        proof[np.abs(proof) <= 2 * LEAST_PIVOT * np.abs(proof).max()] = 0.0
        used = np.flatnonzero(proof)
        terms = proof[used] * np.where(proof > 0, system.lower, system.upper)[used]
        return proof if terms.sum() > TOLERANCE * np.abs(terms).sum() else np.zeros(len(proof))

    def column(self, j: int) -> Array:
        """The change in (z, Kz) for a unit change in the fixed quantity of j. It becomes `ray`."""
        solve_column(self.system, self._factors, self._updates, self.basis, j, self.ray)
        return self.ray

    def swap(self, j: int, toward: int, k: int) -> None:
        """A double pivot: j is fixed at a limit and k leaves its own."""
        system, basis, columns = self.system, self.basis, self.path.columns
        if self._updates.count[0] + 2 > len(self._updates.vectors) and not self.refactor(1e-18):
            return
        for index, column in zip((j, k), columns, strict=True):
            solve_column(system, self._factors, self._updates, basis, index, column)
        record_pivot(self._updates, basis, columns, j, k)
        exchange(system, basis, j, toward, 0.0)
        exchange(system, basis, k, BETWEEN, 0.0)
        self.path.counts[PIVOTS] += 2

    def deviations(self) -> tuple[Array, Array, Array]:
        """How far each moving quantity is below its floor and above its ceiling, and may be."""
        basis, (z, w) = self.basis, self.path.point
        value = np.where(basis.inside, z, w)
        size = np.where(basis.side == BETWEEN, *sizes(self.system, basis.side, self.path.point))
        tolerance = 2 * TOLERANCE * (size + np.abs(value)) + basis.pardon
        return basis.floor - value, value - basis.ceiling, tolerance

    def step(self) -> int:
        return follow(self.system, self._factors, self._updates, self.basis, self.path)

    def recover(self, status: int) -> bool:
        """Factorise anew. False if the basis had to change, which ends the path."""
        hopeless = status == INACCURATE and self._updates.count[0] == 0
        intact = self.refactor(least_pivot=np.inf if hopeless else 1e-18)
        self.settle_at(self.path.mu[0])
        return intact

    def settle_at(self, mu: float) -> None:
        basis, point = self.basis, self.path.point
        self.path.mu[0] = mu
        fixed = basis.level + mu * basis.level_shift
        for _ in range(2):
            error = settle(self.system, self._factors, self._updates, basis.inside, fixed, point)
            if error < 1e-14 or self._updates.count[0] == 0 or not self.refactor(1e-18):
                return

    def refactor(self, least_pivot: float) -> bool:
        """Factorise the block. If it is singular, shrink it until it is not, and return False."""
        system, basis, n = self.system, self.basis, len(self.x)
        members = np.flatnonzero(basis.inside)
        self._updates.count[0] = 0
        factors = factorise(system, members, least_pivot)
        if factors is not None:
            self._factors = factors
            return True
        kept = independent(system, members)
        factors = factorise(system, kept, 1e-14)
        dropped = members if factors is None else np.setdiff1d(members, kept)
        self._factors = factors or Factors()
        np.nan_to_num(self.path.point, copy=False, posinf=0.0, neginf=0.0)
        self.path.rate[:] = 0.0
        parked = dropped[dropped < n]
        basis.side[dropped] = np.where(dropped < n, PARKED, BETWEEN)
        basis.level[parked] = np.clip(self.x[parked], system.lower[parked], system.upper[parked])
        place_all(system, basis)
        self.settle_at(self.path.mu[0])
        return False

    def _displace(self, attempt: int) -> bool:
        """Widen the limits so that at μ = 1 all hold with room to spare. False if they hold now.

        The margins all differ, so that no two indices reach their limits together.
        """
        below, above, tolerance = self.deviations()
        violation = np.maximum(below, above)
        if (violation <= (1 + attempt) * tolerance).all():
            return False
        spread = 1 + (np.arange(len(below)) * GOLDEN * (1 + attempt)) % 1
        worst = max(violation.max(), 0.0)
        margin = worst * spread
        self._start_path(1.0, -np.maximum(below, 0.0) - margin, np.maximum(above, 0.0) + margin)
        return True

    def _start_path(self, mu: float, floor_shift: Any, ceiling_shift: Any) -> None:
        basis, path = self.basis, self.path
        basis.floor_shift[:], basis.ceiling_shift[:] = floor_shift, ceiling_shift
        basis.level_shift[:] = path.rate[:] = 0.0
        path.mu[0], path.counts[STALLS] = mu, 0


def solve_system(system: System, warm: Table | None) -> tuple[Table, int]:
    """The last table, and ARRIVED, INFEASIBLE or UNBOUNDED."""
    # A start may be to blame for a failure, so a cold one has the last word.
    with suppress(NumericalError):
        if warm is not None and warm.solve() == ARRIVED:
            return warm, ARRIVED
    table = Table.cold(system)
    table.path.counts[PIVOTS] = 0 if warm is None else warm.pivots
    status = table.solve()
    if status == UNBOUNDED:
        feasibility = Table.cold(system._replace(c=np.zeros(len(system.c))))
        if feasibility.solve() != ARRIVED:
            return feasibility, INFEASIBLE
    return table, status


def binding_rows(lower: Array, upper: Array, activity: Array, multipliers: Array) -> Positions:
    """The side of each row at a start: by its multiplier if there is one, else by its value."""
    if len(multipliers) == len(activity) and np.isfinite(multipliers).all():
        sides = -np.sign(multipliers)
    else:
        near = 1e-9 * (1 + np.abs(activity))
        sides = np.where(activity <= lower + near, AT_LOWER, AT_UPPER * (activity >= upper - near))
    return np.where(lower == upper, AT_LOWER, sides).astype(np.int64)
