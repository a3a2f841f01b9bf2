"""The least semivariance, by Newton's method on the set of losing bars.

Once it is known which bars fall below the portfolio's mean, semivariance is a quadratic in the
weights. So each step solves that quadratic program by pivoting, on a working set of assets, and
moves toward its answer for as long as the true objective falls. The last step finds the set
unchanged, and is exact.
"""

import numpy as np
from numpy.typing import NDArray

from .._errors import InfeasibleError, NumericalError, UnboundedError
from .._linalg.arrays import Array, Positions
from .._linalg.short_vectors import exposure
from .._model.problem import Answer, Problem
from .._model.risk import DenseCovariance
from .._model.solution import NO_MULTIPLIERS, Start
from .dispatch import Optimum, is_curved, solve
from .kkt import TOLERANCE, downhill_slopes, residual_of_slopes
from .linear import NO_LEVELS, Found, cheapest

_ENTRANTS = 16  # the least number of assets that may join the working set at a time
_MOST_STEPS = 300
# Where the losing bars leave a direction free, a move in each other bar is charged at this share.
_DAMPING = 1e-3
# Most problems end within this many steps. After that, every other step is damped.
_PATIENCE = 12
_HALVINGS = 30  # in the search along a step, which need not be exact
# The gradient is of the order of the variance, but far smaller for a portfolio of cash. It is
# checked against its own size down to this share of the assets' mean variance.
_LEAST_GRADIENT = 1e-4


def least_semivariance(problem: Problem, centred: Array, unit: float, start: Array) -> Found:
    """The checked optimum of semivariance - qᵀx + costs. `start` need not be allowed."""
    weight = 2 / (len(centred) - 1)
    x, multipliers, allowed, pivots = start, NO_MULTIPLIERS, False, 0
    working = (x != 0) | (problem.anchor != 0) | (problem.lower > 0) | (problem.upper < 0)
    for step in range(_MOST_STEPS):
        try:
            if not (x.any() or allowed):
                raise InfeasibleError("there is no start")
            damped = step > _PATIENCE and step % 2 == 1
            answer = _newton(problem, centred, working, Start(x, multipliers), damped)
        except InfeasibleError:
            if allowed:
                raise NumericalError("rounding hid an allowed portfolio; loosen a limit") from None
            sizes = np.abs(centred).mean(axis=0) / unit
            x, allowed = cheapest(problem, sizes), True
            working |= x != 0
            working[sizes.argmin()] = True
            continue
        multipliers, pivots = answer.multipliers, pivots + answer.iterations
        shortfall = np.minimum(centred @ answer.x, 0.0)
        gradient = weight * exposure(centred, shortfall)
        floor = _LEAST_GRADIENT * unit**2 * max(np.abs(answer.x).sum(), 1.0)
        residual = residual_of_slopes(problem, answer, gradient, floor)
        if residual < TOLERANCE:
            break
        appeal = np.where(working, 0.0, np.abs(downhill_slopes(problem, answer, gradient)))
        best = np.argsort(-appeal)[: max(_ENTRANTS, np.count_nonzero(working) // 4)]
        working[best[appeal[best] > 0]] = True
        x, allowed = _lowest_between(problem, centred, x, answer.x) if allowed else answer.x, True
    else:
        raise NumericalError(
            "the search for the least semivariance did not settle; bound the weights"
        )
    optimum = Optimum(
        problem=problem,
        x=answer.x,
        multipliers=multipliers,
        iterations=pivots,
        variance=weight * float(shortfall @ shortfall),
        gradient=gradient,
        residual=residual,
        solver="pivoting",
    )

    def block_of(chosen: Positions) -> Array:
        losing = centred[:, chosen][shortfall < -TOLERANCE * unit]
        return np.asarray(losing.T @ losing)

    return Found(optimum, NO_LEVELS, tied=not is_curved(optimum, block_of))


def _newton(
    problem: Problem, centred: Array, working: NDArray[np.bool_], start: Start, damped: bool
) -> Answer:
    """The optimum on the working assets, if the bars that lose at `start` were the losing ones."""
    chosen = np.flatnonzero(working)
    returns, x = centred[:, chosen] * np.sqrt(2 / (len(centred) - 1)), start.weights[chosen]
    series = returns @ x
    losing = returns[series <= 0]
    hessian, q = losing.T @ losing, problem.q[chosen]
    if damped:
        others = returns[series > 0]
        drag = _DAMPING * (others.T @ others)
        hessian, q = hessian + drag, q + drag @ x
    part = problem._replace(
        risk=DenseCovariance(hessian),
        q=q,
        lower=problem.lower[chosen],
        upper=problem.upper[chosen],
        rows=np.ascontiguousarray(problem.rows[:, chosen]),
        anchor=problem.anchor[chosen],
        costs=problem.costs[chosen],
    )
    try:
        optimum = solve(part, Start(x, start.multipliers))
    except (UnboundedError, NumericalError):
        if damped:
            raise
        return _newton(problem, centred, working, start, damped=True)
    weights = np.zeros(len(working))
    weights[chosen] = optimum.x
    return Answer(weights, optimum.multipliers, optimum.iterations)


def _lowest_between(problem: Problem, centred: Array, near: Array, far: Array) -> Array:
    """`far` if that is the lower of the two, or else where the objective's slope turns upward."""
    move, weight = far - near, 1 / (len(centred) - 1)
    series, change = centred @ near, centred @ move

    def objective(share: float) -> float:
        x, shortfall = near + share * move, np.minimum(series + share * change, 0.0)
        costs = problem.costs @ np.abs(x - problem.anchor)
        return float(weight * shortfall @ shortfall - problem.q @ x + costs)

    if objective(1.0) <= objective(0.0):
        return far
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        share = (low + high) / 2
        slope = 2 * weight * np.minimum(series + share * change, 0.0) @ change - problem.q @ move
        slope += (problem.costs * move) @ np.sign(near + share * move - problem.anchor)
        low, high = (share, high) if slope < 0 else (low, share)
    return near + high * move
