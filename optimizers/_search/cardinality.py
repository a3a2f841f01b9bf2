"""`max_holdings` and `min_holding`, by a heuristic search over warm-started solves.

A depth-first search finds a first portfolio: it bans the smallest holdings, and backtracks to keep
those that prove necessary. Exchanges of one holding for another then improve it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engines.dispatch import Optimum
from .._engines.kkt import downhill_slopes
from .._errors import InfeasibleError, NumericalError, OptimizerError
from .._linalg.arrays import Array, Positions
from .._linalg.rounding import TINY
from .._model.limits import Limits
from .._model.problem import Problem
from .._model.rows import FEASIBLE
from .chain import Chain
from .conflicts import cannot_hold, net_name, risk_for_feasibility
from .goal import Goal, LeastTurnover

# An exchange must lower the loss by this share of it, so that rounding cannot choose the holdings.
_IMPROVEMENT = 1e-10

_NODES = 300  # for each depth-first search, beyond one for each asset
_EXCHANGE_SOLVES = 400
_ENTRANTS, _LEAVERS = 10, 4  # how many of the most promising are tried in an exchange


class _Node(NamedTuple):
    """Bounds of 0 ban an asset. Bounds that exclude 0, or `kept`, count it as held."""

    lower: Array
    upper: Array
    kept: frozenset[int] = frozenset()

    @property
    def counted(self) -> NDArray[np.bool_]:
        counted = (self.lower > 0) | (self.upper < 0)
        counted[list(self.kept)] = True
        return counted

    def without(self, banned: int | NDArray[np.bool_]) -> "_Node":
        return _Node(_with(self.lower, banned, 0.0), _with(self.upper, banned, 0.0), self.kept)


def limit_holdings(
    goal: Goal, chain: Chain, problem: Problem, limits: Limits, relaxed: Optimum
) -> tuple[Optimum, float]:
    """The best portfolio found, and its gap to `relaxed`, the optimum without these limits."""
    search = _Search(goal, chain, problem, limits)
    if search.allows(relaxed.x):
        return relaxed, 0.0
    search.require_room()
    found = search.dive(hasty=True) or search.from_least_turnover() or search.dive(hasty=False)
    if found is None:
        raise search.failure()
    found = search.exchange(found)
    loss, bound = goal.loss(problem, found), goal.loss(problem, relaxed)
    return found, (loss - bound) / max(abs(loss), abs(bound)) if loss > bound else 0.0


class _Search:
    def __init__(self, goal: Goal, chain: Chain, problem: Problem, limits: Limits) -> None:
        self._goal, self._chain, self._problem, self._limits = goal, chain, problem, limits
        self._most = limits.max_holdings or len(problem.q)
        self._volatility = np.sqrt(np.maximum(problem.risk.diagonal(), TINY))
        lower, upper = problem.lower, problem.upper
        # A weight that its bounds fix, such as a halted holding, may be of any size.
        least = self._least = np.where(lower == upper, 0.0, limits.min_holding)
        self._root = _Node(
            np.where(lower > 0, np.maximum(lower, least), np.where(lower > -least, 0.0, lower)),
            np.where(upper < 0, np.minimum(upper, -least), np.where(upper < least, 0.0, upper)),
        )
        self._solves = 0
        self._in_doubt = self._exhausted = False

    def allows(self, x: Array) -> bool:
        return int(np.count_nonzero(x)) <= self._most and not len(self._too_small(x))

    def require_room(self) -> None:
        """Name the conflicts that counting alone proves."""
        lower, upper, _ = self._root
        word, most, least = self._limits.word, self._most, self._limits.min_holding
        forced = int(np.count_nonzero((lower > 0) | (upper < 0)))
        if forced > most:
            figures = f"the bounds keep {forced} assets in the portfolio"
            raise cannot_hold([word("max_holdings"), word("lower")], figures)
        net = net_name(self._limits)
        for side, sign, stated, narrowed, needed in (
            ("upper", 1, self._problem.upper, upper, self._limits.net_lower),
            ("lower", -1, self._problem.lower, lower, self._limits.net_upper),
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

    def failure(self) -> OptimizerError:
        limits = self._limits
        counts = {"max_holdings": limits.max_holdings, "min_holding": limits.min_holding}
        names = [limits.word(name) for name, value in counts.items() if value]
        if not self._exhausted:
            return OptimizerError(
                f"a portfolio may exist, but after {self._solves:,} solves the search "
                f"found none that meets {' and '.join(names)} with the other constraints"
            )
        blamed = list(names)
        if self._problem.turnover < math.inf:
            unlimited = self._problem._replace(turnover=math.inf)
            if _Search(self._goal, self._chain, unlimited, limits).dive(hasty=True):
                blamed.append(limits.word("max_turnover"))
        message = cannot_hold([*blamed, "the other constraints"], "every choice of assets fails")
        return InfeasibleError(str(message), (*blamed,))

    def dive(self, hasty: bool) -> Optimum | None:
        """The first portfolio in depth-first order. The branches leave out no choice of assets."""
        stack, last_solve = [self._root], self._solves + _NODES + len(self._least)
        self._in_doubt = False
        while stack and self._solves < last_solve:
            node = self._closed_if_full(stack.pop())
            optimum = self._solve(node)
            if optimum is not None:
                if self.allows(optimum.x):
                    return optimum
                stack.extend(self._branches(node, optimum.x, hasty))
        self._exhausted |= not stack and not self._in_doubt
        return None

    def from_least_turnover(self) -> Optimum | None:
        """Under a tight limit on turnover, hold the assets that need the least trading."""
        if self._problem.turnover == math.inf:
            return None
        goal, limits = LeastTurnover(), self._limits
        risk = risk_for_feasibility(self._problem.risk, limits)
        problem, chain = goal.pose(self._problem._replace(risk=risk)), Chain(limits)
        try:
            lazy, _ = limit_holdings(goal, chain, problem, limits, goal.optimum(chain, problem))
        except OptimizerError:
            return None
        return self._solve(self._holding(np.sign(lazy.x)))

    def exchange(self, best: Optimum) -> Optimum:
        """Take the first neighbour that is better, until there is none or the solves run out."""
        last_solve, tried = self._solves + _EXCHANGE_SOLVES, set[bytes]()
        loss, neighbours = self._goal.loss(self._problem, best), self._neighbours(best)
        while self._solves < last_solve and (signs := next(neighbours, None)) is not None:
            key = signs.astype(np.int8).tobytes()
            if key in tried:
                continue
            tried.add(key)
            optimum = self._solve(self._holding(signs))
            if optimum is None:
                continue
            value = self._goal.loss(self._problem, optimum)
            if value < loss - _IMPROVEMENT * abs(loss):
                best, loss, neighbours = optimum, value, self._neighbours(optimum)
        return best

    def _neighbours(self, best: Optimum) -> Iterator[Array]:
        """Sets of holdings, as signs: one asset more, one exchanged, or one fewer."""
        x, (lower, upper, _) = best.x, self._root
        signs = np.sign(x)
        yield signs
        slopes = downhill_slopes(best.problem._replace(lower=lower, upper=upper), best.answer)
        appeal = np.where(x == 0, np.abs(slopes) / self._volatility, 0.0)
        optional = np.flatnonzero((x != 0) & (lower <= 0) & (upper >= 0))
        for entrant in np.argsort(-appeal, kind="stable")[:_ENTRANTS]:
            if appeal[entrant] == 0:
                break
            more = _with(signs, entrant, np.sign(slopes[entrant]))
            if np.count_nonzero(more) <= self._most:
                yield more
            crowded = self._solve(self._holding(more))
            wanted = np.abs(x if crowded is None else crowded.x) * self._volatility
            for leaver in optional[np.argsort(wanted[optional], kind="stable")[:_LEAVERS]]:
                yield _with(more, leaver, 0.0)
        for leaver in optional[np.abs(x[optional]) == self._least[optional]]:
            yield _with(signs, leaver, 0.0)

    def _branches(self, node: _Node, x: Array, hasty: bool) -> Iterator[_Node]:
        """The children of a node, the most promising last."""
        excess = int(np.count_nonzero(x)) - self._most
        small = self._too_small(x)
        held = np.flatnonzero((x != 0) & ~node.counted) if excess > 0 else small
        if not len(held):
            return
        held = held[np.argsort(np.abs(x[held]), kind="stable")]
        asset, sign = int(held[0]), np.sign(x[held[0]])
        banned = node.without(asset)
        if self._least[asset] > 0:
            yield self._raised(node, held[:1], -sign)
            kept = self._raised(node, held[:1], sign)
        else:
            kept = node._replace(kept=node.kept | {asset})
        round_up = excess <= 0 and abs(x[asset]) >= self._least[asset] / 2
        yield from (banned, kept) if round_up else (kept, banned)
        if hasty and round_up and len(held) > 1:
            yield self._raised(node, held, np.sign(x[held]))
        elif hasty and not round_up:
            # Assets outside the portfolio would take the place of those banned, one by one.
            unwanted = (x == 0) & (self._problem.anchor == 0)
            unwanted[held[: math.ceil(max(excess, len(small)) / 4)]] = True
            if np.count_nonzero(unwanted & (node.lower < node.upper)) > 1:
                yield node.without(unwanted & ~node.counted)

    def _raised(self, node: _Node, assets: Positions, signs: Array) -> _Node:
        """The node with `assets` held at `min_holding` or more, long or short as `signs` say."""
        lower, upper, least = node.lower.copy(), node.upper.copy(), self._least[assets]
        lower[assets] = np.where(signs > 0, np.maximum(lower[assets], least), lower[assets])
        upper[assets] = np.where(signs < 0, np.minimum(upper[assets], -least), upper[assets])
        return _Node(lower, upper, node.kept)

    def _holding(self, signs: Array) -> _Node:
        node = self._root.without(signs == 0)
        held = np.flatnonzero(signs)
        return self._raised(node, held, signs[held]) if self._limits.min_holding else node

    def _closed_if_full(self, node: _Node) -> _Node:
        counted = node.counted
        return node if np.count_nonzero(counted) < self._most else node.without(~counted)

    def _too_small(self, x: Array) -> Positions:
        return np.flatnonzero((x != 0) & (np.abs(x) < self._least))

    def _solve(self, node: _Node) -> Optimum | None:
        if (node.lower > node.upper).any():
            return None
        self._solves += 1
        problem = self._problem._replace(lower=node.lower, upper=node.upper)
        try:
            return self._goal.optimum(self._chain, problem)
        except InfeasibleError:
            return None
        except NumericalError:
            self._in_doubt = True
            return None


def _with(values: Array, position: int | NDArray[np.bool_], value: float) -> Array:
    changed = values.copy()
    changed[position] = value
    return changed
