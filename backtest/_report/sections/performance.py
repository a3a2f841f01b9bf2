"""Charts and tables of returns, for a run beside its benchmark or for several runs."""

import calendar
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....optimizers.internal import Array
from ..._analysis.metrics import drawdowns, underwater
from ..._analysis.track import Track, growth
from ..._analysis.wording import cost_basis, counted, period_name, shown
from ..layout.blocks import Chart, Table, number
from ..layout.charts import (
    DIVERGING,
    GREY,
    GRID,
    INK,
    evenly,
    figure,
    label,
    line,
    named_rows,
    over_time,
)

_ROLLING_POINTS = 1200  # a rolling figure moves slowly, and a chart is no wider than this


class Curve(NamedTuple):
    """`returns` are the track's own or its benchmark's. `start` is the value on the first date."""

    name: str
    colour: str
    track: Track
    returns: Array
    start: float = 1.0

    @property
    def values(self) -> Array:
        return self.start * growth(self.returns)

    def line(self, dates: pd.DatetimeIndex, values: Array) -> dict[str, Any]:
        return line(self.name, dates, values, self.colour, 1.2 if self.colour == GREY else 1.5)


def benchmark_curve(name: str, track: Track) -> list[Curve]:
    """None or one. A benchmark that starts late starts from the strategy's value."""
    shared = track.beside_benchmark()
    if shared is None:
        return []
    start = growth(track.returns)[track.dates.get_loc(shared.dates[0])]
    return [Curve(name, GREY, shared, shared.benchmark, start)]


def growth_chart(curves: Sequence[Curve], height: int = 360) -> Chart:
    traces = [curve.line(curve.track.dates, curve.values) for curve in curves]
    values = np.concatenate([trace["y"] for trace in traces])
    axis: dict[str, Any] = {}
    if values.min() > 0 and values.max() > 3 * values.min():
        ticks = _round_values(values.min(), values.max())
        axis = {"type": "log", "tickvals": ticks, "ticktext": [f"{x:,.10g}" for x in ticks]}
    basis = cost_basis(*(curve.track for curve in curves if curve.colour != GREY))
    title = f"Growth of 1, {basis}{' (log scale)' if axis else ''}"
    return Chart("growth", title, over_time(_layered(traces), ",.3f", height, **axis), wide=True)


def drawdown_chart(curves: Sequence[Curve], *, wide: bool = False) -> Chart:
    traces = [curve.line(curve.track.dates, underwater(curve.values)) for curve in curves]
    for trace in traces:
        trace["line"]["width"] = 1
    if sum(curve.colour != GREY for curve in curves) == 1:
        traces[0] |= {"fill": "tozeroy", "fillcolor": "rgba(27,79,143,0.16)"}
    drawn = over_time(_layered(traces), ".1%", rangemode="tozero")
    return Chart("drawdowns", "Fall from the last peak", drawn, wide=wide)


def drawdown_table(track: Track) -> Table | None:
    rows = []
    for depth, peak, trough, recovery in drawdowns(growth(track.returns), 8):
        began, low, end = track.dates[[peak, trough, -1 if recovery is None else recovery]]
        recovered = "not yet" if recovery is None else f"{end:%Y-%m-%d}"
        days = number((end - began).days, ",.0f")
        rows.append((number(depth, ".1%"), f"{began:%Y-%m-%d}", f"{low:%Y-%m-%d}", recovered, days))
    header = ("Depth", "Peak", "Trough", "Recovered", "Days")
    caption = "Calendar days from the peak until it was regained, or until the last date."
    return Table("The deepest drawdowns", header, rows, caption) if rows else None


def calendar_returns(curve: Curve, dates: pd.DatetimeIndex, period: str) -> pd.Series:
    """By the calendar period in which each of `dates` falls; NaN unless the curve covers it."""
    periods = dates[1:].to_period(period)
    last = ~periods.duplicated(keep="last")
    bounds, own = dates[np.append(True, last)], curve.track.dates
    values = curve.values[own.searchsorted(bounds, "right") - 1]
    values[(bounds < own[0]) | (bounds > own[-1])] = np.nan
    return pd.Series(values[1:] / values[:-1] - 1, periods[last])


def year_names(track: Track) -> list[str]:
    """A year that the track covers in part has a star."""
    dates = track.dates
    names = [str(year) for year in dates[1:].year.unique()]
    following = dates[-1] + pd.Timedelta(days=max(4, 366 / track.periods_per_year))
    if dates[0].year == dates[1].year:
        names[0] += "*"
    if following.year == dates[-1].year:
        names[-1] = f"{dates[-1].year}*"
    return names


