"""Which part of a blended account belongs to which sleeve, as prices move and trades are made."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...optimizers.internal import Array
from .._errors import RebalanceError
from .._market.market import Market

Mask = NDArray[np.bool_]
# A long and a short that cancel leave this share of their sizes, through rounding.
_CANCELLED = 64 * np.finfo(float).eps


class Books(NamedTuple):
    """At the close of `bar`. `shares` are of the account's `value`, and the rest is cash.

    `weights` has a row for each sleeve, in shares of that sleeve's own value.
    """

    bar: int
    value: float
    shares: Array
    weights: Array

    def netted(self) -> Array:
        """The account's weights."""
        total, sizes = self.shares @ self.weights, self.shares @ np.abs(self.weights)
        return np.where(np.abs(total) > _CANCELLED * sizes, total, 0.0)

    def drifted(self, bar: int, market: Market) -> tuple["Books", Array]:
        """The books at a later close, and what each sleeve's holdings earned on each bar."""
        if bar <= self.bar:
            return self, np.empty((0, len(self.shares)))
        rows, held = slice(self.bar + 1, bar + 1), self.weights.any(axis=0)
        growth = np.cumprod(1 + np.nan_to_num(market.panel.returns[rows, held]), axis=0)
        interest, net = np.cumprod(1 + market.cash.earned[rows]), self.weights.sum(axis=1)
        invested = np.vstack([net, growth @ self.weights[:, held].T])
        values = invested + np.outer(np.append(1.0, interest), 1 - net)
        if (values <= 0).any():
            raise _ruined(market.day(self.bar + int((values <= 0).any(axis=1).argmax())))
        weights, worth = self.weights.copy(), self.shares * values[-1]
        weights[:, held] *= growth[-1] / values[-1][:, None]
        whole = worth.sum() + (1 - self.shares.sum()) * interest[-1]
        gains = np.diff(invested, axis=0) / values[:-1]
        return Books(bar, self.value * whole, worth / whole, weights), gains

    def matched_to(self, actual: Array | None, value: float) -> "Books":
        """The books, made to add up to the weights and the value that the account really has.

        Costs, dividends, rounding and the trades for a flow move the two apart. The difference in
        each asset goes to the sleeves that hold it. The difference in cash goes with it, and any
        more goes to all.
        """
        if actual is None or not value > 0 or not self.value > 0:
            return self._replace(value=value)
        scale = self.value / value
        parts = scale * self.shares[:, None] * self.weights
        sizes = np.abs(parts).sum(axis=0)
        moved = np.abs(parts) * ((actual - parts.sum(axis=0)) / np.where(sizes > 0, sizes, np.inf))
        more_cash, causes = 1 - scale - moved.sum(), np.abs(moved).sum(axis=1)
        explained = np.clip(more_cash, -causes.sum(), causes.sum())
        shares = (scale + more_cash - explained) * self.shares + moved.sum(axis=1)
        shares += explained * causes / (causes.sum() or 1.0)
        after = parts + moved
        after[np.abs(after) <= _CANCELLED * sizes] = 0.0
        weights, funded = self.weights.copy(), shares > 0
        weights[funded] = after[funded] / shares[funded, None]
        return Books(self.bar, value, shares, weights)

    def written_off(self, asset: int, assumed_return: float, market: Market) -> "Books":
        """With each sleeve's holding of an asset turned into its own cash."""
        growth, weights = 1 + assumed_return * self.weights[:, asset], self.weights.copy()
        if (growth < 0).any():
            raise _ruined(market.day(self.bar))
        whole, weights[:, asset] = 1 + float(self.shares @ (growth - 1)), 0.0
        weights[growth > 0] /= growth[growth > 0, None]
        return Books(self.bar, self.value * whole, self.shares * growth / whole, weights)

    def traded(self, sleeve: int, targets: Array, kept: Mask | None) -> "Books":
        """With one sleeve at its targets. What the `kept` differ by is spread over the others."""
        weights = self.weights.copy()
        if kept is not None:
            free, gap = np.abs(targets) * ~kept, (targets - weights[sleeve])[kept].sum()
            targets = np.where(kept, weights[sleeve], targets + gap * free / (free.sum() or 1.0))
        weights[sleeve] = targets
        return self._replace(weights=weights)

    def state(self, market: Market) -> dict[str, Any]:
        weights = [market.by_name(row) for row in self.weights]
        return self._asdict() | {"shares": self.shares.tolist(), "weights": weights}

    @classmethod
    def restored(cls, state: dict[str, Any], market: Market) -> "Books":
        weights = np.array([market.by_column(row) for row in state["weights"]])
        return cls(state["bar"], state["value"], np.array(state["shares"]), weights)


def _ruined(day: str) -> RebalanceError:
    return RebalanceError(
        f"a strategy of the blend lost its whole value on {day}; reduce its leverage, "
        "or check that day's prices"
    )
