"""The data up to one decision, in arrays through which nothing later can be reached.

A slice of the panel would not do, because a NumPy view keeps the whole array in its `base`. So
rows are copied to a tape as their dates arrive, and a decision gets a view of that tape.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...optimizers import InvalidProblemError
from ...optimizers.internal import Array, Positions
from .._errors import ConfigError
from .market import Market, require_values


class Known(NamedTuple):
    """What is known at one close, for every asset of the panel.

    `dates` and `returns` end at that close, and are None unless some part of the strategy needs
    them. `rows` has the row in force of each side file that gives a value for each asset.
    """

    date: np.datetime64
    assets: pd.Index
    dates: NDArray[np.datetime64] | None
    returns: Array | None
    rows: dict[str, Array]
    groups: pd.DataFrame | None
    periods_per_year: float
    cash_return: float

    def last_returns(self, bars: int) -> Array:
        if self.returns is None:
            raise undeclared("past returns", "returns")
        return self.returns[max(len(self.returns) - bars, 0) :]

    def benchmark_weights(self, columns: Positions) -> Array:
        """Scaled to sum to 1 over the eligible assets, as the others have no risk model."""
        weights = np.ones(len(columns))
        if "data.benchmark_weights" in self.rows:
            weights = np.nan_to_num(self.rows["data.benchmark_weights"][columns])
        if not weights.sum() > 0:
            raise InvalidProblemError("data.benchmark_weights holds no eligible asset at this date")
        return np.asarray(weights / weights.sum())

    def required(self, values: Array, columns: Positions, complaint: str) -> Array:
        return require_values(values, columns, self.assets, complaint)


class Past:
    """All that an objective can see of the data. It ends at the decision, and is read-only.

    The engine makes one for each decision. Every result follows `assets`, and is a copy.

    Attributes
    ----------
    date : pandas.Timestamp
        The close at which the decision is made.
    assets : pandas.Index
        The assets that may be held.
    periods_per_year : float
        The bars in a year, such as 252 or 12.
    cash_return : float
        What cash is expected to earn in one bar, as a decimal.

    Examples
    --------
    >>> from thetafolio.backtest import run
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Objective, Strategy
    >>> class LastMonthsBest(Objective):
    ...     def allocate(self, situation):
    ...         return {situation.past.returns(21).sum().idxmax(): 1.0}
    >>> result = run(Strategy(optimizer=LastMonthsBest()), simulate_market(10, 300).prices)
    >>> set(result.rebalances["holdings"])
    {1}
    """

    __slots__ = ("_columns", "_known")

    def __init__(self, known: Known, columns: Positions) -> None:
        self._known, self._columns = known, columns

    @property
    def date(self) -> pd.Timestamp:
        return pd.Timestamp(self._known.date)

    @property
    def assets(self) -> pd.Index:
        return self._known.assets[self._columns]

    @property
    def periods_per_year(self) -> float:
        return self._known.periods_per_year

    @property
    def cash_return(self) -> float:
        return self._known.cash_return

    def returns(self, bars: int) -> pd.DataFrame:
        """The latest returns, as decimals.

        Parameters
        ----------
        bars : int
            How many rows are wanted. There are fewer if the data is shorter.

        Returns
        -------
        pandas.DataFrame
            Dates by assets, ending at `date`, with NaN where an asset had no price.

        Raises
        ------
        ConfigError
            If `bars` is not a positive whole number, or the `Needs` lack `returns`.
        """
        return self._frame(self._known.last_returns(_count(bars)))

    def groups(self) -> pd.DataFrame | None:
        """Groups by assets, with 1 for a member and 0 for the rest. None without `data.groups`."""
        groups = self._known.groups
        return None if groups is None else groups.iloc[:, self._columns]

    def benchmark_weights(self) -> Array:
        """The weights of `data.benchmark_weights`, or equal ones, scaled to sum to 1."""
        return self._known.benchmark_weights(self._columns)

    def _frame(self, rows: Array) -> pd.DataFrame:
        assert self._known.dates is not None
        dates = pd.DatetimeIndex(self._known.dates[-len(rows) :].copy(), name="date")
        return pd.DataFrame(rows[:, self._columns], dates, self.assets, copy=False)


class History:
    """Gives what is known at each close, to a strategy that moves forward in time.

    `bars` is how many of the latest returns that holds.
    """

    def __init__(self, market: Market, bars: int) -> None:
        self._market, self._dates = market, market.panel.dates.to_numpy()
        self._tapes = (_Tape(self._dates, bars), _Tape(market.panel.returns, bars)) if bars else ()
        self._files = [key for key in market.tables if key in _READ_BY_ROW]

    def at(self, bar: int) -> Known:
        market, tapes = self._market, self._tapes
        return Known(
            date=self._dates[bar],
            assets=market.panel.assets,
            dates=tapes[0].up_to(bar) if tapes else None,
            returns=tapes[1].up_to(bar) if tapes else None,
            rows={key: market.latest(key, bar) for key in self._files},
            groups=market.tables.get("data.groups"),
            periods_per_year=market.periods_per_year,
            cash_return=float(market.cash.expected[bar]),
        )


_READ_BY_ROW = ("data.benchmark_weights", "expected_returns.path")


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


def _count(bars: Any) -> int:
    if isinstance(bars, bool) or not isinstance(bars, int | np.integer) or bars < 1:
        raise ConfigError(f"the number of bars must be a whole number from 1, not {bars!r}")
    return int(bars)


def undeclared(what: str, field: str) -> ConfigError:
    return ConfigError(f"the objective reads {what}, so its needs() must have {field}=True")
