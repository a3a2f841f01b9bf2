"""The best choice of holdings, by branch and bound.

A node keeps some assets and bans others. Its optimum without the limits on holdings is a bound on
every portfolio in it, so it is dropped unless that beats the best so far. Otherwise it is split on
its largest undecided holding, whose ban costs most. Once a node has few enough sets of assets left,
they are listed, and `subsets` rules out most of them without a solve.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._engines.dispatch import Optimum
from .._linalg.rounding import roundings
from .holdings import IMPROVEMENT, Node, Trials
from .subsets import Subsets, completions, distance_matrix, holding, within_reach

# The budget is counted in solves and not in time, so that every machine gives the same answer.
_FEW_ASSETS = 50
_FEW_CHOICES = 150_000  # 5 of 30 assets can be chosen in 142,506 ways
_FULL_BUDGET = 2 * _FEW_CHOICES  # enough for every choice and every node above them
_SMALL_BUDGET = 2_000
_MOST_ASSETS = 600  # since the distances need a dense matrix
_MOST_LISTED = 30_000
# The error of a loss near zero, as a share of the mean variance.
_LOSS_ROUNDING = roundings(50)


class _Branch(NamedTuple):
    """`above` is the last optimum on the way to the node, and `sets` those still in the running."""

    node: Node
    above: Optimum
    sets: Subsets | None


def prove(trials: Trials, relaxed: Optimum, best: Optimum | None) -> tuple[Optimum | None, bool]:
    """The best portfolio found within the budget, and whether no other is better."""
    budget = _budget(trials)
    if not budget:
        return best, False
    proof = _Proof(trials, best)
    stack, last_solve = [_Branch(trials.root, relaxed, None)], trials.solves + budget
    while stack and trials.solves < last_solve:
        stack.extend(proof.explore(stack.pop()))
    return proof.best, not stack and not proof.in_doubt


def _budget(trials: Trials) -> int:
    root = trials.root
    if len(root.lower) > _MOST_ASSETS:
        return 0
    optional, more = np.count_nonzero(root.optional), trials.most - np.count_nonzero(root.counted)
    few_assets = optional <= _FEW_ASSETS
    few_choices = math.comb(optional, min(more, optional // 2)) <= _FEW_CHOICES
    if few_assets and few_choices:
        return _FULL_BUDGET
    return _SMALL_BUDGET if few_assets or few_choices else 0


class _Proof:
    def __init__(self, trials: Trials, best: Optimum | None) -> None:
        self._trials, self._goal, self._problem = trials, trials.goal, trials.problem
        self.best, self.in_doubt = best, False
        self._loss = math.inf if best is None else self._goal.loss(self._problem, best)
        self._noise = _LOSS_ROUNDING * float(self._problem.risk.diagonal().mean())
        self._distances = None
        if trials.chain.measure is None:
            self._distances = distance_matrix(self._problem, equalities=not self._goal.ratio)

    def explore(self, branch: _Branch) -> Iterator[_Branch]:
        """Take the branch's portfolio if it is the best, or yield its parts, the likeliest last."""
        trials, (node, optimum, sets) = self._trials, branch
        if not self._may_improve(optimum):
            return
        node, sets = self._narrowed(trials.closed_if_full(node), optimum, sets)
        if sets is not None and not len(sets):
            return
        if ((optimum.x < node.lower) | (optimum.x > node.upper)).any():
            trials.chain.start, trials.in_doubt = optimum.start, False
            solved = trials.solve(node)
            if solved is None:
                if trials.in_doubt:
                    yield from self._without_a_bound(_Branch(node, optimum, sets))
                return
            if not self._may_improve(optimum := solved):
                return
            sets = None if sets is None else self._screened(sets, optimum)
        x = optimum.x
        if trials.allows(x):
            self.best, self._loss = optimum, self._goal.loss(self._problem, optimum)
            return
        if np.count_nonzero(x) > trials.most:
            asset = int(np.where(node.optional, np.abs(x), -1.0).argmax())
        else:
            small = trials.too_small(x)
            asset = int(small[np.abs(x[small]).argmax()])
        yield from self._split(_Branch(node, optimum, sets), asset)

    def _may_improve(self, optimum: Optimum) -> bool:
        bound = self._goal.loss(self._problem, optimum)
        return bound + IMPROVEMENT * abs(bound) + self._noise < self._loss

    def _narrowed(
        self, node: Node, above: Optimum, sets: Subsets | None
    ) -> tuple[Node, Subsets | None]:
        """The node's sets, if it is worth listing them, and the node without assets in none."""
        if self._distances is None or (sets is not None and not len(sets)):
            return node, sets
        optional, kept = np.flatnonzero(node.optional), np.flatnonzero(node.counted)
        more = self._trials.most - len(kept)
        if not 0 < more < len(optional):
            return node, None
        if sets is None:
            count = math.comb(len(optional), more)
            if count > _MOST_LISTED:
                return node, None
            sets = self._screened(completions(kept, optional, more, count), above)
        unused = np.bincount(sets.ravel(), minlength=len(node.lower)) == 0
        return node.without(unused), sets

    def _screened(self, sets: Subsets, optimum: Optimum) -> Subsets:
        if self.best is None or self._distances is None:
            return sets
        reach = self._goal.reach(self._problem, optimum, self._loss, self._trials.limits)
        return within_reach(sets, self._distances, optimum.x, reach)

    def _split(self, branch: _Branch, asset: int) -> Iterator[_Branch]:
        node, above, sets = branch
        trials, with_it, without_it = self._trials, sets, sets
        if sets is not None:
            held = holding(sets, asset)
            with_it, without_it = sets[held], sets[~held]
        if np.count_nonzero(node.optional | node.counted) <= trials.most:
            without_it = None  # what is left is smaller than any listed set
        yield _Branch(node.without(asset), above, without_it)
        if trials.least[asset] == 0:
            yield _Branch(node._replace(kept=node.kept | {asset}), above, with_it)
            return
        likely = -1.0 if above.x[asset] < 0 else 1.0
        for sign in (-likely, likely):
            raised = trials.raised(node, np.array([asset]), np.array([sign]))
            if raised.lower[asset] <= raised.upper[asset]:
                yield _Branch(raised, above, with_it)

    def _without_a_bound(self, branch: _Branch) -> Iterator[_Branch]:
        """A node whose solve failed is split all the same, if it can be."""
        optional = np.flatnonzero(branch.node.optional)
        if len(optional) + np.count_nonzero(branch.node.counted) > self._trials.most:
            yield from self._split(branch, int(optional[0]))
        else:
            self.in_doubt = True
