"""The optimality conditions of a user's quadratic problem, checked in the user's own units."""

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.rounding import TINY
from .qp_problem import QuadraticProblem

# Rounding in the largest variable reaches the others, so each counts as at least this share of it.
_SPILL = 1e-5


def kkt_residual(problem: QuadraticProblem, x: Array, multipliers: Array) -> float:
    """The worst of feasibility, stationarity and the duality gap, each relative to its terms."""
    P, q, rows = problem.P, problem.q, problem.rows
    lower, upper = problem.lower, problem.upper
    n = len(x)
    value, magnitudes, curvatures = np.concatenate([x, rows @ x]), abs(rows), abs(P)
    largest = max(np.abs(x).max(), _least_scale(problem))
    spread = np.abs(x) + _SPILL * largest
    terms = np.concatenate([spread, magnitudes @ spread]) + TINY
    feasibility = (np.maximum(lower - value, value - upper) / terms).max()

    gradient = P @ x + q - rows.T @ multipliers[n:] - multipliers[:n]
    forces = curvatures @ spread + np.abs(q) + magnitudes.T @ np.abs(multipliers[n:])
    stationarity = np.abs(gradient).max() / (forces.max() + TINY)

    limit = np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, value))
    gap = np.abs(multipliers) @ np.abs(value - limit) + abs(gradient @ x)
    gap /= forces @ spread + _SPILL * forces.max() * largest + TINY
    return float(np.max([feasibility, stationarity, gap]))


def _least_scale(problem: QuadraticProblem) -> float:
    """A size for x where the optimum is 0: the nearest limit that is not 0, or the step q/P."""
    n = len(problem.q)
    lengths = np.concatenate([np.ones(n), abs(problem.rows).sum(axis=1)])
    limits = np.abs([problem.lower, problem.upper])[:, lengths > 0] / lengths[lengths > 0]
    step = np.abs(problem.q).max() / abs(problem.P).max() if problem.P.nnz else 0.0
    least = min(limits[limits > 0].min(initial=np.inf), step or np.inf)
    return float(least) if least < np.inf else 1.0
