"""Which combinations of a sweep are still to run, and the tasks that they are run in."""

import itertools
import math
from collections.abc import Iterator, Sequence

import pandas as pd

from ...data import ReturnPanel
from ...strategies import Strategy
from ...strategies.internal import Market, load_market, load_panel, settings_of
from .._store.provenance import Provenance
from .grid import Combination
from .store import Store
from .workers.local import Work
from .workers.tasks import Outcome, Task, reason

_MOST_IN_A_TASK = 24  # their results are in memory together


class Inputs:
    """Keeps the last panel only, so that memory does not grow with the grid."""

    def __init__(self, strategy: Strategy, frame: pd.DataFrame | None) -> None:
        self.strategy, self.frame = strategy, frame
        self._last: tuple[object, ReturnPanel] | None = None

    def _panel(self, strategy: Strategy) -> ReturnPanel:
        data = settings_of(strategy).data
        if self._last is None or self._last[0] != data:
            self._last = (data, load_panel(data, self.frame))
        return self._last[1]

    def market(self, combination: Combination) -> Market:
        return self.load(self.strategy.with_changes(combination.changes))

    def load(self, strategy: Strategy) -> Market:
        return load_market(settings_of(strategy), self.frame, self._panel(strategy))


def _by_market(grid: Sequence[Combination]) -> Iterator[list[Combination]]:
    ordered = sorted(grid, key=lambda one: (one.market, one.estimates, one.twins))
    return (list(group) for _, group in itertools.groupby(ordered, lambda one: one.market))


def unfinished(grid: Sequence[Combination], inputs: Inputs, store: Store) -> list[Combination]:
    """A finished run counts only if it was made from the same settings and the same data."""
    to_do = []
    for group in _by_market(grid):
        market = None
        for one in group:
            if checkpoint := store.run_file(one.name, "checkpoint.json"):
                market = market or inputs.market(one)
                provenance = Provenance(inputs.strategy.with_changes(one.changes), market)
                provenance.require_same(checkpoint, store.path, inputs.frame)
                if checkpoint["last_day"] == market.day(-1):
                    continue
            to_do.append(one)
    return to_do


def work_for(
    grid: Sequence[Combination],
    inputs: Inputs,
    slots: int,
    reports: bool,
    unloadable: list[Outcome],
) -> Work:
    size = min(_MOST_IN_A_TASK, math.ceil(len(grid) / slots))
    for group in _by_market(grid):
        try:
            market = inputs.market(group[0])
        except (ValueError, OSError) as error:
            unloadable += [Outcome(one.name, None, reason(error)) for one in group]
            continue
        for _, sharing in itertools.groupby(group, lambda one: one.estimates):
            while some := list(itertools.islice(sharing, size)):
                strategies = {one.name: inputs.strategy.with_changes(one.changes) for one in some}
                yield Task(strategies, {one.name: one.twins for one in some}, reports), market
