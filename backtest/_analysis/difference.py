"""Whether two runs differ by more than chance."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ...data.internal import counted
from ...optimizers.internal import Array
from .._errors import BacktestError, log_warning
from .._store.stored import StoredRun, as_run
from .alignment import labelled_alike, on_common_dates
from .bootstrap import FEWEST_PERIODS, sharpe_p_value, volatility_p_value
from .metrics import spread
from .series import checked_returns, is_dated, series_track
from .track import ROUNDING, Track

SIGNIFICANT = 0.05
_NAMES = ("a", "b")
_DAILY = 252.0


@dataclass(frozen=True, kw_only=True)
class Comparison(Mapping[str, float]):
    """How two runs differ, and whether that may be chance. `compare` makes it.

    Printed, it says so in words. It can also be read as a dictionary. A figure that is not defined,
    such as the Sharpe ratio of returns that never vary, is NaN.

    Attributes
    ----------
    sharpe_difference : float
        The first's Sharpe ratio for a year, less the second's.
    volatility_ratio : float
        The first's volatility over the second's.
    sharpe_p_value, volatility_p_value : float
        How often a gap as large, in either direction, would be seen if the two were truly equal.
        Below 0.05 is the usual bar.
    periods : int
        The number of returns that were compared.

    Examples
    --------
    >>> import pandas as pd
    >>> from thetafolio.backtest import compare
    >>> returns = pd.Series([0.02, -0.01, 0.0] * 20, pd.bdate_range("2024-01-01", periods=60))
    >>> compare(2 * returns, returns)["volatility_ratio"]
    2.0
    """

    sharpe_difference: float
    sharpe_p_value: float
    volatility_ratio: float
    volatility_p_value: float
    periods: int

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __str__(self) -> str:
        return " ".join(in_words(self, "The first", "the second"))


def compare(
    a: StoredRun | str | PathLike[str] | pd.Series, b: StoredRun | str | PathLike[str] | pd.Series
) -> Comparison:
    """Test whether two runs differ in Sharpe ratio, and in volatility.

    The tests are the block bootstraps of Ledoit and Wolf (2008, 2011). They allow for fat tails,
    for calm and stormy spells, and for the runs' moving together. The same inputs always give the
    same answer.

    Parameters
    ----------
    a, b : Result, str, path or pandas.Series
        Results, their folders, or returns as decimals by date. They are compared over the span
        that both cover, at the lower of their frequencies. A result's Sharpe ratio is of its
        returns over cash. A Series beside a result is given the same cash rate.

    Returns
    -------
    Comparison

    Raises
    ------
    BacktestError
        If a folder holds no run, a Series holds no returns, or the two share under 20 periods.

    Examples
    --------
    >>> from thetafolio.backtest import compare, run
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Strategy
    >>> prices = simulate_market(40, 1000).prices
    >>> found = compare(run(Strategy(), prices), run(Strategy(optimizer="equal_weight"), prices))
    >>> found.volatility_ratio < 1, found.volatility_p_value < 0.05
    (True, True)
    """
    sides = [_opened(side, name) for side, name in zip((a, b), _NAMES, strict=True)]
    if any(isinstance(side, pd.Series) and not is_dated(side) for side in sides):
        return _of_undated(*sides)
    whole = [
        series_track(side, other.index if isinstance(other, pd.Series) else other.dates)
        if isinstance(side, pd.Series)
        else side
        for side, other in zip(sides, reversed(sides), strict=True)
    ]
    whole = list(labelled_alike(whole))
    first, second = on_common_dates(whole, _NAMES)
    if isinstance(a, pd.Series):
        first = replace(first, cash=second.cash)
    if isinstance(b, pd.Series):
        second = replace(second, cash=first.cash)
    known = _is_known(whole[0], first.dates) & _is_known(whole[1], first.dates)
    if missing := int((~known).sum()):
        log_warning(
            f"a return is missing in {counted(missing, 'period')}; those are left out of both"
        )
    returns, cash = np.array([first.returns, second.returns]), np.array([first.cash, second.cash])
    return comparison(returns[:, known], cash[:, known], first.periods_per_year)


def comparison(returns: Array, cash: Array | float, periods_per_year: float) -> Comparison:
    """`returns` and `cash` have a row for each of the two."""
    if (periods := returns.shape[1]) < FEWEST_PERIODS:
        raise BacktestError(
            f"the two have {counted(periods, 'return')} in common, and a test needs "
            f"{FEWEST_PERIODS}; compare them over a longer span"
        )
    excess = returns - cash
    sharpes = [float(x.mean()) / _risk(x) * math.sqrt(periods_per_year) for x in excess]
    difference, ratio = sharpes[0] - sharpes[1], _risk(returns[0]) / _risk(returns[1])
    return Comparison(
        sharpe_difference=difference,
        sharpe_p_value=math.nan if math.isnan(difference) else sharpe_p_value(*excess),
        volatility_ratio=ratio,
        volatility_p_value=math.nan if math.isnan(ratio) else volatility_p_value(*returns),
        periods=periods,
    )


def in_words(found: Comparison, first: str, second: str) -> list[str]:
    """A sentence on the Sharpe ratios, and one on the volatilities."""
    gap, excess = found.sharpe_difference, found.volatility_ratio - 1
    if math.isnan(gap):
        sharpe = f"{first} or {second} has no Sharpe ratio, as its returns over cash never vary."
    elif found.sharpe_p_value == 1 and abs(gap) < 0.005:
        sharpe = f"{first} has the same Sharpe ratio as {second}."
    else:
        sharpe = (
            f"{first} has a Sharpe ratio {abs(gap):.2f} {'higher' if gap > 0 else 'lower'} than "
            f"{second}, {judged(found.sharpe_p_value)}."
        )
    if math.isnan(excess):
        return [sharpe]
    if found.volatility_p_value == 1 and abs(excess) < 0.0005:
        return [sharpe, "It has the same volatility."]
    size = f"{abs(excess):.1%} {'higher' if excess > 0 else 'lower'}"
    return [sharpe, f"Its volatility is {size}, {judged(found.volatility_p_value)}."]


def _p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def judged(p_value: float) -> str:
    finding = "is unlikely to be chance" if p_value < SIGNIFICANT else "may well be chance"
    return f"which {finding} ({_p_text(p_value)})"


def _risk(returns: Array) -> float:
    return risk if (risk := spread(returns)) > ROUNDING else math.nan


def _opened(side: object, name: str) -> Track | pd.Series:
    if isinstance(side, pd.Series):
        return checked_returns(side, name)
    if isinstance(side, StoredRun | str | PathLike):
        return Track.of(as_run(side))
    raise BacktestError(
        f"{name} must be a result, its folder or a Series of returns, not {type(side).__name__}"
    )


def _of_undated(a: Track | pd.Series, b: Track | pd.Series) -> Comparison:
    if isinstance(a, Track) or isinstance(b, Track) or is_dated(a) or is_dated(b):
        raise BacktestError("only one of the two has dates; give the other a DatetimeIndex")
    log_warning("the returns have no dates, so sharpe_difference takes them to be daily")
    return comparison(pd.concat([a, b], axis=1, join="inner").dropna().to_numpy().T, 0.0, _DAILY)


def _is_known(track: Track, dates: pd.DatetimeIndex) -> Any:
    """For each period between the dates, whether the track has every return within it."""
    gaps = np.r_[0, np.cumsum(np.isnan(track.returns))]
    return np.diff(gaps[track.dates.searchsorted(dates, "right") - 1]) == 0
