"""The data up to one decision, as the engine holds it and as a user's code sees it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...optimizers import InvalidProblemError
from ...optimizers.internal import Array, Positions, listed
from .._errors import ConfigError
from .._schema.section import suggestion
from .views import View


class TooEarly(Exception):
    """A signal that is being tried asked for more `returns` than exist yet."""

    def __init__(self, returns: int) -> None:
        self.returns = returns


class Known(NamedTuple):
    """What is known at one close, for every asset of the panel.

    `dates` and `returns` end at that close, and are None unless some part of the strategy needs
    them. With them come the last `prices`, and `ages`: the bars since each asset's first price.
    `rows` has the row in force of each side file that gives a value for each asset. With
    `whole_windows`, asking for more bars than exist raises `TooEarly`.
    """

    date: np.datetime64
    assets: pd.Index
    dates: NDArray[np.datetime64] | None
    returns: Array | None
    rows: dict[str, Array]
    groups: pd.DataFrame | None
    periods_per_year: float
    cash_return: float
    prices: Array | None = None
    ages: Positions | None = None
    opened: bool = False
    scores: Mapping[str, Array] = MappingProxyType({})
    whole_windows: bool = False
    views: tuple[View, ...] = ()

    def last_returns(self, bars: int) -> Array:
        if self.returns is None:
            raise undeclared("past returns", "returns")
        available = len(self.returns) - self.opened
        if bars > available and self.whole_windows:
            raise TooEarly(bars)
        return self.returns[len(self.returns) - min(bars, available) :]

    def score(self, name: str) -> Array:
        if name not in self.scores:
            remedy = suggestion(name, self.scores) if self.scores else "define it under [signals]"
            raise ConfigError(f"there is no signal {name!r} to read here; {remedy}")
        return self.scores[name]

    def benchmark_weights(self, columns: Positions) -> Array:
        """Scaled to sum to 1 over the eligible assets, as the others have no risk model."""
        weights = np.ones(len(columns))
        if "data.benchmark_weights" in self.rows:
            weights = np.nan_to_num(self.rows["data.benchmark_weights"][columns])
        if not weights.sum() > 0:
            raise InvalidProblemError("data.benchmark_weights holds no eligible asset at this date")
        return np.asarray(weights / weights.sum())

    def required(self, values: Array, columns: Positions, complaint: str) -> Array:
        """The values of the eligible assets, none of which may be missing."""
        chosen = values[columns]
        if (missing := np.isnan(chosen)).any():
            raise InvalidProblemError(f"{complaint} for {listed(self.assets[columns[missing]])}")
        return chosen


class Past:
    """All that a signal or an objective can see. It ends at the decision, and is read-only.

    The engine makes one for each decision. Every result follows `assets`, and is a copy.

    Attributes
    ----------
    date : pandas.Timestamp
        The close at which the decision is made.
    assets : pandas.Index
        The assets that may be held.
    holdings : pandas.Series
        Their weights before this rebalance, after drifting with prices. A signal cannot read it.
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

    __slots__ = ("_columns", "_holdings", "_known")

    def __init__(self, known: Known, columns: Positions, holdings: Array | None = None) -> None:
        self._known, self._columns, self._holdings = known, columns, holdings

    @property
    def holdings(self) -> pd.Series:
        if self._holdings is None:
            raise ConfigError(
                "past.holdings is only for a weight function, or an objective whose needs() has "
                "holdings=True. A signal cannot depend on what is held"
            )
        return pd.Series(self._holdings, self.assets, name="weight", copy=True)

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
        known = self._known
        rows = known.last_returns(_count(bars))[:, self._columns]
        if known.opened:
            rows[self._before(len(rows), 1)] = np.nan
        return self._frame(rows)

    def prices(self, bars: int) -> pd.DataFrame:
        """The latest prices, with any dividends and splits in them. Returns compound from 1.

        Parameters
        ----------
        bars : int
            How many rows are wanted. There are fewer if the data is shorter.

        Returns
        -------
        pandas.DataFrame
            Dates by assets, ending at `date`. A gap holds the last price, and the dates before an
            asset's first price hold NaN.

        Raises
        ------
        ConfigError
            If `bars` is not a positive whole number, or the `Needs` lack `returns`.
        """
        known, columns = self._known, self._columns
        growth = 1 + np.nan_to_num(known.last_returns(_count(bars) - 1)[::-1, columns])
        if known.prices is None:
            raise undeclared("past prices", "returns")
        to_today = np.vstack([np.ones(len(columns)), growth]).cumprod(axis=0)[::-1]
        rows = known.prices[columns] / to_today
        rows[self._before(len(rows), 0)] = np.nan
        return self._frame(rows)

    def signal(self, name: str) -> pd.Series:
        """The scores of one of the strategy's signals.

        Parameters
        ----------
        name : str
            Its name under [signals].

        Returns
        -------
        pandas.Series
            A score for each of `assets`, or NaN where there is none.

        Raises
        ------
        ConfigError
            If there is no such signal.
        """
        return pd.Series(self._known.score(name)[self._columns], self.assets, name=name)

    def groups(self) -> pd.DataFrame | None:
        """Groups by assets, with 1 for a member and 0 for the rest. None without `data.groups`."""
        groups = self._known.groups
        return None if groups is None else groups.iloc[:, self._columns]

    def benchmark_weights(self) -> Array:
        """The weights of `data.benchmark_weights`, or equal ones, scaled to sum to 1."""
        return self._known.benchmark_weights(self._columns)

    def _before(self, rows: int, age: int) -> NDArray[np.bool_]:
        """For each of the latest rows, the assets whose first price was not `age` bars old yet."""
        assert self._known.ages is not None
        return np.asarray(self._known.ages[self._columns] - np.arange(rows)[::-1, None] < age)

    def _frame(self, rows: Array) -> pd.DataFrame:
        dates = self._known.dates
        assert dates is not None
        index = pd.DatetimeIndex(dates[len(dates) - len(rows) :].copy(), name="date")
        return pd.DataFrame(rows, index, self.assets, copy=False)


def _count(bars: Any) -> int:
    if isinstance(bars, bool) or not isinstance(bars, int | np.integer) or bars < 1:
        raise ConfigError(f"the number of bars must be a whole number from 1, not {bars!r}")
    return int(bars)


def undeclared(what: str, field: str) -> ConfigError:
    return ConfigError(f"the objective reads {what}, so its needs() must have {field}=True")
