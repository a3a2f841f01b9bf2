"""A run in money: what was paid in and out, what it grew to, and the return that this implies."""

import itertools
import math
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ...data.internal import LONGEST_HOLIDAY
from ...optimizers.internal import Array
from .._store.stored import StoredRun
from .track import Track, columns, growth

# Values of log(1 + rate) between which to look for a root, out to where a float overflows.
_STEPS = np.r_[0.0, np.geomspace(1e-3, 700, 150)]


class Money(NamedTuple):
    """An account at each close. `capital` was paid in at the first, beside that close's flow."""

    dates: pd.DatetimeIndex
    capital: float
    flows: Array
    values: Array

    @classmethod
    def of(cls, result: StoredRun, track: Track) -> Self:
        rows = columns(result, "returns", "nav flow")
        capital = result.info["config"]["capital"]
        return cls(track.dates, capital, np.nan_to_num(rows["flow"]), rows["nav"])

    @property
    def paid_in(self) -> Array:
        """The capital and the deposits so far, less the withdrawals."""
        return self.capital + np.cumsum(self.flows)

    def is_paid_as(self, longer: Self) -> bool:
        """Whether it had the same payments, apart from a last one that it could not meet."""
        count = len(self.dates) - 1
        return self.dates[:count].equals(longer.dates[:count]) and bool(
            np.allclose(self.paid_in[:count], longer.paid_in[:count])
        )

    def in_benchmark(self, track: Track) -> Self | None:
        """The same money, put in the benchmark until it runs out. None unless that spans the run.

        The benchmark's return after a gap spans the gap, so it stands still meanwhile. That gives
        no price for a flow, unless the gap is a holiday.
        """
        known = np.flatnonzero(np.isfinite(track.benchmark))
        if not len(known) or self.dates[known[0]] - self.dates[0] > LONGEST_HOLIDAY:
            return None
        if self.dates[-1] - self.dates[known[-1] + 1] > LONGEST_HOLIDAY:
            return None
        closes, paid = self.dates[np.r_[0, known + 1]], self.dates[self.flows != 0]
        if (paid - closes[closes.searchsorted(paid, "right") - 1] > LONGEST_HOLIDAY).any():
            return None
        index, flows = growth(np.nan_to_num(track.benchmark)), self.flows.copy()
        if not (index > 0).all():
            return None
        values = index * (self.capital + np.cumsum(flows / index))
        if not (is_empty := values <= 1e-12 * np.abs(flows)).any():
            return self._replace(values=values)
        last = int(is_empty.argmax())
        flows[last], values[last] = flows[last] - values[last], 0.0
        return type(self)(
            self.dates[: last + 1], self.capital, flows[: last + 1], values[: last + 1]
        )

    def figures(self) -> dict[str, Any]:
        paid = self.flows.copy()
        paid[0] += self.capital
        paid[-1] -= self.values[-1]
        days = (self.dates.to_numpy() - self.dates.to_numpy()[0]) / np.timedelta64(1, "D")
        return {
            "final_value": float(self.values[-1]),
            "net_flows": float(self.flows.sum()),
            "money_weighted_return": internal_rate(days[paid != 0] / 365, paid[paid != 0]),
            "depleted": None if self.values[-1] else f"{self.dates[-1]:%Y-%m-%d}",
        }


def money_metrics(result: StoredRun, track: Track) -> dict[str, Any]:
    own = Money.of(result, track)
    theirs = own.in_benchmark(track)
    beside = theirs.figures() if theirs else {}
    income = float(np.nansum(columns(result, "returns", "income")["income"]))
    names = ("final_value", "money_weighted_return", "depleted")
    return own.figures() | {"income": income} | {f"benchmark_{n}": beside.get(n) for n in names}


def internal_rate(years: Array, amounts: Array) -> float | None:
    """The yearly rate at which the amounts are worth nothing in all, as a spreadsheet's XIRR.

    If several rates do that, it is the one nearest to zero. None if there is none.
    """
    if not (amounts > 0).any() or not (amounts < 0).any():
        return None
    if len(amounts) == 2:
        log_rate = math.log(-amounts[1] / amounts[0]) / (years[1] - years[0])
        return math.expm1(log_rate) if log_rate < _STEPS[-1] else None
    from scipy.optimize import brentq

    def worth(log_rate: float) -> float:
        exponents = -log_rate * years
        return float(amounts @ np.exp(exponents - exponents.max()))  # scaled, not to overflow

    at_zero = np.sign(worth(0.0))
    for near, far in itertools.pairwise(_STEPS):
        for way in (1, -1):
            if np.sign(worth(way * far)) * at_zero <= 0:
                return math.expm1(brentq(worth, way * near, way * far, xtol=1e-15))
    return None
