"""The size of a portfolio that was chosen by a ratio.

A ratio of return over cash to risk is the same for x and for 2x. A net of 1 allows only one of
them. A net of 0, or a range, may allow many, and then the largest is the answer: it earns the most.
"""

import math
from collections.abc import Callable

import numpy as np

from .._errors import UnboundedError
from .._linalg.arrays import Array
from .._linalg.rounding import TINY
from .._model.problem import Problem
from .._model.rows import FEASIBLE


def largest_multiple(
    problem: Problem, x: Array, excess: Callable[[Array], float] = lambda _: -1.0
) -> float:
    """The largest s ≥ 1 at which s x is allowed and has the ratio of x.

    `excess` is one more convex limit on the weights, which is met where it is at most 0.
    """
    if problem.fixed_net or (problem.costs * problem.anchor).any():
        return 1.0  # the cost of leaving other holdings is not in proportion to s
    gross = float(np.abs(x).sum())
    totals = problem.rows @ x
    totals[np.abs(totals) <= FEASIBLE * gross * np.abs(problem.rows).max(axis=1)] = 0.0
    most = min(
        _room(x, problem.lower, problem.upper),
        _room(totals, problem.row_lower, problem.row_upper),
        problem.gross / gross,
    )

    def beyond(s: float) -> float:
        traded = float(np.abs(s * x - problem.anchor).sum())
        return max(traded - problem.turnover, excess(s * x))

    low, high = 1.0, min(most, 2.0)
    while beyond(high) <= 0 and high < most:
        if high * gross * FEASIBLE > 1:
            raise UnboundedError(
                "every multiple of the best portfolio has the same ratio, and nothing limits its "
                "size; set max_gross, or bound the weights"
            )
        low, high = high, min(most, 2 * high)
    if beyond(high) <= 0:
        return max(high, 1.0)
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if beyond(middle) <= 0 else (low, middle)
    return low


def _room(values: Array, lower: Array, upper: Array) -> float:
    moving = np.abs(values) > TINY
    ends = np.where(values > 0, upper, lower)
    return float((ends[moving] / values[moving]).min(initial=math.inf))
