"""The allowed weights that are nearest to those of a rule."""

import math
from functools import cache

import numpy as np

from .._engines.dispatch import Optimum
from .._linalg.arrays import Array
from .._model.labels import finite_per_asset
from .._model.limits import Limits, OtherSettings
from .._model.problem import Problem
from .._model.risk import DenseCovariance, FactorModel, Risk, identity
from .._model.rows import FEASIBLE
from .._model.solution import Solution, Start
from .._search.chain import Chain
from .._search.conflicts import risk_for_feasibility
from .._search.goal import Goal
from .._search.optimise import optimise

# `_allows` looks at these fields, or knows that they forbid nothing.
_UNKNOWN_TO_CHECK = OtherSettings(
    *("lower", "upper", "rows", "row_lower", "row_upper", "row_names", "net_lower", "net_upper"),
    *("current", "costs", "max_turnover", "max_gross", "benchmark", "max_tracking_error"),
    *("words", "periods_per_year"),
)


def nearest(
    weights: Array, limits: Limits, risk: Risk | None = None, start: Start | None = None
) -> Solution:
    """The x within `limits` with the least Σ(x - weights)². Costs play no part.

    Weights that are allowed come back as they are. Only a limit on tracking error needs `risk`;
    without such a limit, `variance` is Σx² even if `risk` is given.
    """
    weights = finite_per_asset(weights, None, len(limits.lower), "weights")
    risk = risk_for_feasibility(risk, limits)
    if not _allows(limits, risk, weights):
        return optimise(risk, _Nearest(weights), limits._replace(costs=None), start, "auto")
    return Solution(
        weights=weights,
        variance=risk.quadratic(weights),
        iterations=0,
        kkt_residual=0.0,
        solver="theta",
        multipliers=np.zeros(len(limits.rows) + 3),
    )


def _allows(limits: Limits, risk: Risk, x: Array) -> bool:
    if _UNKNOWN_TO_CHECK.first_set(limits) or ((x < limits.lower) | (x > limits.upper)).any():
        return False
    net = float(x.sum())
    misses = [limits.net_lower - net, net - limits.net_upper]
    if limits.max_gross < math.inf:
        misses.append(np.abs(x).sum() - limits.max_gross)
    if limits.current is not None and limits.max_turnover < math.inf:
        misses.append(np.abs(x - limits.current).sum() - limits.max_turnover)
    if len(limits.rows):
        totals, sizes = limits.rows @ x, np.abs(limits.rows).max(axis=1)
        outside = np.maximum(limits.row_lower - totals, totals - limits.row_upper)
        misses.append((outside / np.where(sizes > 0, sizes, 1.0)).max())
    return max(misses) <= FEASIBLE and Chain(limits).tracking_excess(risk, x) <= 0


class _Nearest(Goal):
    """Tracking with Σ = I. A limit on the true tracking error is met as in `Chain.minimise`."""

    def __init__(self, weights: Array) -> None:
        self._weights = weights

    def optimum(self, chain: Chain, problem: Problem) -> Optimum:
        risk, size = problem.risk, len(self._weights)
        free = chain.solve(problem._replace(risk=identity(size), q=self._weights))
        if chain.benchmark is None or chain.tracking_excess(risk, free.x) <= 0:
            return free._replace(variance=risk.quadratic(free.x))
        unit, toward = float(risk.diagonal().mean()), risk.times(chain.benchmark)

        @cache
        def at(s: float) -> Optimum:
            q = s * unit * self._weights + (1 - s) * toward
            return chain.solve(problem._replace(risk=_blend(risk, 1 - s, s * unit), q=q))

        found = chain.within_tracking(at, risk, 1.0)
        return found._replace(variance=risk.quadratic(found.x))

    def loss(self, problem: Problem, optimum: Optimum) -> float:
        return float(np.square(optimum.x - self._weights).sum()) / 2

    def reach(self, problem: Problem, optimum: Optimum, loss: float, limits: Limits) -> float:
        if limits.max_tracking_error < math.inf:
            return math.inf  # Σ is then not the curvature of the loss
        return super().reach(problem, optimum, loss, limits)


def _blend(risk: Risk, share: float, added: float) -> Risk:
    """share Σ + added I."""
    if (model := risk.factor_form()) is not None:
        return FactorModel(math.sqrt(share) * model.B, share * model.delta + added)
    return DenseCovariance(share * risk.dense() + added * np.eye(len(risk)))
