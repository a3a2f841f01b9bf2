"""What the engine asks of anything that decides: a strategy, or several held together."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ...optimizers.internal import Array
from .._estimates.estimate import Estimate
from .._estimates.factors.named import NamedFactors
from .decision import Decision
from .schedule import Opening

# Gives the weights held, None before the first trade, and the value. Most policies never ask.
Present = Callable[[], tuple[Array | None, float]]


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
    factors: NamedFactors | None = None  # those of its risk model, if they have names

    def estimate(self, bar: int) -> Estimate:
        """The part of a decision that ignores the holdings."""

    def decide(self, estimate: Estimate, held: Array | None) -> Decision:
        """`held` gives the drifted weights, and is None until the first trade."""

    def follow(self, bar: int, present: Present) -> None:
        """Learn what the simulated account holds at a close, before a decision or a flow there."""
        return

    def pay_in(self, amount: float) -> None:
        """Learn of a deposit, or of a withdrawal if negative, at the close last followed."""
        return

    def write_off(self, bar: int, asset: int, assumed_return: float) -> None:
        """Learn that a holding without a price has been turned into cash."""
        return

    def at_trade(
        self, bar: int, targets: Array, kept: NDArray[np.bool_] | None, present: Present
    ) -> tuple[Array, NDArray[np.bool_] | None]:
        """A decision's `targets` and `kept`, as they stand at the close of its trade."""
        return targets, kept

    def next_decision(self) -> np.datetime64:
        """The day on which it is next due, from the data's last bar on."""

    def decide_today(self) -> None:
        """Be ready to decide on the data's last bar, whatever the schedule says."""
        return

    def observe(self, bar_return: float, raw_forecast: float) -> None:
        """Learn what the portfolio earned in a bar, and the volatility that was forecast for it."""
        return

    def state(self) -> dict[str, Any]:
        """All that it remembers, as JSON for a checkpoint."""

    def restore(self, state: dict[str, Any]) -> None:
        """Take up a `state`. A key that it lacks keeps its starting value."""
