"""Choices of holdings, as bounds, which the heuristic and the proof both try."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engines.dispatch import Optimum
from .._errors import InfeasibleError, NumericalError, UnboundedError
from .._linalg.arrays import Array, Positions
from .._model.limits import Limits
from .._model.problem import Problem
from .._model.rows import FEASIBLE
from .chain import Chain
from .conflicts import cannot_hold, net_name
from .goal import Goal

# Another choice must lower the loss by this share of it, so that rounding cannot choose the assets.
IMPROVEMENT = 1e-10


class Node(NamedTuple):
    """Bounds of 0 ban an asset. Bounds that exclude 0, or `kept`, count it as held."""

    lower: Array
    upper: Array
    kept: frozenset[int] = frozenset()

    @property
    def counted(self) -> NDArray[np.bool_]:
        counted = (self.lower > 0) | (self.upper < 0)
        counted[list(self.kept)] = True
        return counted

    @property
    def optional(self) -> NDArray[np.bool_]:
        """The assets that are neither banned nor counted."""
        return (self.lower < self.upper) & ~self.counted

    def without(self, banned: int | NDArray[np.bool_]) -> "Node":
        return Node(changed(self.lower, banned, 0.0), changed(self.upper, banned, 0.0), self.kept)


class Trials:
    """Solves the problem for one choice of holdings after another, and counts the solves."""

    def __init__(self, goal: Goal, chain: Chain, problem: Problem, limits: Limits) -> None:
        self.goal, self.chain, self.problem, self.limits = goal, chain, problem, limits
        self.most = limits.max_holdings or len(problem.q)
        lower, upper = problem.lower, problem.upper
        # A weight that its bounds fix, such as a halted holding, may be of any size.
        least = self.least = np.where(lower == upper, 0.0, limits.min_holding)
        self.root = Node(
            np.where(lower > 0, np.maximum(lower, least), np.where(lower > -least, 0.0, lower)),
            np.where(upper < 0, np.minimum(upper, -least), np.where(upper < least, 0.0, upper)),
        )
        self.solves = 0
        self.in_doubt = False  # whether a solve has failed without showing that it is infeasible

    def allows(self, x: Array) -> bool:
        return int(np.count_nonzero(x)) <= self.most and not len(self.too_small(x))

    def require_room(self) -> None:
        """Name the conflicts that counting alone proves."""
        lower, upper, _ = self.root
        word, most, least = self.limits.word, self.most, self.limits.min_holding
        forced = int(np.count_nonzero((lower > 0) | (upper < 0)))
        if forced > most:
            figures = f"the bounds keep {forced} assets in the portfolio"
            raise cannot_hold([word("max_holdings"), word("lower")], figures)
        net = net_name(self.limits)
        for side, sign, stated, narrowed, needed in (
            ("upper", 1, self.problem.upper, upper, self.limits.net_lower),
            ("lower", -1, self.problem.lower, lower, self.limits.net_upper),
        ):
            room = float(np.sort(np.maximum(sign * stated, 0.0))[::-1][:most].sum())
            if room < sign * needed - FEASIBLE:
                end = "most" if sign > 0 else "least"
                figures = f"{most} holdings can sum to {sign * room:.12g} at {end}"
                raise cannot_hold([word("max_holdings"), word(side), *net], figures)
            if (lower > upper).any() or sign * (narrowed.sum() - needed) < -FEASIBLE:
                figures = f"too few assets may reach a weight of {least:g}"
                if sign < 0 < lower.sum():
                    figures = f"the assets that must be held sum to {lower.sum():.12g} at least"
                raise cannot_hold([word("min_holding"), word(side), *net], figures)

    def raised(self, node: Node, assets: Positions, signs: Array) -> Node:
        """The node with `assets` held at `min_holding` or more, long or short as `signs` say."""
        lower, upper, least = node.lower.copy(), node.upper.copy(), self.least[assets]
        lower[assets] = np.where(signs > 0, np.maximum(lower[assets], least), lower[assets])
        upper[assets] = np.where(signs < 0, np.minimum(upper[assets], -least), upper[assets])
        return Node(lower, upper, node.kept)

    def holding(self, signs: Array) -> Node:
        node = self.root.without(signs == 0)
        held = np.flatnonzero(signs)
        return self.raised(node, held, signs[held]) if self.limits.min_holding else node

    def closed_if_full(self, node: Node) -> Node:
        counted = node.counted
        return node if np.count_nonzero(counted) < self.most else node.without(~counted)

    def too_small(self, x: Array) -> Positions:
        return np.flatnonzero((x != 0) & (np.abs(x) < self.least))

    def solve(self, node: Node) -> Optimum | None:
        if (node.lower > node.upper).any():
            return None
        self.solves += 1
        problem = self.problem._replace(lower=node.lower, upper=node.upper)
        try:
            return self.goal.optimum(self.chain, problem)
        except InfeasibleError:
            return None
        except (NumericalError, UnboundedError):  # a ratio may have no best value on a few assets
            self.in_doubt = True
            return None


def changed(values: Array, position: int | NDArray[np.bool_], value: float) -> Array:
    copy = values.copy()
    copy[position] = value
    return copy
