"""Choose an engine for a `Problem`, check its answer, and try another where it fails."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numba import njit

from .._errors import InvalidProblemError, NumericalError
from .._linalg.arrays import Array, Positions
from .._linalg.rounding import TINY
from .._linalg.short_vectors import inner
from .._model.labels import require_choice
from .._model.problem import Answer, Problem
from .._model.solution import Start
from .kkt import TOLERANCE, downhill_slopes, kkt_residual, remove_dust
from .pivoting import solve_by_pivoting
from .theta import solve_by_theta

# If a held asset's specific variance is a smaller share of its variance, Σ counts as singular.
_LEAST_SPECIFIC_SHARE = 1e-6
# A weight can move freely if its slope is within this share of the gradient's size. It is ten times
# the tolerance of the check, so that no slope that passed as zero is missed.
_NUDGE = 1e-8
# A block whose largest variance is 1 is definite if its Cholesky pivots exceed this. A singular one
# leaves pivots near the root of a rounding error, about 1e-8.
_LEAST_CHOLESKY_PIVOT = 1e-4


class Optimum(NamedTuple):
    """The checked answer to `problem`.

    `gradient` is that of the risk, which for ½xᵀΣx is Σx, and `variance` is xᵀgradient. Doubling
    the weights multiplies the risk by 2**degree, so the risk itself is variance / degree.
    """

    problem: Problem
    x: Array
    multipliers: Array
    iterations: int
    variance: float
    gradient: Array
    residual: float
    solver: str
    degree: int = 2

    @property
    def start(self) -> Start:
        return Start(self.x, self.multipliers)

    @property
    def answer(self) -> Answer:
        return Answer(self.x, self.multipliers, self.iterations)


def solve(problem: Problem, start: Start | None, solver: str = "auto") -> Optimum:
    """The checked optimum, from the engine that `solver` names or that suits the risk model."""
    require_choice("solver", solver, ("auto", "theta", "pivoting"))
    factor = problem.risk.factor_form() is not None
    if solver == "theta" and not factor:
        raise InvalidProblemError('solver "theta" needs a factor model; use "auto" or "pivoting"')
    suited = ("theta", "pivoting") if factor else ("pivoting",)
    for engine in suited if solver == "auto" else (solver,):
        try:
            return _warm_or_cold(engine, problem, start)
        except NumericalError as error:
            failure = str(error)
    remedy = "rescale or regularise the risk model" if solver == "auto" else 'try solver "auto"'
    raise NumericalError(f"{failure}; {remedy}")


def _warm_or_cold(engine: str, problem: Problem, start: Start | None) -> Optimum:
    """A start can neither cause a failure nor choose among several optima."""
    if start is not None:
        with suppress(NumericalError):
            optimum = _attempt(engine, problem, start)
            if _is_unique(optimum):
                return optimum
    return _attempt(engine, problem, None)


def _attempt(engine: str, problem: Problem, start: Start | None) -> Optimum:
    method = solve_by_theta if engine == "theta" else solve_by_pivoting
    try:
        return checked(problem, method(problem, start), engine)
    except np.linalg.LinAlgError as error:
        raise NumericalError(f"a factorisation failed ({error})") from None


def checked(problem: Problem, answer: Answer, solver: str) -> Optimum:
    x = answer.x
    remove_dust(x, problem.lower, problem.upper, problem.anchor)
    gradient = problem.risk.times(x)
    residual = kkt_residual(problem, answer, gradient)
    if not residual < TOLERANCE:
        raise NumericalError(f"the best answer found has a KKT residual of {residual:.1e}")
    return Optimum(
        problem=problem,
        x=x,
        multipliers=answer.multipliers,
        iterations=answer.iterations,
        variance=max(float(x.dot(gradient)), 0.0),
        gradient=gradient,
        residual=residual,
        solver=solver,
    )


def _is_unique(optimum: Optimum) -> bool:
    """If several portfolios may be optimal, a warm start must not choose among them."""
    risk = optimum.problem.risk
    if (model := risk.factor_form()) is not None:
        return least_specific_share(model.B, model.delta, optimum.x) > _LEAST_SPECIFIC_SHARE
    return is_curved(optimum, lambda chosen: risk.dense()[np.ix_(chosen, chosen)])


def is_curved(optimum: Optimum, block_of: Callable[[Positions], Array]) -> bool:
    """Whether the Hessian is definite on the weights that can move at no first-order cost.

    Those weights are found by tilting the objective a little each way and seeing which then want to
    move. Adding 1 to every entry of their block adds (1ᵀd)² to the variance of a move d, so that at
    a fixed net a riskless move counts only if it leaves the net unchanged.
    """
    problem, x = optimum.problem, optimum.x
    largest = problem.risk.diagonal().max() * np.abs(x).max()
    nudge = _NUDGE * max(largest, np.abs(problem.q).max(), TINY)
    movable = np.zeros(len(x), bool)
    for sign in (1.0, -1.0):
        tilted = problem._replace(q=problem.q + sign * nudge)
        movable |= sign * downhill_slopes(tilted, optimum.answer, optimum.gradient) > 0
    block = block_of(np.flatnonzero(movable))
    block = block / (block.diagonal().max(initial=0.0) or 1.0) + (problem.fixed_net is not None)
    try:
        return bool(np.linalg.cholesky(block).diagonal().min(initial=1.0) > _LEAST_CHOLESKY_PIVOT)
    except np.linalg.LinAlgError:
        return False


@njit(cache=True, nogil=True)
def least_specific_share(B: Array, delta: Array, x: Array) -> float:
    """The least δᵢ / Σᵢᵢ among the assets held."""
    most = 0.0
    for i in range(len(x)):
        if x[i] != 0.0:
            most = max(most, inner(B[i], B[i]) / delta[i])
    return 1.0 / (1.0 + most)
