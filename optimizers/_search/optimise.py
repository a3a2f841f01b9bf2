"""The one way from a goal and its limits to a `Solution`."""

import math
from typing import Any

import numpy as np

from .._engines.dispatch import Optimum, checked
from .._engines.measures import Measure
from .._errors import InfeasibleError, NumericalError
from .._model.labels import labelled
from .._model.limits import Limits
from .._model.problem import Answer, Problem
from .._model.risk import Risk
from .._model.solution import Solution, as_start
from .cardinality import Choice, limit_holdings
from .chain import Chain
from .conflicts import find_conflict, require_room_in_bounds, risk_for_feasibility
from .goal import Goal, LeastTurnover


def optimise(
    risk: Risk,
    goal: Goal,
    limits: Limits,
    warm_start: Any,
    solver: str,
    measure: Measure | None = None,
) -> Solution:
    start = as_start(warm_start, risk.labels, len(risk))
    if limits.limits_holdings:
        start = None  # a search can turn on the last digit, which a start may change
    chain = Chain(limits, start, solver, measure)
    optimum, gap, proved = best_portfolio(risk, goal, limits, chain)
    x, variance = optimum.x, optimum.variance
    benchmark = limits.benchmark if goal.benchmark is None else goal.benchmark
    return Solution(
        weights=labelled(x, risk.labels),
        variance=variance,
        expected_return=None if goal.mean is None else float(goal.mean.dot(x)),
        tracking_error=None if benchmark is None else math.sqrt(risk.quadratic(x - benchmark)),
        theta=risk.theta(x, variance),
        iterations=chain.steps,
        kkt_residual=optimum.residual,
        solver=optimum.solver,
        warm_started=start is not None,
        gap=gap,
        proved=proved,
        multipliers=optimum.multipliers,
    )


def best_portfolio(risk: Risk, goal: Goal, limits: Limits, chain: Chain) -> Choice:
    """The optimum, and its gap if holdings are limited; or an error that says what conflicts."""
    require_room_in_bounds(risk, limits)
    allowed = limits.problem(risk)
    problem = goal.pose(allowed)
    if benchmark := _too_wide_a_benchmark(goal, problem, limits):
        return limit_holdings(goal, chain, problem, limits, benchmark)
    try:
        optimum = goal.optimum(chain, problem)
    except InfeasibleError as error:
        raise find_conflict(risk, limits) or goal.out_of_reach(allowed, limits) or error from None
    if limits.limits_holdings:
        return limit_holdings(goal, chain, problem, limits, optimum)
    return Choice(optimum)


def _too_wide_a_benchmark(goal: Goal, problem: Problem, limits: Limits) -> Optimum | None:
    """The benchmark, if only `max_holdings` keeps it from being the optimum. That saves a solve."""
    if goal.benchmark is None or limits.max_holdings is None or not problem.risk.always_definite:
        return None
    x = goal.benchmark.copy()
    if np.count_nonzero(x) <= limits.max_holdings or limits.max_tracking_error < math.inf:
        return None
    try:
        return checked(problem, Answer(x, np.zeros(len(problem.rows) + 2), 0), "theta")
    except NumericalError:
        return None


def least_turnover(risk: Risk | None, limits: Limits) -> float:
    """The smallest Σ|x - current| that the other constraints allow; InfeasibleError if they clash.

    With a limit on holdings it is the smallest that the search finds. Either way the limits can be
    met with this as its `max_turnover`. Only a limit on tracking error needs `risk`.
    """
    others = limits._replace(max_turnover=math.inf)
    risk = risk_for_feasibility(risk, limits)
    optimum = best_portfolio(risk, LeastTurnover(), others, Chain(others)).optimum
    return float(np.abs(optimum.x - optimum.problem.anchor).sum())
