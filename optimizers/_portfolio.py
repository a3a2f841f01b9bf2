"""The one way from a goal and a mandate to a `Solution`."""

import math
from typing import Any

from ._conflicts import find_conflict, require_room_in_bounds
from ._engines import Optimum
from ._errors import InfeasibleError
from ._goals import Goal
from ._holdings import limit_holdings
from ._labels import labelled
from ._mandate import Mandate
from ._parametric import Chain
from ._risk import Risk
from ._solution import Solution, as_start


def optimise(risk: Risk, goal: Goal, mandate: Mandate, warm_start: Any, solver: str) -> Solution:
    start = as_start(warm_start, risk._labels, len(risk))
    if mandate.limits_holdings:
        start = None  # a search can turn on the last digit, which a start may change
    chain = Chain(mandate, start, solver)
    optimum, gap = best_portfolio(risk, goal, mandate, chain)
    x, variance = optimum.x, optimum.variance
    benchmark = mandate.benchmark if goal.benchmark is None else goal.benchmark
    return Solution(
        weights=labelled(x, risk._labels),
        variance=variance,
        expected_return=None if goal.mean is None else float(goal.mean.dot(x)),
        tracking_error=None if benchmark is None else math.sqrt(risk._variance(x - benchmark)),
        theta=risk._theta(x, variance),
        iterations=chain.steps,
        kkt_residual=optimum.residual,
        solver=optimum.solver,
        warm_started=start is not None,
        gap=gap,
        multipliers=optimum.multipliers,
    )


def best_portfolio(
    risk: Risk, goal: Goal, mandate: Mandate, chain: Chain
) -> tuple[Optimum, float | None]:
    """The optimum, and its gap if holdings are limited; or an error that says what conflicts."""
    require_room_in_bounds(risk, mandate)
    allowed = mandate.problem(risk)
    problem = goal.pose(allowed)
    try:
        optimum = goal.optimum(chain, problem)
    except InfeasibleError as error:
        raise find_conflict(risk, mandate) or goal.out_of_reach(allowed, mandate) or error from None
    if mandate.limits_holdings:
        return limit_holdings(goal, chain, problem, mandate, optimum)
    return optimum, None
