"""Views on assets and groups, and the bars on which each holds."""

from typing import NamedTuple

from ...optimizers.internal import Positions

VIEWS = "expected_returns.views"


class View(NamedTuple):
    """A portfolio, as weights by column and by group, will earn `excess` a year over cash."""

    name: str
    assets: dict[int, float]
    groups: dict[str, float]
    excess: float
    confidence: float | None


class Views(NamedTuple):
    """Each holds from its bar in `first` to the bar before that in `stop`."""

    views: list[View]
    first: Positions
    stop: Positions

    def at(self, bar: int) -> tuple[View, ...]:
        return tuple(self.views[i] for i in ((self.first <= bar) & (bar < self.stop)).nonzero()[0])
