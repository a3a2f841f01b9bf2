"""The long-only portfolio in which each asset's share of the risk is its budget."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._engines.parity import LeastSquares, convex_parity, require_risk
from .._errors import InfeasibleError, InvalidProblemError
from .._linalg.arrays import Array
from .._linalg.simplex import project, scaled_into
from .._model.budgets import as_budgets
from .._model.constraints import as_limits
from .._model.convexity import require_roughly_convex
from .._model.labels import PerAsset, finite_per_asset, labelled, require_choice
from .._model.limits import Limits
from .._model.risk import Risk, as_risk
from .._model.rows import FEASIBLE
from .._model.solution import Solution, as_start
from .long_only import long_only_bounds, volatilities

# Parity is reached if each risk contribution is within this share of its budget.
_PARITY = 1e-9
# Keeps every weight positive, as `scaled_into` needs, where single precision rounds it to zero.
_LEAST_WEIGHT = 1e-30


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class RiskParitySolution(Solution):
    """`risk_contributions` are xᵢ(Σx)ᵢ / xᵀΣx. They and `budgets` each sum to 1.

    `parity_reached` says that the two agree to 1e-9, relative. Otherwise the weights are a
    stationary point of the least-squares distance from parity, and `solver` ends in "_approached".
    """

    risk_contributions: Any
    budgets: Any
    parity_reached: bool


def risk_parity(
    risk: Any,
    budgets: PerAsset = None,
    lower: PerAsset = 0.0,
    upper: PerAsset = None,
    *,
    groups: Any = None,
    warm_start: Any = None,
    method: Literal["newton", "decomposition"] = "newton",
    line_search: Literal["exact", "armijo"] = "exact",
    start: PerAsset = None,
) -> RiskParitySolution:
    """Long-only weights whose risk contributions match the budgets, or come near within bounds.

    Budgets are relative, and equal by default. With `groups`, the group of each asset, they are by
    group. An asset with a zero budget is held at its lower bound.

    "newton" finds the one exact answer whenever the bounds allow it. "decomposition" descends from
    `start`, equal weights by default, and may end at a local minimum.
    """
    require_choice("method", method, ("newton", "decomposition"))
    require_choice("line_search", line_search, ("exact", "armijo"))
    if start is not None and method == "newton":
        raise InvalidProblemError('start is for method="decomposition"; use warm_start instead')
    risk = as_risk(risk)
    labels, size = risk.labels, len(risk)
    beta = as_budgets(budgets, groups, labels, size)
    limits = as_limits(risk, lower, upper)
    origin = None
    if method == "decomposition":
        origin = finite_per_asset(1 / size if start is None else start, labels, size, "start", 0.0)
    return share_risk(risk, beta, limits, warm_start, origin, line_search == "exact")


def share_risk(
    risk: Risk,
    beta: Array,
    limits: Limits,
    warm_start: Any,
    origin: Array | None = None,
    exact: bool = True,
) -> RiskParitySolution:
    """`risk_parity` for checked budgets `beta`, within the bounds of `limits`.

    The other limits are not looked at. Given an `origin`, the answer is found by decomposition from
    there; `exact` chooses its line search.
    """
    lower, upper = long_only_bounds(risk, limits)
    upper = _without_unbudgeted(beta, lower, upper, limits)
    held = (beta > 0) | (lower > 0)
    volatility = volatilities(risk, held)
    require_roughly_convex(risk)

    guess, method = None, "newton"
    if origin is None:
        previous = as_start(warm_start, risk.labels, len(risk))
        if previous is not None and previous.weights[beta > 0].max() > 0:
            guess = previous.weights
        x, steps, residual = _unbounded(risk, beta, guess)
    else:
        x, steps = project(origin, np.ones(len(risk)), lower, upper)[0], 0
    if origin is not None or (x < lower).any() or (x > upper).any():
        box, near = (lower[held], upper[held]), x[held]
        problem = LeastSquares(_part(risk, held), beta[held], *box, exact)
        if origin is None:
            # A warm start may change the last digits of `near`, and those could steer this search
            # to another local minimum. Rounding to single precision removes them.
            near = scaled_into(near.astype(np.float32).astype(np.float64) + _LEAST_WEIGHT, *box)
            x[held], further, residual = problem.search(near)
        else:
            steps += problem.decompose(near, 10_000 + 200 * len(near))
            x[held], further, residual = problem.finish(near)
        steps, method = steps + further, "decomposition"

    contributions = x * risk.times(x)
    variance = float(contributions.sum())
    require_risk(variance, float(volatility @ x))
    contributions /= variance
    reached = bool((np.abs(contributions - beta) <= _PARITY * beta).all())
    return RiskParitySolution(
        weights=labelled(x, risk.labels),
        variance=variance,
        theta=risk.theta(x, variance),
        iterations=steps,
        kkt_residual=residual,
        solver=method if reached else f"{method}_approached",
        warm_started=guess is not None,
        risk_contributions=labelled(contributions, risk.labels),
        budgets=labelled(beta, risk.labels),
        parity_reached=reached,
    )


def _without_unbudgeted(beta: Array, lower: Array, upper: Array, limits: Limits) -> Array:
    upper = np.where(beta > 0, upper, lower)
    if upper.sum() < 1 - FEASIBLE:
        word = limits.word("upper")
        raise InfeasibleError(
            f"the assets that have a risk budget can hold only {upper.sum():.6g} in all; raise "
            f"{word}, or give more assets a budget",
            (word,),
        )
    return upper


def _part(risk: Risk, chosen: Any) -> Risk:
    return risk if chosen.all() else risk.take(np.flatnonzero(chosen))


def _unbounded(risk: Risk, beta: Array, guess: Array | None) -> tuple[Array, int, float]:
    budgeted, x = beta > 0, np.zeros(len(beta))
    x[budgeted], steps, residual = convex_parity(
        _part(risk, budgeted), beta[budgeted], None if guess is None else guess[budgeted]
    )
    return x, steps, residual
