"""Choose an engine for a `Problem`, check its answer, and try another where it fails."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._errors import InvalidProblemError, NumericalError
from ._kkt import TOLERANCE, downhill_slopes, kkt_residual, remove_dust
from ._labels import Array
from ._problem import Answer, Problem
from ._risk import FactorModel, Risk
from ._solution import Start
from ._theta import solve_by_theta


class Optimum(NamedTuple):
    """The checked answer to `problem`."""

    problem: Problem
    x: Array
    multipliers: Array
    iterations: int
    variance: float
    residual: float
    solver: str

    @property
    def start(self) -> Start:
        return Start(self.x, self.multipliers)

    @property
    def answer(self) -> Answer:
        return Answer(self.x, self.multipliers, self.iterations)


def engines_for(risk: Risk, solver: str) -> tuple[str, ...]:
    """The engines to try, in order."""
    factor = isinstance(risk, FactorModel)
    if solver == "auto":
        return ("theta", "pivoting") if factor else ("pivoting",)
    if solver not in ("theta", "pivoting"):
        raise InvalidProblemError(f'solver must be "auto", "theta" or "pivoting", not {solver!r}')
    if solver == "theta" and not factor:
        raise InvalidProblemError('solver "theta" needs a factor model; use "auto" or "pivoting"')
    return (solver,)


def solve(problem: Problem, start: Start | None, solver: str = "auto") -> Optimum:
    """Each engine is tried from `start` and then cold, so a poor start cannot cause a failure."""
    for name in engines_for(problem.risk, solver):
        for origin in (None,) if start is None else (start, None):
            try:
                optimum = _checked(problem, _engine(name)(problem, origin), name)
            except np.linalg.LinAlgError as error:
                failure = f"a factorisation failed ({error})"
            except NumericalError as error:
                failure = str(error)
            else:
                if origin is None or _is_unique(optimum):
                    return optimum
    remedy = "rescale or regularise the risk model" if solver == "auto" else 'try solver "auto"'
    raise NumericalError(f"{failure}; {remedy}")


def _engine(name: str) -> Callable[[Problem, Start | None], Answer]:
    if name == "theta":
        return solve_by_theta
    from ._pivoting import solve_by_pivoting

    return solve_by_pivoting


def _checked(problem: Problem, answer: Answer, solver: str) -> Optimum:
    x = answer.x
    remove_dust(x, problem.lower, problem.upper, problem.anchor)
    gradient = problem.risk._times(x)
    residual = kkt_residual(problem, answer, gradient)
    if not residual < TOLERANCE:
        raise NumericalError(f"the best answer found has a KKT residual of {residual:.1e}")
    return Optimum(problem, *answer, max(float(x.dot(gradient)), 0.0), residual, solver)


def _is_unique(optimum: Optimum) -> bool:
    """Whether Σ is definite on the weights that can move at no first-order cost, given the budget.

    If not, several portfolios may be optimal, and a warm start must not choose among them.
    """
    problem, x = optimum.problem, optimum.x
    if optimum.solver == "theta":
        return True
    variances = problem.risk._diagonal()
    if isinstance(problem.risk, FactorModel):
        return bool((problem.risk._delta > 1e-6 * variances).all())
    nudge = 1e-8 * max(variances.max() * np.abs(x).max(), np.abs(problem.q).max(), 1e-300)
    movable = np.zeros(len(x), bool)
    for sign in (1.0, -1.0):
        tilted = problem._replace(q=problem.q + sign * nudge)
        movable |= sign * downhill_slopes(tilted, optimum.answer) > 0
    chosen = np.flatnonzero(movable)
    scale = variances[chosen].max(initial=0.0) or 1.0
    block = problem.risk._matrix[np.ix_(chosen, chosen)] / scale + 1.0
    try:
        return bool(np.linalg.cholesky(block).diagonal().min(initial=1.0) > 1e-4)
    except np.linalg.LinAlgError:
        return False
