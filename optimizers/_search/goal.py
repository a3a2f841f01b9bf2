"""What is optimised. Constraints, the holdings search and error messages are common to all."""

import math

from .._engines.dispatch import Optimum
from .._errors import InfeasibleError
from .._linalg.arrays import Array
from .._model.limits import Limits
from .._model.problem import Problem
from .chain import Chain, gain
from .conflicts import gain_range, return_out_of_reach


class Goal:
    """The least variance plus costs, unless a subclass says otherwise."""

    mean: Array | None = None
    benchmark: Array | None = None
    exact = True  # whether to try for a proof under limits on holdings
    ratio = False  # whether the size of a portfolio makes no difference to its loss

    def pose(self, problem: Problem) -> Problem:
        """The problem that the limits give, with this goal's linear term and rows added."""
        return problem

    def optimum(self, chain: Chain, problem: Problem) -> Optimum:
        """The best portfolio of a posed problem, whose bounds the holdings search may narrow."""
        return chain.minimise(problem)

    def loss(self, problem: Problem, optimum: Optimum) -> float:
        return optimum.variance / optimum.degree - gain(problem, optimum.x)

    def reach(self, problem: Problem, optimum: Optimum, loss: float, limits: Limits) -> float:
        """The largest (y - x)ᵀΣ(y - x) from the optimum x to an allowed y that beats `loss`.

        No allowed move from an optimum lowers the loss at first, and the curvature adds half that
        squared distance. For a `ratio`, it is the distance to the nearest multiple of y.
        """
        return 2 * (loss - self.loss(problem, optimum))

    def out_of_reach(self, problem: Problem, limits: Limits) -> InfeasibleError | None:
        """Why the goal's own target fails, given the feasible problem that `pose` was handed."""
        return None


class ReturnTarget(Goal):
    mean: Array

    def __init__(self, mean: Array, target: float, exact: bool) -> None:
        self.mean, self._target, self._exact = mean, target, exact

    def pose(self, problem: Problem) -> Problem:
        most = self._target if self._exact else math.inf
        return problem.with_return_row(self.mean, self._target, most)

    def out_of_reach(self, problem: Problem, limits: Limits) -> InfeasibleError:
        attainable = gain_range(problem._replace(costs=0.0 * self.mean), limits, self.mean)
        field = "target_return" if self._exact else "min_return"
        return return_out_of_reach(field, self._target, attainable, limits)


class LeastTurnover(Goal):
    exact = False  # so many choices tie that a proof would have to try them all

    def pose(self, problem: Problem) -> Problem:
        zeros = 0.0 * problem.anchor
        return problem._replace(q=zeros, costs=zeros + 1.0, turnover=math.inf)

    def optimum(self, chain: Chain, problem: Problem) -> Optimum:
        return chain.greatest_gain(problem)

    def loss(self, problem: Problem, optimum: Optimum) -> float:
        return -gain(problem, optimum.x)
