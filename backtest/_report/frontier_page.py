"""The plot of an efficient frontier."""

from typing import Any

import numpy as np
import pandas as pd

from ...data.internal import counted
from .._analysis.frontier import Traced
from .layout.blocks import Chart, Section, Table, number
from .layout.charts import BLUE, GREY, ORANGE, PALETTE, evenly, figure, label
from .layout.page import page

_MARKS = {
    "min_variance": ("Minimum variance", PALETTE[2], "diamond"),
    "tangency": ("Tangency", ORANGE, "star"),
}
_HOVER = "%{text}<br>Volatility %{x:.2%}<br>Expected return %{y:.2%}<extra></extra>"
_MOST_NAMED = 20


def frontier_page(title: str, traced: Traced, corners: pd.DataFrame) -> bytes:
    figures = traced.figures(traced.marked.values()).set_axis(list(traced.marked))
    blocks: list[Chart | Table] = [
        Chart(
            "frontier",
            "Expected return against volatility, a year",
            _plot(traced, corners, figures),
            "The curve is exact for this model. Its expected returns are estimates, and a "
            "portfolio chosen for them will usually earn less.",
            wide=True,
        )
    ]
    for name, row in figures.iterrows():
        weights = pd.Series(traced.marked[name].weights, traced.assets.index)
        largest = weights[weights != 0].sort_values(key=abs, ascending=False)[:15]
        blocks.append(
            Table(
                _MARKS[name][0],
                ["Asset", "Weight"],
                [[asset, number(weight, ".2%")] for asset, weight in largest.items()],
                f"Expected return {row.expected_return:.2%}, volatility {row.volatility:.2%}, "
                f"{counted(int(row.holdings), 'holding')}. portfolios.parquet lists them all.",
            )
        )
    subtitle = f"{counted(len(traced.assets), 'asset')}, estimated at the close of {traced.day}"
    cautions = [f"{text[:1].upper()}{text[1:].rstrip('.')}." for text in traced.cautions]
    return page(title, subtitle, [Section("Efficient frontier", blocks)], cautions)


def _plot(traced: Traced, corners: pd.DataFrame, marked: pd.DataFrame) -> dict[str, Any]:
    low, high = corners["expected_return"].iloc[[0, -1]]
    turn, assets = marked["expected_return"]["min_variance"], traced.assets

    def branch(name: str, end: float, dash: str) -> dict[str, Any]:
        # Closer together near the turn, where the curve bends most.
        returns = turn + (end - turn) * np.linspace(0, 1, 80) ** 2
        attainable = np.clip(returns / traced.periods_per_year, *traced.frontier.return_range)
        points = traced.figures(map(traced.frontier.at, attainable))
        line = {"color": BLUE, "width": 2, "dash": dash}
        return _points(name, points) | {"mode": "lines", "line": line}

    few = len(assets) <= _MOST_NAMED
    is_at_edge = assets["volatility"] > 0.8 * assets["volatility"].max()
    traces = [
        _points("Assets", assets, color=GREY, size=7 if few else 5, opacity=0.7)
        | {"text": [label(name, 24) for name in assets.index], "cliponaxis": False}
        | {"textposition": ["top left" if x else "top center" for x in is_at_edge]}
        | ({"mode": "markers+text"} if few else {}),
        branch("Efficient", high, "solid"),
        branch("Inefficient", low, "dot"),
        _points("Corners", corners.iloc[evenly(len(corners), 500)], color=BLUE, size=4),
    ]
    for name, (words, color, symbol) in _MARKS.items():
        if name in marked.index:
            traces.append(_points(words, marked.loc[[name]], color=color, symbol=symbol, size=13))
    percent = {"tickformat": ".3~%"}
    return figure(
        traces,
        480,
        hovermode="closest",
        xaxis=percent | {"title": {"text": "Volatility"}, "rangemode": "tozero"},
        yaxis=percent | {"title": {"text": "Expected return"}},
    )


def _points(name: str, table: pd.DataFrame, **marker: Any) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "text": name,
        "x": table["volatility"].to_numpy(),
        "y": table["expected_return"].to_numpy(),
        "marker": marker,
        "hovertemplate": _HOVER,
    }