def star_note(names: Sequence[str]) -> str:
    return "* Part of the year." if any(name.endswith("*") for name in names) else ""


def _return_grid(values: Array, rows: Sequence[str], columns: Sequence[str]) -> dict[str, Any]:
    """A heat map of returns, each written in its cell in percent."""
    limit = float(np.nanquantile(np.abs(values), 0.97)) or 1.0
    text = [[shown(100 * x, ".1f").replace("n/a", "") for x in row] for row in values.tolist()]
    trace = {
        "type": "heatmap",
        "z": values,
        "text": [[entry.replace("-", "−") for entry in row] for row in text],
        "customdata": [[f"{label(column)} {label(row)}" for column in columns] for row in rows],
        "texttemplate": "%{text}",
        "textfont": {"color": INK, "size": 12},
        "hovertemplate": "%{customdata}: %{z:.2%}<extra></extra>",
        "hoverongaps": False,
        "colorscale": DIVERGING,
        "zmin": -limit,
        "zmax": limit,
        "showscale": False,
        "xgap": 1,
        "ygap": 1,
    }
    across = named_rows(columns) | {"range": [-0.5, len(columns) - 0.5], "side": "top"}
    return _by_year([trace], rows, xaxis=across | {"tickangle": 0, "tickfont": {"size": 11}})


def monthly_chart(curve: Curve) -> Chart | None:
    if curve.track.periods_per_year < 11:
        return None
    returns = calendar_returns(curve, curve.track.dates, "M")
    grid = returns.set_axis([returns.index.year, returns.index.month]).unstack()
    values = grid.reindex(columns=range(1, 13)).to_numpy()
    drawn = _return_grid(values, list(map(str, grid.index)), calendar.month_abbr[1:])
    return Chart("monthly_returns", "Return by month, in percent", drawn)


def yearly_chart(curves: Sequence[Curve]) -> Chart:
    track = curves[0].track
    names, traces = year_names(track), []
    for curve in curves:
        returns = calendar_returns(curve, track.dates, "Y").to_numpy()
        traces.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": label(curve.name),
                "x": returns,
                "text": [number(x, ".1%").text.replace("n/a", "") for x in returns],
                "textposition": "outside",
                "textfont": {"size": 10, "color": None if curve.colour == GREY else curve.colour},
                "constraintext": "none",
                "cliponaxis": False,
                "hovertemplate": "%{x:.2%}",
                "marker": {"color": curve.colour},
            }
        )
    drawn = _by_year(traces, names, xaxis=bar_axis(traces) | {"visible": False}, bargap=0.2)
    between = [row + 0.5 for row in range(len(names))]
    drawn["layout"]["yaxis"]["minor"] = {"tickvals": between, "showgrid": True, "gridcolor": GRID}
    return Chart("yearly_returns", "Return by year", drawn, star_note(names))


def bar_axis(traces: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Percentages across, with room for the text at the ends of the bars."""
    values = np.concatenate([[0.0], *(trace["x"] for trace in traces)])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    room = 0.28 * (high - low) or 0.01
    return {"tickformat": ",.3~%", "range": [low - room * (low < 0), high + room], "nticks": 6}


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
        return _layered([rolling_line(c, statistic(c, size), size) for c, size in sized])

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


def _by_year(traces: list[dict[str, Any]], rows: Sequence[str], **layout: Any) -> dict[str, Any]:
    """One geometry, so that the rows of two charts side by side line up."""
    margin = {"l": 42, "r": 4, "t": 30, "b": 4}
    height = max(30 * len(rows), 44) + 34
    legend = {"y": 1, "yref": "container", "yanchor": "top"}
    return figure(traces, height, yaxis=named_rows(rows), margin=margin, legend=legend, **layout)


def _layered(traces: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The first is drawn on top, and still leads the legend."""
    return [trace | {"legendrank": rank} for rank, trace in enumerate(traces, 1)][::-1]


def _round_values(low: float, high: float) -> list[float]:
    decades = math.log10(high / low)
    steps = (1, 1.5, 2, 3, 5, 7) if decades < 1.2 else (1, 2, 5) if decades < 4 else (1,)
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    powers = range(first, last + 1, math.ceil(decades / 10))
    return [step * 10.0**power for power in powers for step in steps]
