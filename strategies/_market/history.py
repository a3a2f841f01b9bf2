"""What is known at each close, in arrays through which nothing later can be reached.

A slice of the panel would not do, because a NumPy view keeps the whole array in its `base`. So
rows are copied to a tape as their dates arrive, and a decision gets a view of that tape.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .growth import Growth
from .market import GIVEN_WEIGHTS, Market
from .opening import opening_day
from .past import Known

_READ_BY_ROW = ("data.benchmark_weights", "data.exposures.", "expected_returns.path", GIVEN_WEIGHTS)


class History:
    """Gives what is known at each close, to a strategy that moves forward in time.

    `bars` is how many of the latest returns that holds.
    """

    def __init__(self, market: Market, bars: int) -> None:
        self._market, self._dates = market, market.panel.dates.to_numpy()
        self._files = [key for key in market.tables if key.startswith(_READ_BY_ROW)]
        self._returns = _Tape(market.panel.returns, bars) if bars else None
        self._has_prices = bars >= len(self._dates)
        if bars:
            # The prices go one close further back than the returns.
            before = opening_day(market.panel, market.timeline)
            dates = self._dates if market.opened else np.insert(self._dates, 0, before)
            self._days = _Tape(dates, bars + 1)
        opening = market.panel.reading.opening
        self._growth = Growth(market.panel.returns)
        self._first_prices = 1.0 if opening is None else opening.first_prices

    def at(self, bar: int) -> Known:
        market, tape = self._market, self._returns
        known = Known(
            date=self._dates[bar],
            assets=market.panel.assets,
            dates=self._days.up_to(bar + 1 - market.opened) if tape else None,
            returns=tape.up_to(bar) if tape else None,
            rows={key: market.latest(key, bar) for key in self._files},
            groups=market.groups and market.groups.at(bar),
            periods_per_year=market.periods_per_year,
            cash_return=float(market.cash.expected[bar]),
            opened=market.opened,
            views=market.views.at(bar) if market.views else (),
        )
        if not self._has_prices:
            return known
        # Nothing may tell of a listing that is yet to come.
        is_listed = market.has_begun(bar)
        return known._replace(
            prices=np.where(is_listed, self._growth.at(bar) * self._first_prices, np.nan),
            ages=np.where(is_listed, bar - market.listed, -1),
        )


class _Tape:
    """A copy of the latest `length` rows of `source`, with blank room for those to come."""

    def __init__(self, source: NDArray[Any], length: int) -> None:
        self._source, self._length = source, length
        self._rows, self._first, self._stop = source[:0].copy(), 0, 0

    def up_to(self, bar: int) -> NDArray[Any]:
        start, stop = max(bar + 1 - self._length, 0), bar + 1
        if stop < self._stop or stop > self._first + len(self._rows):
            # Room for as many rows again, so that each is copied only a few times in all.
            self._rows = np.zeros((2 * (stop - start), *self._source.shape[1:]), self._source.dtype)
            self._first = self._stop = start
        first = self._first
        self._rows[self._stop - first : stop - first] = self._source[self._stop : stop]
        self._stop = stop
        view = self._rows[start - first : stop - first]
        view.flags.writeable = False
        return view
