"""Which of the eligible assets are given to the optimizer, and on which side."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...optimizers import InfeasibleError, InvalidProblemError
from ...optimizers.internal import Array, Positions
from .._market.market import Market
from .._market.past import Known
from .._schema.constraints import Range
from .._schema.selection import SelectSection, how_many
from .eligibility import ELIGIBLE
from .estimate import Estimate
from .signals.ranks import best_first

Mask = NDArray[np.bool_]


class Selection(NamedTuple):
    """`sides` is 1 for each asset of the panel that is bought, -1 if it is sold short, else 0.

    The weights of the `diverted` go to the column `refuge`, or to cash. `unscored` were left out
    for lack of a score. `shortfall` says how the selection is not as asked, if it is not.
    """

    sides: NDArray[np.int8]
    diverted: Mask
    refuge: int | None
    unscored: Positions
    shortfall: str

    @property
    def columns(self) -> Positions:
        return self.sides.nonzero()[0]

    def may_hold(self) -> Mask:
        allowed = (self.sides != 0) & ~self.diverted
        if self.refuge is not None:
            allowed[self.refuge] = True
        return np.asarray(allowed)


class Selector:
    """`needed` are the signals that the optimizer and the constraints cannot do without.

    `named` are the assets that the optimizer is told to hold.
    """

    def __init__(
        self, rules: SelectSection, needed: Iterable[str], named: Collection[str], market: Market
    ) -> None:
        self._rules = rules
        self._needed = sorted({*needed, *rules.require, *filter(None, [rules.by])})
        self._named = market.panel.assets.isin(list(named))
        self._refuge = None
        if rules.refuge is not None:
            self._refuge = market.position(rules.refuge, "select.otherwise")

    def candidates(self, estimate: Estimate) -> Positions:
        columns = estimate.columns
        return columns if self._refuge is None else columns[columns != self._refuge]

    def select(self, known: Known, estimate: Estimate, held: Array | None) -> Selection:
        rules, scores, columns = self._rules, known.scores, self.candidates(estimate)
        lacking = np.zeros(len(known.assets), bool)
        for name in self._needed:
            lacking |= np.isnan(scores[name])
        for name in rules.hold_while:  # a named weight is diverted, and not shared out
            lacking |= np.isnan(scores[name]) & ~self._named
        unscored, scored = columns[lacking[columns]], columns[~lacking[columns]]
        if not len(scored):
            names = " and ".join(sorted({*self._needed, *rules.hold_while}))
            lacks = f"no eligible asset has a score for {names}" if len(columns) else ""
            raise InvalidProblemError(lacks or estimate.failure or "only `otherwise` is eligible")
        passing = scored[_passes(rules.require, known)[scored]] if rules.require else scored
        sides, diverted = self._sides(known, passing, held), ~_passes(rules.hold_while, known)
        refuge, shortfalls = self._refuge, []
        if not len(passing):
            shortfalls.append(f"no asset passes select.require, so all goes to {rules.otherwise}")
        elif rules.top is not None and rules.top > len(scored):
            shortfalls.append(f"select.top is {rules.top}, and only {len(scored)} have a score")
        if refuge is not None and estimate.verdicts[refuge] != ELIGIBLE:
            refuge = None
            if not len(passing) or diverted[sides != 0].any():
                shortfalls.append(f"{rules.otherwise} may not be held, so its weight is in cash")
        return Selection(sides, diverted, refuge, unscored, "; ".join(shortfalls))

    def _sides(self, known: Known, passing: Positions, held: Array | None) -> NDArray[np.int8]:
        rules, sides = self._rules, np.zeros(len(known.assets), np.int8)
        if rules.by is None or not len(passing):
            sides[passing] = 1
            return sides
        count = len(passing)
        ranked = passing[best_first(known.scores[rules.by][passing])]
        keep = 0 if rules.keep is None else how_many(rules.keep, count)
        shorts = 0 if rules.bottom is None else how_many(rules.bottom, count)
        longs = count - shorts if rules.top is None else how_many(rules.top, count)
        longs *= rules.long > 0
        if shorts and max(longs, rules.long > 0) + shorts > count:
            raise InfeasibleError(
                f"select.top and select.bottom need {max(longs, 1) + shorts} assets, and {count} "
                "can be ranked; give them as shares, such as 0.1, or set a later data.start"
            )
        wanted = ((1, ranked, longs), (-1, ranked[::-1], shorts))
        if held is not None:
            for side, order, size in wanted:
                if size and (side < 0 or rules.top is not None):
                    within = order[:keep]
                    sides[within[side * held[within] > 0]] = side
        for side, order, size in wanted:
            room = max(size - np.count_nonzero(sides == side), 0)
            sides[order[sides[order] == 0][:room]] = side
        return sides


def _passes(limits: dict[str, Range], known: Known) -> Mask:
    passes = np.ones(len(known.assets), bool)
    for name, limit in limits.items():
        low, high = limit.ends()
        passes &= (known.scores[name] >= low) & (known.scores[name] <= high)
    return passes
