"""How an objective meets the sides of a selection and the constraints.

A solver is handed them as limits. Any other objective weights each side by itself, and the weights
of a rule then move to the nearest allowed ones.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...optimizers import InvalidProblemError, Solution
from ...optimizers.internal import Array, Limits, Risk, Start, nearest
from .._estimates.estimate import Estimate
from .._market.past import Known
from .._objectives.base import Objective
from .._schema.selection import SelectSection
from .limits import LimitsByDate, long_only
from .turnover import Posed

# The objective's answer for these assets. None keeps the holdings.
Ask = Callable[[Estimate, Limits], Solution | None]


class Weighing:
    def __init__(self, objective: Objective, limits: LimitsByDate, select: SelectSection) -> None:
        self._objective, self._limits, self._select = objective, limits, select
        constraints = limits.constraints
        stated = constraints.given | ({"min_weight"} if constraints.states_floor else set())
        self._is_solver = "net" in objective.honours
        self._is_moved = objective.is_rule and not self._is_solver
        self._is_moved &= bool(stated if select.sizes_sides else stated - objective.honours)
        self._keeps_net = objective.chooses_net and constraints.net is None
        self._keeps_net &= not select.sizes_sides

    def posed(
        self,
        ask: Ask,
        known: Known,
        estimate: Estimate,
        sides: NDArray[np.int8] | None,
        limits: Limits,
        start: Start | None,
    ) -> Posed | None:
        """None if the objective keeps the holdings."""
        if self._is_solver or (sides is None and not self._is_moved):
            return Posed(lambda limits: ask(estimate, limits), limits)
        if sides is None:
            sides = np.ones(len(estimate.columns), np.int8)
        if not self._is_moved:
            return Posed(lambda limits: self._by_side(ask, estimate, sides, limits), limits)
        if (own := self._by_side(ask, estimate, sides, None)) is None:
            return None
        if self._objective.chooses_net and self._select.bottom is None:
            short = own.weights < 0
            if limits.current is not None:
                short |= limits.current < 0
            short &= sides != 0
            limits = self._limits.allowing_shorts(limits, known, estimate.columns, short)
        if self._keeps_net:
            net = float(own.weights.sum())
            limits = limits._replace(net_lower=net, net_upper=net)
        return Posed(
            lambda limits: moved(own, limits, estimate.risk, start), limits, self._keeps_net
        )

    def _by_side(
        self, ask: Ask, estimate: Estimate, sides: NDArray[np.int8], limits: Limits | None
    ) -> Solution | None:
        """Each side is weighted as a whole portfolio would be, within its share of the bounds."""
        select, weights, solution = self._select, np.zeros(len(sides)), None
        for side, size in ((-1, -select.short), (1, select.long)):
            if not (own := sides == side).any():
                continue
            bounds = long_only(int(own.sum()))
            if limits is not None:
                ends = (limits.lower[own] / size, limits.upper[own] / size)[::side]
                bounds = bounds._replace(lower=ends[0], upper=ends[1], words=limits.words)
            if (solution := ask(estimate.narrowed(estimate.columns[own]), bounds)) is None:
                return None
            weights[own] = solution.weights * size
            if select.sizes_sides and self._objective.chooses_net:
                weights[own] /= _total_of_a_side(solution.weights)
        assert solution is not None
        return with_weights(solution, weights, estimate.risk)


def _total_of_a_side(weights: Array) -> float:
    if (weights < 0).any() or not weights.any():
        raise InvalidProblemError(
            "[select] sets the sign and the size of each side, so the optimizer must give each "
            "side positive weights"
        )
    return float(weights.sum())


def moved(own: Solution, limits: Limits, risk: Risk | None, start: Start | None) -> Solution:
    """The allowed weights that are nearest to a solution's, under that solution's name."""
    found = nearest(own.weights, limits, risk, start)
    return with_weights(replace(found, solver=own.solver, theta=None), found.weights, risk)


def with_weights(solution: Solution, weights: Array, risk: Risk | None) -> Solution:
    variance = math.nan if risk is None else risk.quadratic(weights)
    return replace(solution, weights=weights, variance=variance)
