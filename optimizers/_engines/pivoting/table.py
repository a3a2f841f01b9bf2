"""The paper's table, held as a basis and a factorised block, and driven to an optimum."""

from contextlib import suppress
from copy import copy

import numpy as np

from ..._errors import NumericalError
from ..._linalg.arrays import Array, Positions
from ..._linalg.rounding import roundings
from .basis import AT_LOWER, AT_UPPER, BETWEEN, PARKED, Basis, place_all, settle, sizes
from .block import TERMS, Factors, Updates, factorise, independent
from .pivots import ARRIVED, EXHAUSTED, INACCURATE, INFEASIBLE, REFACTOR, ROUNDING, UNBOUNDED, pivot
from .selection import (
    DEVIATION,
    ENDLESS,
    LEAST_PIVOT,
    LIMIT,
    PATIENCE,
    PIVOTS,
    RULE,
    STALLS,
    TO_ZERO,
    TOLERANCE,
    Path,
    most_violated,
)
from .system import NO_INDEX, System, multiply

# A block is singular if its least LU pivot is below a share of the largest. The share is strict for
# a starting basis, which may be anything;
_LEAST_START_PIVOT = 1e-10
# at the level of rounding for a block from which dependent columns were removed;
_LEAST_REPAIRED_PIVOT = roundings(50)
# and lower still for a basis reached by pivots, each of which kept it regular.
_LEAST_REACHED_PIVOT = 1e-18
# Multipliers that are all below this share of the size of their terms are rounding.
_ZERO_MULTIPLIERS = roundings(50)
# A basic solution with a larger relative residual is solved again with fresh factors.
_SETTLED = roundings(50)
# Beyond this μ, computing x afresh would lose three digits or more to cancellation.
_FAR_OUT = 1e3
# At a start, a row binds if it is this near its limit, relative to 1 plus its value.
_BINDING = 1e-9
# The fractional parts of multiples of the golden ratio spread evenly and never repeat.
GOLDEN = 0.6180339887498949

ROUNDS = 30


