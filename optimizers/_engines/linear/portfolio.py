"""A portfolio `Problem`, with losses in place of its variance, as a `Program`; and the check."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._errors import ConflictError, NumericalError, UnboundedError
from ..._linalg.arrays import Array
from ..._linalg.short_vectors import exposure
from ..._model.problem import Answer, Problem
from ..dispatch import Optimum
from ..kkt import TOLERANCE, remove_dust, residual_of_slopes
from ..pieces import Pieces, answer_multipliers, cut, linear_terms
from .highs import solve_by_highs
from .program import INFEASIBLE, OPTIMAL, UNBOUNDED, Program, Vertex
from .simplex import solve_by_simplex

NO_LEVELS = np.empty(0)


class Losses(NamedTuple):
    """The least, over levels v ≥ `least`, of costᵀv + penalty Σₜ max((levelsᵀv - returns x)ₜ, 0).

    If there are `ties`, a matrix with a column for each asset and then each level, they limit the
    levels by ties (x, v) ≤ 0. `unit` is the size of a return, and `start` a guess at v.
    """

    returns: Array
    unit: float
    penalty: float
    levels: Array
    cost: Array = NO_LEVELS
    least: Array = NO_LEVELS
    start: Array = NO_LEVELS
    ties: Array | None = None


class Found(NamedTuple):
    """`optimum.variance` is the value of the losses. If `tied`, other weights may be as good."""

    optimum: Optimum
    levels: Array
    tied: bool


def minimise(problem: Problem, losses: Losses, start: Array) -> Found:
    """The checked optimum of the losses, less qᵀx, plus costs. `start` need not be allowed."""
    pieces = cut(problem)
    program, row_scale = _as_program(problem, pieces, losses)
    z = np.concatenate((pieces.split(start), losses.start / losses.unit))

    def attempt(name: str, method: Callable[[Program, Array], Vertex]) -> Found:
        vertex = method(program, z)
        if vertex.status == INFEASIBLE:
            raise ConflictError("the constraints cannot all hold")
        if vertex.status == UNBOUNDED:
            raise UnboundedError(
                "some long-short book does well in every bad scenario, so more of it is always "
                "better; bound the weights, set max_gross, or use more scenarios"
            )
        if vertex.status != OPTIMAL:
            raise NumericalError("the simplex method did not settle; rescale the constraints")
        return _checked(problem, pieces, losses, vertex, row_scale, name)

    try:
        return attempt("simplex", solve_by_simplex)
    except NumericalError:
        return attempt("highs", solve_by_highs)


def cheapest(problem: Problem, rates: Array) -> Array:
    """Allowed weights that hold few assets, and favour those with low `rates` if long."""
    size = len(rates)
    none = Losses(np.empty((0, size)), unit=1.0, penalty=0.0, levels=np.empty((0, 0)))
    zeros = np.zeros(size)
    return minimise(problem._replace(q=zeros, costs=rates), none, zeros).optimum.x


def _as_program(problem: Problem, pieces: Pieces, losses: Losses) -> tuple[Program, Array]:
    """The scaled program, and the number that each of the problem's rows was multiplied by."""
    cost, limits, floor, ceiling = linear_terms(problem, pieces)
    scale, size, count = 1 / losses.unit, len(cost), len(limits)
    largest = np.abs(limits).max(axis=1)
    row_scale = 1 / np.where(largest > 0, largest, 1.0)
    floor, ceiling = floor * row_scale, ceiling * row_scale
    ties = losses.ties
    rows = np.zeros((count + (0 if ties is None else len(ties)), size + len(losses.cost)))
    rows[:count, :size] = limits * row_scale[:, None]
    if ties is not None:
        rows[count:, :size] = scale * ties[:, pieces.asset]
        rows[count:, size:] = ties[:, len(problem.q) :]
        floor = np.concatenate((floor, np.full(len(ties), -np.inf)))
        ceiling = np.concatenate((ceiling, np.zeros(len(ties))))
    program = Program(
        returns=losses.returns,
        scale=scale,
        asset=pieces.asset,
        levels=losses.levels,
        penalty=losses.penalty,
        cost=np.concatenate((scale * cost, losses.cost)),
        lower=np.concatenate((pieces.left - pieces.origin, losses.least)),
        upper=np.concatenate((pieces.right - pieces.origin, np.full(len(losses.cost), np.inf))),
        rows=rows,
        floor=floor,
        ceiling=ceiling,
    )
    return program, row_scale


def _checked(
    problem: Problem, pieces: Pieces, losses: Losses, vertex: Vertex, row_scale: Array, solver: str
) -> Found:
    """Check the answer against every asset, from the problem's own data.

    Prices from 0 to the penalty, at which no level can gain by moving, give a gradient g such that
    the losses of any weights y are at least gᵀy. If x is optimal for that linear function, and its
    own losses are gᵀx, then nothing is better.
    """
    size, count, split = len(problem.q), len(losses.returns), len(pieces.asset)
    x = pieces.join(vertex.z[:split], size)
    remove_dust(x, problem.lower, problem.upper, problem.anchor)
    prices = np.minimum(np.maximum(vertex.prices[:count], 0.0), losses.penalty)
    gradient, slopes = -exposure(losses.returns, prices), losses.cost + losses.levels @ prices
    levels, untied = losses.unit * vertex.z[split:], 0.0
    beyond = np.maximum(levels @ losses.levels - losses.returns @ x, 0.0)
    value = float(losses.cost @ levels + losses.penalty * beyond.sum())
    if losses.ties is not None:
        untied = (losses.ties @ np.concatenate((x, levels))).max(initial=0.0)
        pull = np.maximum(vertex.prices[count + len(row_scale) :], 0.0) @ losses.ties
        gradient, slopes = gradient + pull[:size], slopes + pull[size:]
    of_rows = vertex.prices[count : count + len(row_scale)] * row_scale
    answer = Answer(x, answer_multipliers(problem, -losses.unit * of_rows), vertex.pivots)
    residual = max(
        residual_of_slopes(problem, answer, gradient, losses.unit),
        np.where(losses.least == 0, -slopes, np.abs(slopes)).max(initial=0.0),
        max(value - gradient.dot(x), untied) / (losses.unit * max(np.abs(x).sum(), 1.0)),
    )
    if not residual < TOLERANCE:
        raise NumericalError(
            f"the best answer found has a KKT residual of {residual:.1e}; look for returns or "
            "exposures that are far larger than the rest"
        )
    optimum = Optimum(
        problem=problem,
        x=x,
        multipliers=answer.multipliers,
        iterations=vertex.pivots,
        variance=value,
        gradient=gradient,
        residual=float(residual),
        solver=solver,
        degree=1,
    )
    return Found(optimum, levels, vertex.tied)
