"""Figures over a window that moves."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from ....data.internal import counted
from ..._analysis.track import Track
from ..._analysis.wording import period_name
from ..layout.blocks import Chart
from ..layout.charts import evenly, layered, over_time
from .performance import Curve

_ROLLING_POINTS = 1200  # a rolling figure moves slowly, and a chart is no wider than this


def rolling_window(track: Track) -> int | None:
    """A year and at least 24 periods; a third of a shorter run; None where that means nothing."""
    window = min(max(round(track.periods_per_year), 24), len(track.returns) // 3)
    return window if window >= 5 else None


def window_name(track: Track, window: int) -> str:
    years = window / track.periods_per_year
    if abs(years - round(years)) > 0.01 or years < 0.5:
        return counted(window, period_name(track.periods_per_year))
    return "one year" if round(years) == 1 else f"{round(years)} years"


def rolling_line(curve: Curve, values: pd.Series, window: int) -> dict[str, Any]:
    """`values` has an entry for each period, of which the first full window is the first."""
    kept = window - 1 + evenly(len(values) - window + 1, _ROLLING_POINTS)
    return curve.line(curve.track.dates[kept + 1], values.to_numpy()[kept])


def rolling_volatility(curve: Curve, window: int) -> pd.Series:
    return pd.Series(curve.returns).rolling(window).std() * math.sqrt(curve.track.periods_per_year)


def rolling_sharpe(curve: Curve, window: int) -> pd.Series:
    excess = pd.Series(curve.returns - curve.track.cash).rolling(window)
    spread = excess.std()
    # A running variance leaves a residue where the returns are constant.
    return excess.mean() / spread.where(spread > 1e-8) * math.sqrt(curve.track.periods_per_year)


def rolling_charts(curves: Sequence[Curve]) -> list[Chart]:
    track = curves[0].track
    if (window := rolling_window(track)) is None:
        return []
    # A benchmark with fewer dates gets a window of the same length in time.
    sized = [(c, round(window * c.track.periods_per_year / track.periods_per_year)) for c in curves]
    sized = [(curve, size) for curve, size in sized if 5 <= size <= len(curve.returns)]

    def lines(statistic: Callable[[Curve, int], pd.Series]) -> list[dict[str, Any]]:
        return layered([rolling_line(c, statistic(c, size), size) for c, size in sized])

    span = window_name(track, window)
    volatility = over_time(lines(rolling_volatility), ".1%", rangemode="tozero")
    return [
        Chart("rolling_volatility", f"Rolling volatility, {span}", volatility),
        Chart(
            "rolling_sharpe",
            f"Rolling Sharpe ratio, {span}",
            over_time(lines(rolling_sharpe), ".2f"),
        ),
    ]
