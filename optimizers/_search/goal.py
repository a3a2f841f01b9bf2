"""What is optimised. Constraints, the holdings search and error messages are common to all."""

import math

from .._engines.dispatch import Optimum
from .._errors import InfeasibleError
from .._linalg.arrays import Array
from .._model.limits import Limits
from .._model.problem import Problem
from .chain import Chain, gain


class Goal:
    """The least variance plus costs, unless a subclass says otherwise."""

    mean: Array | None = None
    benchmark: Array | None = None

    def pose(self, problem: Problem) -> Problem:
        """The problem that the limits give, with this goal's linear term and rows added."""
        return problem

    def optimum(self, chain: Chain, problem: Problem) -> Optimum:
        """The best portfolio of a posed problem, whose bounds the holdings search may narrow."""
        return chain.minimise(problem)

    def loss(self, problem: Problem, optimum: Optimum) -> float:
        return optimum.variance / 2 - gain(problem, optimum.x)

    def out_of_reach(self, problem: Problem, limits: Limits) -> InfeasibleError | None:
        """Why the goal's own target fails, given the feasible problem that `pose` was handed."""
        return None


class LeastTurnover(Goal):
    def pose(self, problem: Problem) -> Problem:
        zeros = 0.0 * problem.anchor
        return problem._replace(q=zeros, costs=zeros + 1.0, turnover=math.inf)

    def optimum(self, chain: Chain, problem: Problem) -> Optimum:
        return chain.greatest_gain(problem)

    def loss(self, problem: Problem, optimum: Optimum) -> float:
        return -gain(problem, optimum.x)
