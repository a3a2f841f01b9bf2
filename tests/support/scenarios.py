"""Seeded returns, the measures by their definitions, and cvxpy as an oracle for them."""

import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np

MEASURES = ["cvar", "cdar", "semivariance", "mad", "worst"]
HIGHS = "HIGHS", {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# Each of them falters now and then, where the limits leave no room.
QUADRATIC_SOLVERS = [
    ("CLARABEL", {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}),
    HIGHS,
    ("PIQP", {"eps_abs": 1e-10, "eps_rel": 1e-10}),
]


def random_returns(rng, bars, size):
    """Fat tails, a market factor, and volatilities of 0.5% to 3%."""
    market = rng.standard_t(4, (bars, 1)) * rng.uniform(0.2, 1.0, size)
    noise = rng.standard_t(4, (bars, size))
    return (market + noise) * rng.uniform(0.003, 0.015, size) + rng.normal(5e-4, 5e-4, size)


def by_definition(series, measure, confidence=0.95):
    if measure == "worst":
        return -min(series)
    if measure == "mad":
        return np.mean(np.abs(series - np.mean(series)))
    if measure == "semivariance":
        return sum(min(r - np.mean(series), 0) ** 2 for r in series) / (len(series) - 1)
    losses, total, peak = [], 0.0, 0.0
    for r in series:
        total += r
        peak = max(peak, total)
        losses.append(peak - total if measure == "cdar" else -r)
    tail = (1 - confidence) * len(series)
    return np.sort(losses)[::-1] @ np.clip(tail - np.arange(len(series)), 0, 1) / tail


def modelled(series, measure, confidence):
    """The measure of a cvxpy series, and the constraints that define it."""
    bars, level = series.shape[0], cp.Variable()
    deviations = series - cp.sum(series) / bars
    if measure == "worst":
        return cp.max(-series), []
    if measure == "mad":
        return cp.norm1(deviations) / bars, []
    if measure == "semivariance":
        return cp.sum_squares(cp.neg(deviations)) / (bars - 1), []
    losses, rules = -series, []
    if measure == "cdar":
        losses = cp.Variable(bars, nonneg=True)
        rules = [losses >= cp.hstack([np.zeros(1), losses[:-1]]) - series]
    return level + cp.sum(cp.pos(losses - level)) / ((1 - confidence) * bars), rules


def rules_of(limits, x, scale=1.0):
    """`Limits` on x / scale."""
    rules = []
    for values, low, high in (
        (x, limits.lower, limits.upper),
        (limits.rows @ x if len(limits.rows) else x, limits.row_lower, limits.row_upper),
        (cp.sum(x, keepdims=True), np.array([limits.net_lower]), np.array([limits.net_upper])),
    ):
        for sign, bound in ((1, high), (-1, low)):
            if len(kept := np.flatnonzero(np.isfinite(bound))):
                rules.append(sign * (values[kept] - scale * bound[kept]) <= 0)
    if limits.max_gross < np.inf:
        rules.append(cp.norm1(x) <= scale * limits.max_gross)
    if limits.max_turnover < np.inf:
        rules.append(cp.norm1(x - scale * limits.current) <= scale * limits.max_turnover)
    return rules


def oracle(returns, measure, confidence, limits, floor=None, excess=None):
    """The least risk plus costs, with a `floor` of (mean, return); inf if infeasible.

    With `excess` returns it is the least risk for each unit of them, by a change of variables.
    """
    x, unit = cp.Variable(returns.shape[1]), returns.std()
    series, scale = cp.Variable(len(returns)), 1.0 if excess is None else cp.Variable(nonneg=True)
    risk, rules = modelled(series, measure, confidence)
    rules += [series == returns / unit @ x, *rules_of(limits, x, scale)]
    degree = 2 if measure == "semivariance" else 1
    costs = 0.0 if limits.costs is None else limits.costs @ cp.abs(x - scale * limits.current)
    if floor is not None:
        rules.append((floor[0] @ x - floor[1]) / unit >= 0)
    if excess is not None:
        rules.append((excess @ x - costs) / np.abs(excess).max() >= 1)
    problem = cp.Problem(cp.Minimize(risk + (costs / unit**degree if excess is None else 0)), rules)
    for solver, options in QUADRATIC_SOLVERS if degree == 2 else [HIGHS]:
        with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            problem.solve(solver, **options)
        if problem.status in (cp.OPTIMAL, cp.INFEASIBLE):
            break
    value = problem.value * unit**degree
    if excess is None or not 0 < value < np.inf:
        return value
    return value ** (1 / degree) / np.abs(excess).max()
