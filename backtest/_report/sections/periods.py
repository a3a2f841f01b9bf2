"""Returns by month and by year."""

import calendar
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....optimizers.internal import Array
from ..._analysis.track import Track
from ..._analysis.wording import shown
from ..layout.blocks import Chart, number
from ..layout.charts import (
    DIVERGING,
    GREY,
    GRID,
    INK,
    bar_axis,
    figure,
    label,
    labelled_bars,
    named_rows,
)
from .performance import Curve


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
            labelled_bars(
                returns,
                curve.colour,
                [number(x, ".1%").text.replace("n/a", "") for x in returns],
                name=label(curve.name),
                textfont={"size": 10, "color": None if curve.colour == GREY else curve.colour},
                constraintext="none",
                hovertemplate="%{x:.2%}",
            )
        )
    drawn = _by_year(traces, names, xaxis=bar_axis(traces) | {"visible": False}, bargap=0.2)
    between = [row + 0.5 for row in range(len(names))]
    drawn["layout"]["yaxis"]["minor"] = {"tickvals": between, "showgrid": True, "gridcolor": GRID}
    return Chart("yearly_returns", "Return by year", drawn, star_note(names))


def _by_year(traces: list[dict[str, Any]], rows: Sequence[str], **layout: Any) -> dict[str, Any]:
    """One geometry, so that the rows of two charts side by side line up."""
    margin = {"l": 42, "r": 4, "t": 30, "b": 4}
    height = max(30 * len(rows), 44) + 34
    legend = {"y": 1, "yref": "container", "yanchor": "top"}
    return figure(traces, height, yaxis=named_rows(rows), margin=margin, legend=legend, **layout)
