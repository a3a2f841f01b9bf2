"""Say which constraints conflict, in the user's words."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from ._errors import InfeasibleError, NumericalError
from ._labels import Array, name_assets
from ._mandate import Mandate
from ._parametric import Chain
from ._risk import Risk, identity
from ._rows import FEASIBLE
from ._solution import Start

_MOST_NAMED = 15


class _Limit(NamedTuple):
    """A field of the mandate, or one row of it, and the value at which it constrains nothing."""

    name: str
    field: str
    absent: float
    row: int | None = None

    def lifted(self, mandate: Mandate) -> Mandate:
        value = getattr(mandate, self.field)
        if isinstance(value, np.ndarray):
            value = value.copy()
            value[... if self.row is None else self.row] = self.absent
        else:
            value = self.absent
        return mandate._replace(**{self.field: value})


def cannot_hold(
    names: Sequence[str], figures: str = "", attainable: tuple[float, float] | None = None
) -> InfeasibleError:
    """The message ends with its main clause, so that a caller can append a date."""
    *first, last = [*names, "full investment"] if len(names) == 1 else names
    if len(first) > _MOST_NAMED:
        first[_MOST_NAMED - 1 :] = [f"{len(first) - _MOST_NAMED + 1} other limits"]
    clause = f"{', '.join(first)} and {last} cannot {'both' if len(first) == 1 else 'all'} hold"
    return InfeasibleError(f"{figures}, so {clause}" if figures else clause, (*names,), attainable)


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def bound_totals(lower: Array, upper: Array) -> tuple[float, float, int]:
    """Σ lower, Σ upper, and how many bounds cross."""
    least, most, crossed = 0.0, 0.0, 0
    for i in range(len(lower)):
        least += lower[i]
        most += upper[i]
        crossed += lower[i] > upper[i]
    return least, most, crossed


def require_room_in_bounds(risk: Risk, mandate: Mandate) -> None:
    lower, upper = mandate.lower, mandate.upper
    least, most, crossed = bound_totals(lower, upper)
    if crossed:
        figures = f"the bounds cross for {name_assets(lower > upper, risk._labels)}"
        raise cannot_hold([mandate.word("lower"), mandate.word("upper")], figures)
    for field, total, sign in (("lower", least, 1), ("upper", most, -1)):
        if sign * (total - 1) > FEASIBLE:
            figures = f"the {field} bounds of the {len(lower):,} assets sum to {total:.12g}"
            raise cannot_hold([mandate.word(field)], figures)


def find_conflict(risk: Risk, mandate: Mandate) -> InfeasibleError | None:
    """A minimal conflicting set, or None if the mandate is feasible. Holdings are not counted.

    Limits are lifted for good if the rest still conflict, in batches that halve when they do not.
    Turnover goes first, so it is named only if the others can hold without it.
    """
    oracle = _Feasibility(risk)
    if oracle.admits(mandate):
        return None
    needed: list[_Limit] = []
    batches = [list(_limits(mandate))]
    while batches:
        batch, without = batches.pop(), mandate
        for limit in batch:
            without = limit.lifted(without)
        if not oracle.admits(without):
            mandate = without
        elif len(batch) == 1:
            needed += batch
        else:
            batches += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
    needed.sort(key=lambda limit: limit.row is None)
    names = [limit.name for limit in needed]
    if not names:
        return None
    if mandate.benchmark is None or mandate.max_tracking_error == math.inf:
        return cannot_hold(names)
    closest = mandate._replace(max_tracking_error=math.inf, costs=None)
    problem = closest.problem(risk)._replace(q=risk._times(mandate.benchmark))
    least = math.sqrt(risk._variance(Chain(closest).minimise(problem).x - mandate.benchmark))
    figures = f"the tracking error is at least {least * math.sqrt(mandate.periods_per_year):.6g}"
    return cannot_hold(names, figures, (least, math.inf))


def risk_for_feasibility(risk: Risk, mandate: Mandate) -> Risk:
    """The identity, unless a constraint involves the risk."""
    return risk if mandate.max_tracking_error < math.inf else identity(len(risk))


class _Feasibility:
    """Tests one mandate after another, each from the last portfolio found."""

    def __init__(self, risk: Risk) -> None:
        self._risk = risk
        self._start: Start | None = None

    def admits(self, mandate: Mandate) -> bool:
        """Where rounding leaves it in doubt, True: nothing is called a conflict without proof."""
        problem = mandate._replace(costs=None).problem(risk_for_feasibility(self._risk, mandate))
        if mandate.benchmark is not None and mandate.max_tracking_error < math.inf:
            problem = problem._replace(q=self._risk._times(mandate.benchmark))
        try:
            self._start = Chain(mandate, self._start).minimise(problem).start
        except InfeasibleError:
            return False
        except NumericalError:
            pass
        return True


def _limits(mandate: Mandate) -> Iterator[_Limit]:
    """The budget and a ban on shorts go without saying, and are never lifted."""
    for field in ("max_turnover", "max_tracking_error", "max_gross"):
        if getattr(mandate, field) < math.inf:
            yield _Limit(mandate.word(field), field, math.inf)
    for row, name in enumerate(mandate.row_names):
        if mandate.row_lower[row] > -math.inf:
            yield _Limit(f"the {name} minimum", "row_lower", -math.inf, row)
        if mandate.row_upper[row] < math.inf:
            yield _Limit(f"the {name} maximum", "row_upper", math.inf, row)
    yield _Limit(mandate.word("lower"), "lower", 0.0 if mandate.lower.min() >= 0 else -math.inf)
    yield _Limit(mandate.word("upper"), "upper", math.inf)
