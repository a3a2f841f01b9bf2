"""Explain why there is no portfolio, in the user's words.

Either some limits conflict, and a smallest set of them is named, or a target is out of reach, and
the range that can be attained is given.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from .._errors import (
    ConflictError,
    InfeasibleError,
    InvalidProblemError,
    NumericalError,
    UnboundedError,
)
from .._linalg.arrays import Array
from .._model.labels import name_assets
from .._model.limits import Limits
from .._model.problem import Problem
from .._model.risk import Risk, identity
from .._model.rows import FEASIBLE
from .._model.solution import Start
from .chain import Chain, gain

_MOST_NAMED = 15


class _Limit(NamedTuple):
    """A field of the limits, or one row of it, and the value at which it constrains nothing."""

    name: str
    field: str
    absent: float
    row: int | None = None

    def lifted(self, limits: Limits) -> Limits:
        value = getattr(limits, self.field)
        if isinstance(value, np.ndarray):
            value = value.copy()
            value[... if self.row is None else self.row] = self.absent
        else:
            value = self.absent
        return limits._replace(**{self.field: value})


def cannot_hold(
    names: Sequence[str], figures: str = "", attainable: tuple[float, float] | None = None
) -> InfeasibleError:
    *first, last = [*names, "full investment"] if len(names) == 1 else names
    if len(first) > _MOST_NAMED:
        first[_MOST_NAMED - 1 :] = [f"{len(first) - _MOST_NAMED + 1} other limits"]
    clause = f"{', '.join(first)} and {last} cannot {'both' if len(first) == 1 else 'all'} hold"
    return ConflictError(f"{figures}, so {clause}" if figures else clause, (*names,), attainable)


def net_name(limits: Limits) -> list[str]:
    """The net, for a list of conflicting limits. Full investment goes without saying."""
    return [] if limits.fully_invested else [limits.word("net")]


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def bound_totals(lower: Array, upper: Array) -> tuple[float, float, int]:
    """Σ lower, Σ upper, and how many bounds cross."""
    least, most, crossed = 0.0, 0.0, 0
    for i in range(len(lower)):
        least += lower[i]
        most += upper[i]
        crossed += lower[i] > upper[i]
    return least, most, crossed


def require_room_in_bounds(risk: Risk, limits: Limits) -> None:
    lower, upper = limits.lower, limits.upper
    least, most, crossed = bound_totals(lower, upper)
    if crossed:
        figures = f"the bounds cross for {name_assets(lower > upper, risk.labels)}"
        raise cannot_hold([limits.word("lower"), limits.word("upper")], figures)
    sides = ("lower", least, least - limits.net_upper), ("upper", most, limits.net_lower - most)
    for field, total, excess in sides:
        if excess > FEASIBLE:
            figures = f"the {field} bounds of the {len(lower):,} assets sum to {total:.12g}"
            raise cannot_hold([limits.word(field), *net_name(limits)], figures)


def find_conflict(risk: Risk, limits: Limits) -> InfeasibleError | None:
    """A minimal conflicting set, or None if the limits can be met. Holdings are not counted.

    Limits are lifted for good if the rest still conflict, in batches that halve when they do not.
    Turnover goes first, so it is named only if the others can hold without it.
    """
    oracle = _Feasibility(risk)
    if oracle.admits(limits):
        return None
    stated = limits
    needed: list[_Limit] = []
    batches = [list(_liftable(limits))]
    while batches:
        batch, without = batches.pop(), limits
        for limit in batch:
            without = limit.lifted(without)
        if not oracle.admits(without):
            limits = without
        elif len(batch) == 1:
            needed += batch
        else:
            batches += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
    needed.sort(key=lambda limit: limit.row is None)
    names = [limit.name for limit in needed]
    if not names:
        return None
    if len(names) == 1 and not stated.fully_invested:
        names.append(stated.word("lower"))  # the ban on shorts is all that was not lifted
    if limits.benchmark is None or limits.max_tracking_error == math.inf:
        return cannot_hold(names)
    closest = limits._replace(max_tracking_error=math.inf, costs=None)
    problem = closest.problem(risk)._replace(q=risk.times(limits.benchmark))
    least = math.sqrt(risk.quadratic(Chain(closest).minimise(problem).x - limits.benchmark))
    figures = f"the tracking error is at least {least * math.sqrt(limits.periods_per_year):.6g}"
    return cannot_hold(names, figures, (least, math.inf))


def risk_for_feasibility(risk: Risk | None, limits: Limits) -> Risk:
    """The identity, unless a constraint involves the risk."""
    if limits.max_tracking_error == math.inf:
        return identity(len(limits.lower))
    if risk is None:
        name = limits.word("max_tracking_error")
        raise InvalidProblemError(f"{name} needs a risk model; give one, or leave the limit out")
    return risk


class _Feasibility:
    """Tests one set of limits after another, each from the last portfolio found."""

    def __init__(self, risk: Risk) -> None:
        self._risk = risk
        self._start: Start | None = None

    def admits(self, limits: Limits) -> bool:
        """Where rounding leaves it in doubt, True: nothing is called a conflict without proof."""
        problem = limits._replace(costs=None).problem(risk_for_feasibility(self._risk, limits))
        if limits.benchmark is not None and limits.max_tracking_error < math.inf:
            problem = problem._replace(q=self._risk.times(limits.benchmark))
        try:
            self._start = Chain(limits, self._start).minimise(problem).start
        except InfeasibleError:
            return False
        except NumericalError:
            pass
        return True


def _liftable(limits: Limits) -> Iterator[_Limit]:
    """Each limit that may be lifted. A net of 1 and a ban on shorts never are."""
    for field in ("max_turnover", "max_tracking_error", "max_gross"):
        if getattr(limits, field) < math.inf:
            yield _Limit(limits.word(field), field, math.inf)
    for row, name in enumerate(limits.row_names):
        if limits.row_lower[row] > -math.inf:
            yield _Limit(f"the {name} minimum", "row_lower", -math.inf, row)
        if limits.row_upper[row] < math.inf:
            yield _Limit(f"the {name} maximum", "row_upper", math.inf, row)
    yield _Limit(limits.word("lower"), "lower", 0.0 if limits.lower.min() >= 0 else -math.inf)
    yield _Limit(limits.word("upper"), "upper", math.inf)
    for name in net_name(limits):
        yield _Limit(name, "net_lower", -math.inf)
        yield _Limit(name, "net_upper", math.inf)


def gain_range(problem: Problem, limits: Limits, mean: Array) -> tuple[float, float]:
    """The least and the greatest of μᵀx less the problem's costs, the least being before costs."""
    problem = problem._replace(risk=risk_for_feasibility(problem.risk, limits))

    def extreme(posed: Problem) -> float:
        try:
            return gain(posed, Chain(limits).greatest_gain(posed).x)
        except UnboundedError:
            return math.inf

    lowest = 0.0 - extreme(problem._replace(q=-mean, costs=0.0 * mean))
    return lowest, extreme(problem._replace(q=mean))


def return_out_of_reach(
    field: str, target: float, attainable: tuple[float, float], limits: Limits
) -> InfeasibleError:
    (low, high), year, name = attainable, limits.periods_per_year, limits.word(field)
    return InfeasibleError(
        f"the attainable returns run from {low * year:.6g} to {high * year:.6g}, "
        f"so {name} = {target * year:.6g} is out of reach",
        (name,),
        attainable,
    )


def risk_free_unbeaten(
    rate: float, attainable: tuple[float, float], limits: Limits, after_costs: bool = False
) -> InfeasibleError:
    year, after = limits.periods_per_year, " after costs" if after_costs else ""
    return InfeasibleError(
        f"the highest attainable return is {attainable[1] * year:.6g}{after}, "
        f"so no portfolio beats the risk-free rate of {rate * year:.6g}",
        (limits.word("risk_free"),),
        attainable,
    )


def riskless_gain() -> UnboundedError:
    return UnboundedError(
        "a portfolio with no variance beats the risk-free rate, so the Sharpe ratio has no "
        "maximum; use a covariance of full rank, such as a shrinkage estimate"
    )
