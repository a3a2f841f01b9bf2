"""`max_holdings` and `min_holding`, by a heuristic search over warm-started solves.

A depth-first search finds a first portfolio: it bans the smallest holdings, and backtracks to keep
those that prove necessary. Exchanges of one holding for another then improve it. To track a
benchmark, `imitate` is tried first, and among many assets it is usually enough. For a small
problem, `prove` goes on from there to the best portfolio.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._engines.dispatch import Optimum
from .._engines.kkt import downhill_slopes
from .._errors import InfeasibleError, OptimizerError
from .._linalg.arrays import Array
from .._linalg.rounding import TINY
from .._model.limits import Limits
from .._model.problem import Problem
from .._model.solution import Start
from .chain import Chain
from .conflicts import cannot_hold, risk_for_feasibility
from .goal import Goal, LeastTurnover
from .holdings import IMPROVEMENT, Node, Trials, changed
from .imitation import imitate
from .proof import prove
from .subsets import distance_matrix

_NODES = 300  # for each depth-first search, beyond one for each asset
_EXCHANGE_SOLVES = 400
_ENTRANTS, _LEAVERS = 10, 4  # how many of the most promising are tried in an exchange
_CHEAP_TO_SEARCH = 200  # assets, up to which both searches run, since either may be the better
_MOST_IMITATED = 2000  # assets, since it needs a dense matrix
# The regression meets the equalities only roughly, so even an answer that no other limit touches is
# a little further away than planned.
_AS_PLANNED = 1.01


class Choice(NamedTuple):
    """`gap` and `proved` are those of `Solution`, and None unless holdings are limited."""

    optimum: Optimum
    gap: float | None = None
    proved: bool | None = None


def limit_holdings(
    goal: Goal, chain: Chain, problem: Problem, limits: Limits, relaxed: Optimum
) -> Choice:
    """The best portfolio found, given `relaxed`, the optimum without these limits."""
    search = _Search(goal, chain, problem, limits)
    if search.allows(relaxed.x):
        return Choice(relaxed, 0.0, proved=True)
    search.require_room()
    found, is_enough = search.by_imitation(relaxed)
    if not is_enough or len(problem.q) <= _CHEAP_TO_SEARCH:
        first = search.dive(hasty=True) or search.from_least_turnover() or search.dive(hasty=False)
        if first is not None:
            first = search.exchange(first)
        if found is None or (first and goal.loss(problem, first) <= goal.loss(problem, found)):
            found = first
    proved = found is None and search.exhausted
    if goal.exact and not proved:
        found, proved = prove(search, relaxed, found)
    if found is None:
        raise search.failure(proved)
    loss, bound = goal.loss(problem, found), goal.loss(problem, relaxed)
    gap = (loss - bound) / max(abs(loss), abs(bound)) if loss > bound else 0.0
    return Choice(found, gap, proved)


class _Search(Trials):
    def __init__(self, goal: Goal, chain: Chain, problem: Problem, limits: Limits) -> None:
        super().__init__(goal, chain, problem, limits)
        self._volatility = np.sqrt(np.maximum(problem.risk.diagonal(), TINY))
        self.exhausted = False  # whether a dive has shown that there is no portfolio

    def failure(self, proved: bool) -> OptimizerError:
        limits = self.limits
        counts = {"max_holdings": limits.max_holdings, "min_holding": limits.min_holding}
        names = [limits.word(name) for name, value in counts.items() if value]
        if not proved:
            return OptimizerError(
                f"a portfolio may exist, but after {self.solves:,} solves the search "
                f"found none that meets {' and '.join(names)} with the other constraints"
            )
        blamed = list(names)
        if self.problem.turnover < math.inf:
            unlimited = self.problem._replace(turnover=math.inf)
            if _Search(self.goal, self.chain, unlimited, limits).dive(hasty=True):
                blamed.append(limits.word("max_turnover"))
        message = cannot_hold([*blamed, "the other constraints"], "every choice of assets fails")
        return InfeasibleError(str(message), (*blamed,))

    def by_imitation(self, relaxed: Optimum) -> tuple[Optimum | None, bool]:
        """A portfolio that tracks a benchmark, and whether it is as good as was planned."""
        problem, root, start = self.problem, self.root, self.chain.start
        is_tracking = self.goal.benchmark is not None and len(problem.q) <= _MOST_IMITATED
        trades = problem.turnover < math.inf or problem.costs.any()
        if not is_tracking or trades or np.count_nonzero(relaxed.x) <= self.most:
            return None, False
        distances = distance_matrix(problem, equalities=True)
        weights, distance = imitate(distances, relaxed.x, root.lower, root.upper, self.most)
        if (root.counted & (weights == 0)).any():
            return None, False
        self.chain.start = Start(weights)
        found = self.solve(self.holding(np.sign(weights)))
        self.chain.start = start
        if found is None:
            return None, False
        excess = self.goal.loss(problem, found) - self.goal.loss(problem, relaxed)
        return found, 2 * excess <= _AS_PLANNED * distance

    def dive(self, hasty: bool) -> Optimum | None:
        """The first portfolio in depth-first order. The branches leave out no choice of assets."""
        stack, last_solve = [self.root], self.solves + _NODES + len(self.least)
        self.in_doubt = False
        while stack and self.solves < last_solve:
            node = self.closed_if_full(stack.pop())
            optimum = self.solve(node)
            if optimum is not None:
                if self.allows(optimum.x):
                    return optimum
                stack.extend(self._branches(node, optimum.x, hasty))
        self.exhausted |= not stack and not self.in_doubt
        return None

    def from_least_turnover(self) -> Optimum | None:
        """Under a tight limit on turnover, hold the assets that need the least trading."""
        if self.problem.turnover == math.inf:
            return None
        goal, limits = LeastTurnover(), self.limits
        risk = risk_for_feasibility(self.problem.risk, limits)
        problem, chain = goal.pose(self.problem._replace(risk=risk)), Chain(limits)
        try:
            lazy = limit_holdings(goal, chain, problem, limits, goal.optimum(chain, problem))
        except OptimizerError:
            return None
        return self.solve(self.holding(np.sign(lazy.optimum.x)))

    def exchange(self, best: Optimum) -> Optimum:
        """Take the first neighbour that is better, until there is none or the solves run out."""
        last_solve, tried = self.solves + _EXCHANGE_SOLVES, set[bytes]()
        loss, neighbours = self.goal.loss(self.problem, best), self._neighbours(best)
        while self.solves < last_solve and (signs := next(neighbours, None)) is not None:
            key = signs.astype(np.int8).tobytes()
            if key in tried:
                continue
            tried.add(key)
            optimum = self.solve(self.holding(signs))
            if optimum is None:
                continue
            value = self.goal.loss(self.problem, optimum)
            if value < loss - IMPROVEMENT * abs(loss):
                best, loss, neighbours = optimum, value, self._neighbours(optimum)
        return best

    def _neighbours(self, best: Optimum) -> Iterator[Array]:
        """Sets of holdings, as signs: one asset more, one exchanged, or one fewer."""
        x, (lower, upper, _) = best.x, self.root
        signs = np.sign(x)
        yield signs
        opened = best.problem._replace(lower=lower, upper=upper)
        slopes = downhill_slopes(opened, best.answer, best.gradient)
        appeal = np.where(x == 0, np.abs(slopes) / self._volatility, 0.0)
        optional = np.flatnonzero((x != 0) & (lower <= 0) & (upper >= 0))
        for entrant in np.argsort(-appeal, kind="stable")[:_ENTRANTS]:
            if appeal[entrant] == 0:
                break
            more = changed(signs, entrant, np.sign(slopes[entrant]))
            if np.count_nonzero(more) <= self.most:
                yield more
            crowded = self.solve(self.holding(more))
            wanted = np.abs(x if crowded is None else crowded.x) * self._volatility
            for leaver in optional[np.argsort(wanted[optional], kind="stable")[:_LEAVERS]]:
                yield changed(more, leaver, 0.0)
        for leaver in optional[np.abs(x[optional]) == self.least[optional]]:
            yield changed(signs, leaver, 0.0)

    def _branches(self, node: Node, x: Array, hasty: bool) -> Iterator[Node]:
        """The children of a node, the most promising last."""
        excess = int(np.count_nonzero(x)) - self.most
        small = self.too_small(x)
        held = np.flatnonzero((x != 0) & ~node.counted) if excess > 0 else small
        if not len(held):
            return
        held = held[np.argsort(np.abs(x[held]), kind="stable")]
        asset, sign = int(held[0]), np.sign(x[held[0]])
        banned = node.without(asset)
        if self.least[asset] > 0:
            yield self.raised(node, held[:1], -sign)
            kept = self.raised(node, held[:1], sign)
        else:
            kept = node._replace(kept=node.kept | {asset})
        round_up = excess <= 0 and abs(x[asset]) >= self.least[asset] / 2
        yield from (banned, kept) if round_up else (kept, banned)
        if hasty and round_up and len(held) > 1:
            yield self.raised(node, held, np.sign(x[held]))
        elif hasty and not round_up:
            # Assets outside the portfolio would take the place of those banned, one by one.
            unwanted = (x == 0) & (self.problem.anchor == 0)
            unwanted[held[: math.ceil(max(excess, len(small)) / 4)]] = True
            if np.count_nonzero(unwanted & (node.lower < node.upper)) > 1:
                yield node.without(unwanted & ~node.counted)
