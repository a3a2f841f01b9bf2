"""What the engine asks of anything that decides: a strategy, or several held together."""

from typing import Any, Protocol

from ...optimizers.internal import Array
from .._estimates.stream import Estimate
from .decision import Decision


class Policy(Protocol):
    """`bars` are those on which it decides.

    `has_memory` is true if its targets depend on how its own earlier decisions turned out. It must
    then be run through the past before it can give today's.
    """

    bars: list[int]
    has_memory: bool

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
