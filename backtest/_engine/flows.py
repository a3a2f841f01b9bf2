"""Deposits and withdrawals: when they are due, and how large they are."""

import bisect
from collections.abc import Iterator

import numpy as np

from ...data import DataError
from ...data.internal import DAY, Period, Timeline, in_years, period_bounds
from ...optimizers.internal import Array, Positions
from ...strategies.internal import Flow, Market


class Flows:
    """The flows of an account whose first trade is on bar `first`.

    `notes` are for its owner, and `unused` names those that never fall due.
    """

    def __init__(self, flows: dict[str, Flow], market: Market, first: int) -> None:
        self._market, self._first = market, first
        self._amounts, self._shares = np.zeros((2, len(market.panel.dates)))
        self.unused: list[str] = []
        self.notes = [note for name, flow in flows.items() for note in self._add(name, flow)]
        self._bars: list[int] = np.flatnonzero((self._amounts != 0) | (self._shares != 0)).tolist()

    def due(self, bar: int, value: float) -> float:
        """The flows of one bar are netted, and each share is one of the value before them all."""
        return float(self._amounts[bar] + self._shares[bar] * value)

    def latest(self, bar: int, value: float) -> float:
        """What was due on the last bar with a flow, up to this one."""
        position = bisect.bisect(self._bars, bar)
        return self.due(self._bars[position - 1], value) if position else 0.0

    def next_after(self, bar: int) -> int:
        """The next bar with a flow, or one past the last bar."""
        position = bisect.bisect(self._bars, bar)
        return self._bars[position] if position < len(self._bars) else len(self._amounts)

    def _add(self, name: str, flow: Flow) -> Iterator[str]:
        market, first = self._market, self._first
        if flow.path:
            amounts = market.tables[f"flows.{name}.path"].to_numpy()[:, 0]
            self._amounts[first:] += amounts[first:]
            self._amounts[first] += amounts[:first].sum()
            if amounts[:first].any():
                yield (
                    f"flows.{name} has {amounts[:first].sum():+,.2f} dated before the first trade, "
                    f"which is paid on its day, {market.day(first)}"
                )
            is_used = amounts.any()
        else:
            times = self._times(flow)
            if flow.share is not None:
                self._shares += np.where(times == 1, flow.share, (1 + flow.share) ** times - 1)
            elif flow.amount and times.any():
                self._amounts += np.where(times, times * flow.amount * self._rise(name, flow), 0.0)
            is_used = times.any()
        if not is_used:
            self.unused.append(name)

    def _times(self, flow: Flow) -> Positions:
        """How often it falls due on each bar."""
        timeline, first = self._market.timeline, self._first
        assert flow.every is not None
        count = len(timeline.days)
        if isinstance(flow.every, int) or flow.every == "day":
            step = flow.every if isinstance(flow.every, int) else 1
            bars = np.arange(first + step, count, step)
            days = timeline.ends[bars]
        else:
            bars, days = _period_ends(timeline, first, flow.every)
        is_due = bars > first
        if flow.start:
            is_due &= days >= np.datetime64(flow.start)
        if flow.end:
            is_due &= days <= np.datetime64(flow.end)
        return np.bincount(bars[is_due], minlength=count)

    def _rise(self, name: str, flow: Flow) -> Array:
        """By bar, what an amount is multiplied by. It is in the money of the day that it starts."""
        ends = self._market.timeline.ends
        start = max(ends[self._first], np.datetime64(flow.start or ends[0]))
        if flow.index is None:
            years = in_years(ends) - in_years(np.array([start]))
            return np.asarray((1 + (flow.growth or 0.0)) ** np.maximum(years, 0.0))
        levels = self._market.tables[f"flows.{name}.index"].to_numpy()[:, 0]
        if np.isnan(base := levels[ends.searchsorted(start, "right") - 1]):
            raise DataError(
                f"flows.{name}.index has no value by {start}, when the flow starts; add earlier "
                f"values, or set a later flows.{name}.start"
            )
        return np.asarray(levels / base)


def _period_ends(timeline: Timeline, first: int, period: Period) -> tuple[Positions, np.ndarray]:
    """For each period that has ended since bar `first`: its last bar, and the day of its flow.

    A period without a bar, such as January in quarterly data, is paid on the next bar.
    """
    ends = timeline.ends
    closed_until = timeline.quiet_until(ends[-1])
    last_days = np.unique(period_bounds(np.arange(ends[first], closed_until + DAY), period)[1])
    last_days = last_days[last_days <= closed_until]
    bars = ends.searchsorted(last_days, "right") - 1
    has_a_bar = ends[bars] >= period_bounds(last_days, period)[0]
    return bars + ~has_a_bar, np.where(has_a_bar, ends[bars], last_days)
