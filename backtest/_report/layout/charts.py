"""The look of every chart. Figures are plain dictionaries, as plotly's own classes are slow."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .blocks import Figure

BLUE, GREY, ORANGE, RED = "#1b4f8f", "#8a94a0", "#d9822b", "#b5423a"
INK, MUTED, GRID = "#1c2530", "#5a6572", "#e9ecf0"
PALETTE = (
    *(BLUE, ORANGE, "#2a9d8f", "#a8458f", "#74a9dc", "#7a9a2e"),
    *(RED, "#6f5bb5", "#e2bf45", "#8a5a3c", "#ec9bb0", "#22595c"),
)
# These two are pale, so that dark figures can be read on every cell.
DIVERGING = [[0, "#f3ada0"], [0.5, "#ffffff"], [1, "#9fd8cb"]]
RANKED = [[0, "#f7faf9"], [1, "#86cfbe"]]
SEQUENTIAL = [[0, "#f5f8fc"], [0.3, "#86b2de"], [1, "#123a6b"]]

_FONT = "-apple-system, BlinkMacSystemFont, 'Segoe UI', Roboto, Arial, sans-serif"
_AXIS = {
    "automargin": True,
    "gridcolor": GRID,
    "linecolor": "#c5ccd4",
    "zerolinecolor": "#aab2bc",
    "title": {"font": {"size": 12}, "standoff": 8},
}
_THEME = {
    "font": {"family": _FONT, "size": 12, "color": MUTED},
    "colorway": PALETTE,
    "paper_bgcolor": "white",
    "plot_bgcolor": "white",
    "margin": {"l": 48, "r": 14, "t": 10, "b": 28},
    "legend": {
        "orientation": "h",
        "x": 0,
        "y": 1.02,
        "yanchor": "bottom",
        "traceorder": "normal",
        "maxheight": 600,
    },
    "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "namelength": -1},
    "xaxis": _AXIS,
    "yaxis": _AXIS | {"ticklabelstandoff": 5},
}


def label(name: object, most: int = 40) -> str:
    """A user's text, shortened in the middle, and safe from plotly's tags, templates and TeX."""
    text = " ".join(str(name).split())
    if len(text) > most:
        text = f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"
    return html.escape(text, quote=False).replace("%", "&#37;").replace("$", "&#36;")


def colour(position: int) -> str:
    return PALETTE[position % len(PALETTE)]


def figure(traces: list[dict[str, Any]], height: int = 280, **layout: Any) -> Figure:
    return {"data": traces, "layout": {"template": {"layout": _THEME}, "height": height} | layout}


def days(dates: Any) -> list[str]:
    return list(np.datetime_as_string(np.asarray(dates), "D").tolist())


def line(
    name: str, dates: Any, values: Any, color: str, width: float = 1.6, **style: Any
) -> dict[str, Any]:
    """`name` is plain text. `style` holds further properties of the line, such as `dash`."""
    return {
        "type": "scatter",
        "mode": "lines" if len(values) > 1 else "markers",
        "name": label(name),
        "x": days(dates),
        "y": np.asarray(values, float),
        "line": {"color": color, "width": width} | style,
    }


def over_time(traces: list[dict[str, Any]], spec: str, height: int = 280, **y_axis: Any) -> Figure:
    """Traces against dates. `spec` is the d3 format of a value, as in ".1%"."""
    dates = pd.DatetimeIndex([trace["x"][end] for trace in traces for end in (0, -1)])
    ticks = ",.3~%" if spec.endswith("%") else ",.4~f"
    return figure(
        traces,
        height,
        hovermode="x unified",
        showlegend=len(traces) > 1,
        xaxis=date_axis(dates),
        yaxis={"tickformat": ticks, "hoverformat": spec} | y_axis,
    )


def date_axis(dates: pd.DatetimeIndex) -> dict[str, Any]:
    axis = {"type": "date", "hoverformat": "%Y-%m-%d", "showgrid": False, "showline": True}
    brief = (dates.max() - dates.min()).days < 7  # else the ticks would show hours
    return axis | {"ticks": "outside", "tickcolor": "#c5ccd4"} | ({"dtick": 864e5} if brief else {})


def named_rows(names: Any, most: int = 24) -> dict[str, Any]:
    """A y axis with the names at 0, 1, ... from the top: names that look alike stay apart."""
    return {
        "tickvals": list(range(len(names))),
        "ticktext": [label(name, most) for name in names],
        "range": [len(names) - 0.5, -0.5],
        "showgrid": False,
        "zeroline": False,
        "ticks": "",
        "fixedrange": True,
    }


def level(value: float, axis: str = "y") -> dict[str, Any]:
    """A dotted line across the chart, for `shapes`."""
    other = "x" if axis == "y" else "y"
    return {
        "type": "line",
        f"{axis}0": value,
        f"{axis}1": value,
        f"{other}ref": "paper",
        f"{other}0": 0,
        f"{other}1": 1,
        "line": {"color": INK, "width": 1, "dash": "dot"},
    }


def evenly(count: int, most: int) -> Any:
    """At most `most` positions out of `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def bars(values: Any, color: str | list[str], **style: Any) -> dict[str, Any]:
    """Bars that run across, to go with `named_rows`."""
    return {"type": "bar", "orientation": "h", "x": values, "marker": {"color": color}} | style


def labelled_bars(
    values: Any, color: str | list[str], text: list[str], **style: Any
) -> dict[str, Any]:
    return bars(values, color, text=text, textposition="outside", cliponaxis=False, **style)


def bar_axis(traces: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Percentages across, with room for the text at the ends of the bars."""
    values = np.concatenate([[0.0], *(trace["x"] for trace in traces)])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    room = 0.28 * (high - low) or 0.01
    return {"tickformat": ",.3~%", "range": [low - room * (low < 0), high + room], "nticks": 6}


def layered(traces: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The first is drawn on top, and still leads the legend."""
    return [trace | {"legendrank": rank} for rank, trace in enumerate(traces, 1)][::-1]