class Table:
    """Starts from the basis that x spells out, with the rows that `row_sides` puts at a limit."""

    def __init__(self, system: System, x: Array, row_sides: Positions) -> None:
        n, size = len(x), len(system.lower)
        lower, upper = system.lower[:n], system.upper[:n]
        side = np.concatenate([np.where(x <= lower, AT_LOWER, x >= upper), row_sides])
        limit = np.where(row_sides < 0, system.lower[n:], system.upper[n:])
        side[n:][np.isinf(limit)] = BETWEEN
        self.system = system
        self.basis = Basis.unplaced(side)
        point, rate = np.zeros((2, 2, size))
        columns, counts = np.zeros((2, 2, size)), np.zeros(6, dtype=np.int64)
        scratch = np.empty((2, size))
        self.path = Path(
            mu=np.zeros(1),
            point=point,
            rate=rate,
            columns=columns,
            weights=np.ones(size),
            scratch=scratch,
            counts=counts,
        )
        self.x[:] = np.clip(x, lower, upper)
        # Each term slows every solve, but a large block takes far longer to factorise anew.
        self.updates = Updates.empty(system, room=40 + min(size // 50, 60))
        self._factors = Factors()
        place_all(system, self.basis)
        self.refactor(least_pivot=_LEAST_START_PIVOT)

    @classmethod
    def cold(cls, system: System) -> "Table":
        """Each variable as near 0 as its bounds allow, and no row at a limit."""
        n = len(system.c)
        return cls(system, np.zeros(n), np.zeros(len(system.lower) - n, dtype=np.int64))

    def tilted(self, gains: Array) -> "Table":
        """A copy whose linear term is c + μ · gains, with μ about to fall from 0 without end."""
        if self.updates.used[TERMS] and not self.refactor(least_pivot=_LEAST_REACHED_PIVOT):
            raise NumericalError("rounding made the optimal basis singular; rescale the problem")
        table, n = copy(self), len(self.x)
        table.basis = basis = Basis._make(part.copy() for part in self.basis)
        table.updates = Updates.empty(self.system, len(self.updates.vectors))
        table.updates.clear(np.flatnonzero(basis.inside))
        corners = np.empty((2 * len(self.updates.vectors), n + 2 * len(self.y) + 3))
        table.path = Path._make(part.copy() for part in self.path)._replace(corners=corners)
        table.begin(ENDLESS, 50 * len(basis.side))
        basis.level_shift[:n] = np.where(basis.inside[:n], -gains, 0.0)
        basis.floor_shift[:n] = basis.ceiling_shift[:n] = -gains - basis.level_shift[:n]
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
        # At a riskless optimum, all that they hold is rounding.
        if np.abs(values).max() < _ZERO_MULTIPLIERS * sizes(system, self.path.point)[1]:
            values[:] = 0.0
        signed = (values * side < 0) | (system.lower == system.upper)
        return np.where(signed & (np.abs(side) == 1), values, 0.0)

    def solve(self, rule: int = DEVIATION) -> int:
        """ARRIVED at an optimum, INFEASIBLE, or UNBOUNDED if feasible at all.

        The paper's rule goes first. It is quick but follows no objective, so if it wanders, each
        further round displaces the limits until the basis is optimal and pivots while they return.
        """
        self.begin(rule, len(self.basis.side) + 2 * PATIENCE)
        for attempt in range(ROUNDS):
            status = self.step()
            while status in (REFACTOR, INACCURATE) and self.recover(status):
                if self.path.counts[STALLS] > 10 * PATIENCE:
                    break
                status = self.step()
            if status == INFEASIBLE and self.conflict().any():
                return status
            if status == UNBOUNDED and self._ray_descends():
                return status
            if status == EXHAUSTED and attempt:
                break
            self.begin(DEVIATION, 0)
            # Refined to the end, since x and y may differ in size by many orders.
            self.settle(target=0.0)
            finite = np.isfinite(self.path.point).all()
            if finite and most_violated(self.system, self.basis, self.path) == NO_INDEX:
                return ARRIVED
            self._displace(attempt)
        raise NumericalError(
            f"rounding kept {self.pivots} pivots from reaching an optimum; rescale the problem"
        )

    def conflict(self) -> Array:
        """From the ray, multipliers under which the limits sum to a contradiction, or zeros."""
        system, n = self.system, len(self.x)
        y, w = self.ray[0].copy(), np.empty(len(system.lower))
        y[:n] = 0.0
        multiply(system, y, w, np.empty(len(y)))
        proof = np.concatenate([w[:n], -y[n:]])
        proof[np.abs(proof) <= 2 * LEAST_PIVOT * np.abs(proof).max()] = 0.0
        used = np.flatnonzero(proof)
        terms = proof[used] * np.where(proof > 0, system.lower, system.upper)[used]
        return proof if terms.sum() > TOLERANCE * np.abs(terms).sum() else np.zeros(len(proof))

    def step(self) -> int:
        return pivot(self.system, self._factors, self.updates, self.basis, self.path)

    def recover(self, status: int) -> bool:
        """Factorise anew. False if the basis had to change, which ends the path."""
        hopeless = status == INACCURATE and self.updates.used[TERMS] == 0
        if hopeless and self.basis.inside.any():
            # Even fresh factors were inaccurate, so the block is as good as singular.
            self._shrink_block()
            intact = False
        else:
            intact = self.refactor(least_pivot=_LEAST_REACHED_PIVOT)
        # Far out, x is the small difference of large terms, and is better carried than recomputed.
        if abs(self.path.mu[0]) < _FAR_OUT:
            self.settle()
        return intact

    def settle(self, target: float = ROUNDING) -> None:
        """Compute the basic solution at the present μ."""
        system, basis, point, updates = self.system, self.basis, self.path.point, self.updates
        fixed = basis.level + self.path.mu[0] * basis.level_shift
        for _ in range(2):
            error = settle(system, self._factors, updates, basis.inside, fixed, point, target)
            if (
                error < _SETTLED
                or updates.used[TERMS] == 0
                or not self.refactor(_LEAST_REACHED_PIVOT)
            ):
                return

    def refactor(self, least_pivot: float) -> bool:
        """Factorise the block. If it is singular, shrink it until it is not, and return False."""
        members = np.flatnonzero(self.basis.inside)
        factors = factorise(self.system, members, least_pivot)
        if factors is None:
            self._shrink_block()
            return False
        self.updates.clear(members)
        self._factors = factors
        return True

    def _shrink_block(self) -> None:
        """Keep a regular part of the block. Park the other variables, and free the other rows."""
        system, basis, n = self.system, self.basis, len(self.x)
        members = np.flatnonzero(basis.inside)
        self.updates.clear(members)
        kept = independent(system, members)
        factors = factorise(system, kept, _LEAST_REPAIRED_PIVOT)
        dropped = members if factors is None else np.setdiff1d(members, kept)
        self._factors = factors or Factors()
        np.nan_to_num(self.path.point, copy=False, posinf=0.0, neginf=0.0)
        self.path.rate[:] = 0.0
        parked = dropped[dropped < n]
        basis.side[dropped] = np.where(dropped < n, PARKED, BETWEEN)
        basis.level[parked] = np.clip(self.x[parked], system.lower[parked], system.upper[parked])
        place_all(system, basis)
        self.settle()

    def _ray_descends(self) -> bool:
        c, direction = self.system.c, self.ray[0, : len(self.x)]
        return bool(c @ direction < -TOLERANCE * (np.abs(c) @ np.abs(direction)))

    def _displace(self, attempt: int) -> None:
        """Widen the limits so that at μ = 1 all hold with room to spare.

        The margins all differ, so that no two indices reach their limits together.
        """
        basis, path = self.basis, self.path
        value = np.where(basis.inside, *path.point)
        below, above = np.maximum([basis.floor - value, value - basis.ceiling], 0.0)
        spread = 1 + (np.arange(len(value)) * GOLDEN * (1 + attempt)) % 1
        margin = max(below.max(), above.max()) * spread
        self.begin(TO_ZERO, 50 * len(value))
        path.mu[0], basis.floor_shift[:], basis.ceiling_shift[:] = (
            1.0,
            -below - margin,
            above + margin,
        )

    def begin(self, rule: int, allowance: int) -> None:
        """Stand at μ = 0 with no limit displaced, and allow so many more pivots under `rule`."""
        basis, path = self.basis, self.path
        basis.floor_shift[:] = basis.ceiling_shift[:] = basis.level_shift[:] = 0.0
        path.mu[0] = path.rate[:] = 0.0
        path.counts[STALLS], path.counts[RULE] = 0, rule
        path.counts[LIMIT] = self.pivots + allowance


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
        near = _BINDING * (1 + np.abs(activity))
        sides = np.where(activity <= lower + near, AT_LOWER, AT_UPPER * (activity >= upper - near))
    return np.where(lower == upper, AT_LOWER, sides).astype(np.int64)
