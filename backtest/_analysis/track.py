"""A run's history as periods: the one place that knows that its first row takes no time."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ...data.internal import Timeline
from ...optimizers.internal import Array, Positions
from .._store.stored import StoredRun, arrow_table

ROUNDING = 1e-13  # a spread, a fall or a cost below this is the ledger's rounding


@dataclass(frozen=True, eq=False)
class Track:
    """`dates` has one entry more than the arrays: period t runs from dates[t] to dates[t + 1].

    `gross` is the return before costs. `traded` is a share of the portfolio's value, without the
    first purchase. `forecast` is the volatility a year that was predicted for the period.
    `in_periods` is true if the rows are weeks or longer, which then end with the calendar's.
    """

    dates: pd.DatetimeIndex
    periods_per_year: float
    returns: Array
    gross: Array
    cash: Array
    benchmark: Array
    traded: Array
    forecast: Array
    raw_forecast: Array
    in_periods: bool = False

    @classmethod
    def of(cls, result: StoredRun) -> Self:
        rows = columns(result, "returns", "date return nav cost traded cash_return benchmark flow")
        decisions = columns(
            result, "rebalances", "trade_date predicted_volatility raw_predicted_volatility"
        )
        # A bar's costs are paid before a withdrawal leaves.
        after_costs = rows["nav"] - np.fmin(rows["flow"], 0.0)
        dates, before_costs = rows["date"], after_costs + rows["cost"]
        returns = rows["return"][1:].copy()
        returns[:1] += rows["return"][0] * (1 + returns[:1])
        paid = rows["cost"] / np.where(rows["nav"] > 0, after_costs, np.inf)
        gross = rows["return"] + (1 + rows["return"]) * paid
        if len(dates) > 1 and rows["nav"][-1] == 0:  # its return leaves out the last fees
            gross[-1] = before_costs[-1] / rows["nav"][-2] - 1

        def for_periods(name: str) -> Array:
            return in_force(decisions[name], decisions["trade_date"], dates[:-1])

        in_periods = result.info["data"].get("period") is not None
        if in_periods and (timeline := Timeline(dates)).labels_starts:
            closes = timeline.ends.astype(dates.dtype)
        else:
            closes = dates
        return cls(
            dates=pd.DatetimeIndex(closes),
            in_periods=in_periods,
            periods_per_year=result.info["data"]["periods_per_year"],
            returns=returns,
            gross=gross[1:],
            cash=rows["cash_return"][1:],
            benchmark=rows["benchmark"][1:],
            traded=(rows["traded"] / before_costs)[1:],
            forecast=for_periods("predicted_volatility"),
            raw_forecast=for_periods("raw_predicted_volatility"),
        )

    @property
    def years(self) -> float:
        ends = pd.DatetimeIndex(Timeline(self.dates).ends) if self.in_periods else self.dates
        return years_between(ends[0], ends[-1])

    @property
    def has_costs(self) -> bool:
        return bool((np.abs(self.gross - self.returns) > ROUNDING).any())

    def on(self, dates: pd.DatetimeIndex, periods_per_year: float) -> Self:
        """The periods between other dates within its span, each valued at the last close."""
        if dates.equals(self.dates):
            return replace(self, periods_per_year=periods_per_year)
        closes: Positions = self.dates.searchsorted(dates, "right") - 1

        def compounded(returns: Array) -> Array:
            values = growth(np.nan_to_num(returns))[closes]
            return np.asarray(values[1:] / values[:-1] - 1)

        def summed(values: Array) -> Array:
            return np.diff(np.append(0.0, np.cumsum(values))[closes])

        def root_mean_square(values: Array) -> Array:
            with np.errstate(invalid="ignore"):
                return np.asarray(np.sqrt(summed(values**2) / np.diff(closes)))

        covered = summed(np.isfinite(self.benchmark).astype(float)) > 0
        return type(self)(
            dates=dates,
            in_periods=self.in_periods,
            periods_per_year=periods_per_year,
            returns=compounded(self.returns),
            gross=compounded(self.gross),
            cash=compounded(self.cash),
            benchmark=np.where(covered, compounded(self.benchmark), np.nan),
            traded=summed(self.traded),
            forecast=root_mean_square(self.forecast),
            raw_forecast=root_mean_square(self.raw_forecast),
        )

    def beside_benchmark(self) -> Self | None:
        """The periods that the benchmark covers. Its return after a gap spans the whole gap."""
        known = np.flatnonzero(np.isfinite(self.benchmark))
        if len(known) == 0:
            return None
        share = len(known) / (known[-1] + 1 - known[0])
        return self.on(self.dates[np.r_[known[0], known + 1]], self.periods_per_year * share)


def columns(result: StoredRun, table: str, names: str) -> dict[str, Array]:
    """Columns as arrays, which is several times quicker than a DataFrame."""
    stored = arrow_table(result, table, names.split())
    return {name: stored[name].to_numpy() for name in stored.column_names}


def in_force(forecasts: Array, trade_dates: Array, opens: Array) -> Array:
    """The last forecast made for each period that opens on one of these dates; NaN before any."""
    made = ~np.isnan(forecasts)
    latest = np.searchsorted(trade_dates[made], opens, "right")
    return np.asarray(np.r_[np.nan, forecasts[made]][latest])


def growth(returns: Array) -> Array:
    """The value of 1 invested, at the start and after each period."""
    return np.concatenate([[1.0], np.cumprod(1 + returns)])


def years_between(start: pd.Timestamp, end: pd.Timestamp) -> float:
    """Whole years by anniversaries, and the rest as a share of the year that it falls in."""
    years = end.year - start.year
    if start.month == end.month and start.is_month_end and end.is_month_end:
        return float(years)  # February ends on different days
    if start + pd.DateOffset(years=years) > end:
        years -= 1
    last, following = (start + pd.DateOffset(years=count) for count in (years, years + 1))
    return float(years + (end - last) / (following - last))
