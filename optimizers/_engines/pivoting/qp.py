"""Convex quadratic programs and systems of linear inequalities."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InfeasibleError, InvalidProblemError, NumericalError, UnboundedError
from ..._linalg.arrays import Array
from ..._model.convexity import require_convex
from ..._model.labels import Labels, labelled, listed, require_choice
from .pivots import ARRIVED, UNBOUNDED
from .qp_check import kkt_residual
from .qp_problem import QuadraticProblem, as_problem, as_vector
from .qp_scaling import Scaled, equilibrate
from .selection import DEVIATION, EDGE, INDEX
from .table import Table, binding_rows, solve_system

# The accuracy that is promised. It is looser than for portfolios, as the scaling may be anything.
LARGEST_RESIDUAL = 1e-7
# A variable is named as part of a ray if it moves by this share of the one that moves most.
_MOVES = 1e-9
# A larger guess counts as infinite, since its products could overflow.
_LARGEST_START = 1e100

RULES = {"deviation": DEVIATION, "distance": DEVIATION, "edge": EDGE, "index": INDEX}


class Multipliers(NamedTuple):
    """Px + q = Aᵀ·`A` - Gᵀ·`G` + `lb` - `ub`. All but `A` are non-negative."""

    G: Any
    A: Any
    lb: Any
    ub: Any


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class QPSolution:
    """What `solve_qp` and `solve_inequalities` return, checked in the units of the problem.

    Attributes
    ----------
    x : Series or ndarray
        The optimum. A Series if the variables have names.
    objective : float
        ½xᵀPx + qᵀx.
    multipliers : named tuple
        With fields `G`, `A`, `lb` and `ub`, such that Px + q = Aᵀ·`A` - Gᵀ·`G` + `lb` - `ub`. All
        but `A` are non-negative.
    pivots : int
        The number of pivots. A double pivot counts as two.
    kkt_residual : float
        The worst of feasibility, stationarity and the duality gap, each relative to its terms. At
        most 1e-7.

    Examples
    --------
    >>> from thetafolio.optimizers import solve_qp
    >>> result = solve_qp([[2]], [-4], ub=1)  # minimise x² - 4x, with x ≤ 1
    >>> round(result.objective, 4), result.multipliers.ub.round(4).tolist()
    (-3.0, [2.0])
    """

    x: Any
    objective: float
    multipliers: Multipliers
    pivots: int
    kkt_residual: float


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    warm_start: Any = None,
) -> QPSolution:
    """Minimise ½xᵀPx + qᵀx subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

    Any consistent units will do. Matrices are dense or scipy sparse, and pandas objects are matched
    by label.

    Parameters
    ----------
    P : matrix of shape (n, n) or None
        Symmetric and positive semidefinite, or None for a linear program.
    q : float, vector of shape (n,) or None
        The linear term. None is 0.
    G, h : matrix of shape (m, n) and vector of shape (m,), optional
        The inequalities Gx ≤ h.
    A, b : matrix of shape (p, n) and vector of shape (p,), optional
        The equations Ax = b.
    lb, ub : float or vector of shape (n,), optional
        The bounds on x. By default there are none. A limit of size 1e19 or more is infinite.
    warm_start : QPSolution or vector, optional
        An earlier result, or a guess at x.

    Returns
    -------
    QPSolution
        The optimum and its multipliers.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed.
    InfeasibleError
        If the constraints cannot hold together. Its `conflicts` names those at fault, as in
        ("G[0]", "A[2]", "lb[1]").
    UnboundedError
        If the objective falls without limit.
    NonConvexError
        If P is not positive semidefinite.
    NumericalError
        If rounding keeps the answer from passing its check.

    Examples
    --------
    >>> from thetafolio.optimizers import solve_qp
    >>> solve_qp([[4, 0], [0, 1]], [0, 0], A=[[1, 1]], b=[1]).x.round(4).tolist()
    [0.2, 0.8]
    """
    problem = as_problem(P, q, G, h, A, b, lb, ub)
    return _solve(problem, partial(_optimise, problem, warm_start))


def solve_inequalities(
    G: Any,
    h: Any,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    rule: str = "distance",
    warm_start: Any = None,
) -> QPSolution:
    """Find a point with Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

    Any consistent units will do. Matrices are dense or scipy sparse, and pandas objects are matched
    by label.

    Parameters
    ----------
    G, h : matrix of shape (m, n) and vector of shape (m,)
        The inequalities Gx ≤ h.
    A, b : matrix of shape (p, n) and vector of shape (p,), optional
        The equations Ax = b.
    lb, ub : float or vector of shape (n,), optional
        The bounds on x. By default there are none. A limit of size 1e19 or more is infinite.
    rule : {"distance", "deviation", "edge", "index"}, default "distance"
        Which violated row is mended next: the farthest from the present point, the one violated by
        most, the farthest along the edge that leads to that one, or the first.
    warm_start : QPSolution or vector, optional
        An earlier result, or a guess at x.

    Returns
    -------
    QPSolution
        Such a point, as `x`. The objective and the multipliers are 0.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed.
    InfeasibleError
        If the constraints cannot hold together. Its `conflicts` names those at fault, as in
        ("G[0]", "A[2]", "lb[1]").
    NumericalError
        If rounding keeps the answer from passing its check.

    Examples
    --------
    >>> from thetafolio.optimizers import solve_inequalities
    >>> solve_inequalities([[1, 1]], [3], lb=[1, 2]).x.round(4).tolist()
    [1.0, 2.0]
    """
    require_choice("rule", rule, tuple(RULES))
    problem = as_problem(None, None, G, h, A, b, lb, ub)
    return _solve(problem, partial(_satisfy, problem, warm_start, rule))


def _solve(problem: QuadraticProblem, method: Callable[[Scaled], tuple[Table, int]]) -> QPSolution:
    """No one scaling suits every problem, so a second is tried if rounding defeats the first."""
    _require_ordered_bounds(problem)
    with suppress(NumericalError):
        scaled = equilibrate(problem, geometric=True)
        return _result(problem, scaled, *method(scaled))
    scaled = equilibrate(problem, geometric=False)
    return _result(problem, scaled, *method(scaled))


def _optimise(problem: QuadraticProblem, start: Any, scaled: Scaled) -> tuple[Table, int]:
    if problem.P.nnz:
        require_convex(scaled.system.dense if len(scaled.system.dense) else problem.P, "P")
    return solve_system(scaled.system, _warm(problem, scaled, start))


def _satisfy(problem: QuadraticProblem, start: Any, rule: str, scaled: Scaled) -> tuple[Table, int]:
    table, n = _warm(problem, scaled, start) or Table.cold(scaled.system), len(problem.q)
    weights = table.path.weights
    weights[:n], weights[n:] = scaled.units[:n], 1 / scaled.units[n:]
    if rule == "distance":
        lengths = np.sqrt(problem.rows.multiply(problem.rows).sum(axis=1))
        weights[n:] /= np.where(lengths > 0, lengths, 1.0)
    return table, table.solve(RULES[rule])


def _result(problem: QuadraticProblem, scaled: Scaled, table: Table, status: int) -> QPSolution:
    n, labels = len(problem.q), problem.x_labels
    if status == UNBOUNDED:
        ray = np.abs(table.ray[0, :n])
        raise UnboundedError(
            "the objective falls without limit along a direction that moves variables "
            f"{listed(_names(ray > _MOVES * ray.max(), labels))}; bound one of them"
        )
    if status != ARRIVED:
        raise _conflict(problem, _split(problem, table.conflict()))
    x = np.clip(table.x * scaled.units[:n], problem.lower[:n], problem.upper[:n])
    units = np.concatenate([1 / scaled.units[:n], scaled.units[n:]])
    multipliers = table.multipliers * units / scaled.weight
    if not (problem.P.nnz or problem.q.any()):
        multipliers[:] = 0.0
    residual = kkt_residual(problem, x, multipliers)
    if not residual <= LARGEST_RESIDUAL:
        raise NumericalError(f"the KKT residual is {residual:.1e}; rescale the problem")
    parts = zip(_split(problem, multipliers), _part_labels(problem), strict=True)
    return QPSolution(
        x=labelled(x, labels),
        objective=float(x @ (problem.P @ x / 2 + problem.q)),
        multipliers=Multipliers(*(labelled(part, names) for part, names in parts)),
        pivots=table.pivots,
        kkt_residual=residual,
    )


def _split(problem: QuadraticProblem, multipliers: Array) -> Multipliers:
    n = len(problem.q)
    bounds, G, A = np.split(multipliers, [n, n + problem.inequalities])
    return Multipliers(G=np.abs(G), A=A, lb=np.maximum(bounds, 0.0), ub=np.maximum(-bounds, 0.0))


def _part_labels(problem: QuadraticProblem) -> Multipliers:
    return Multipliers(
        G=problem.G_labels, A=problem.A_labels, lb=problem.x_labels, ub=problem.x_labels
    )


def _names(chosen: Any, labels: Labels) -> list[Any]:
    return list((np.flatnonzero(chosen) if labels is None else labels[chosen]).tolist())


def _conflict(problem: QuadraticProblem, proof: Multipliers) -> InfeasibleError:
    """The error that names each constraint with a multiplier in the proof."""
    named = zip(Multipliers._fields, proof, _part_labels(problem), strict=True)
    names = [f"{name}[{at}]" for name, part, labels in named for at in _names(part != 0, labels)]
    message = f"these constraints cannot hold together: {listed(names, 20)}; loosen one"
    return InfeasibleError(message, tuple(names))


def _require_ordered_bounds(problem: QuadraticProblem) -> None:
    crossed = problem.lower > problem.upper
    if crossed.any():
        parts = _split(problem, np.where(np.arange(len(crossed)) == crossed.argmax(), 1.0, 0.0))
        raise _conflict(problem, parts._replace(ub=parts.lb))


def _warm(problem: QuadraticProblem, scaled: Scaled, start: Any) -> Table | None:
    if start is None:
        return None
    n, system, multipliers = len(problem.q), scaled.system, np.empty(0)
    if isinstance(start, QPSolution):
        start, multipliers = start.x, np.concatenate([-start.multipliers.G, start.multipliers.A])
    x = as_vector(start, "warm_start", n, problem.x_labels)
    if not np.abs(x).max() < _LARGEST_START:
        raise InvalidProblemError("warm_start must be an earlier result, or a finite guess at x")
    activity = problem.rows @ x * scaled.units[n:]
    sides = binding_rows(system.lower[n:], system.upper[n:], activity, multipliers)
    return Table(system, x / scaled.units[:n], sides)
