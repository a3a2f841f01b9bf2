"""The absolute values of a `Problem`, as pieces on which they are linear.

|x - anchor| has a kink, which pivoting cannot handle. So a weight from 0 to 0.3 with an anchor of
0.1 becomes two variables: the part up to 0.1, and the part beyond. The cost is a straight line on
each. The second is never cheaper than the first, so an optimum can fill them in order.
"""

import math
from typing import NamedTuple

import numpy as np

from .._errors import InfeasibleError
from .._linalg.arrays import Array, Positions
from .._linalg.rounding import roundings
from .._model.problem import Problem

# The error in adding up a weight's pieces, as a share of their total size.
_JOIN_ROUNDING = roundings(5)


class Pieces(NamedTuple):
    """Each weight's range, cut where |x - anchor| or |x| bends.

    Piece j covers `left` to `right`, and its variable is the weight clipped to that, less `origin`.
    The first piece of each asset has origin 0, so a weight is the sum of its variables.
    """

    asset: Positions
    left: Array
    right: Array
    origin: Array

    def split(self, x: Array) -> Array:
        return np.asarray(np.clip(x[self.asset], self.left, self.right) - self.origin)

    def join(self, variables: Array, size: int) -> Array:
        """The weights. One that rests on a bound or a bend gets that value exactly."""
        if len(variables) == size:
            return np.minimum(np.maximum(variables, self.left), self.right)
        variables = np.clip(variables, self.left - self.origin, self.right - self.origin)
        x = np.bincount(self.asset, variables).astype(np.float64)
        rounding = _JOIN_ROUNDING * np.bincount(self.asset, np.abs(variables))[self.asset]
        for end in (self.left, self.right):
            reached = np.abs(x[self.asset] - end) <= rounding
            x[self.asset[reached]] = end[reached]
        return x


class LinearTerms(NamedTuple):
    """The cost of each piece, and the problem's rows, then turnover and gross, if limited."""

    cost: Array
    rows: Array
    floor: Array
    ceiling: Array


def cut(problem: Problem) -> Pieces:
    lower, upper, size = problem.lower, problem.upper, len(problem.q)
    traded = (problem.costs > 0) | (problem.turnover < math.inf)
    if not traded.any() and problem.gross == math.inf:
        return Pieces(asset=np.arange(size), left=lower, right=upper, origin=np.zeros(size))
    bends = [np.where(traded, problem.anchor, -np.inf), 0.0 if problem.gross < math.inf else lower]
    edges = np.sort([lower, *(np.clip(bend, lower, upper) for bend in bends), upper], axis=0)
    wide = edges[:-1] < edges[1:]
    first, assets = wide.argmax(axis=0), np.arange(size)
    wide[first, assets] = False
    later, repeated = np.nonzero(wide)
    piece, asset = np.concatenate([first, later]), np.concatenate([assets, repeated])
    left, right = edges[piece, asset], edges[piece + 1, asset]
    if (lower > upper).any():
        raise InfeasibleError("a lower limit is above its upper limit")
    return Pieces(asset, left, right, np.concatenate([np.zeros(size), left[size:]]))


def linear_terms(problem: Problem, pieces: Pieces) -> LinearTerms:
    asset, right, size = pieces.asset, pieces.right, len(problem.q)
    rows, floor, ceiling = problem.rows[:, asset], problem.row_lower, problem.row_upper
    for limit, centre in ((problem.turnover, problem.anchor), (problem.gross, np.zeros(size))):
        if limit < math.inf:
            slope = np.where(right <= centre[asset], -1.0, 1.0)
            rows, floor = np.vstack([rows, slope]), np.append(floor, -math.inf)
            ceiling = np.append(ceiling, limit + slope[:size] @ centre)
    selling = np.where(right <= problem.anchor[asset], -1.0, 1.0)
    return LinearTerms(problem.costs[asset] * selling - problem.q[asset], rows, floor, ceiling)


def answer_multipliers(problem: Problem, values: Array) -> Array:
    """From those of the rows of `LinearTerms`, along the last axis, to those of an Answer."""
    multipliers = np.zeros((*values.shape[:-1], len(problem.rows) + 2))
    multipliers[..., present_rows(problem)] = values
    multipliers[..., -2:] = np.abs(multipliers[..., -2:])
    return multipliers


def present_rows(problem: Problem) -> Positions:
    limits = [problem.turnover < math.inf, problem.gross < math.inf]
    return np.flatnonzero([True] * len(problem.rows) + limits)
