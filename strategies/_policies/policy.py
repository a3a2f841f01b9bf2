"""What the engine asks of anything that decides: a strategy, or several held together."""

from typing import Any, Protocol

from ...optimizers.internal import Array
from .._estimates.stream import Estimate
from .decision import Decision
from .schedule import Opening


class Policy(Protocol):
    """`bars` are those on which it decides. `opening` says which is the first, and why.

    `has_memory` is true if its targets depend on how its own earlier decisions turned out. It must
    then be run through the past before it can give today's. `reads_holdings` is true if they
    depend on what is held. `warnings` are about its settings.
    """

    bars: list[int]
    opening: Opening
    has_memory: bool
    reads_holdings: bool
    warnings: list[str]

    def estimate(self, bar: int) -> Estimate:
        """The part of a decision that ignores the holdings."""

    def decide(self, estimate: Estimate, held: Array | None) -> Decision:
        """`held` gives the drifted weights, and is None until the first trade."""

    def observe(self, bar_return: float, raw_forecast: float) -> None:
        """Learn what the portfolio earned in a bar, and the volatility that was forecast for it."""

    def state(self) -> dict[str, Any]:
        """All that it remembers, as JSON for a checkpoint."""

    def restore(self, state: dict[str, Any]) -> None:
        """Take up a `state`. A key that it lacks keeps its starting value."""
