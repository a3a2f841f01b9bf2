"""What was held."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._analysis.wording import NO_GROUP
from ..._store.stored import StoredRun, arrow_table
from ..layout.blocks import Chart, Section, Table
from ..layout.charts import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    RED,
    SEQUENTIAL,
    colour,
    date_axis,
    days,
    evenly,
    figure,
    label,
    line,
    named_rows,
    over_time,
)

_DATES = 400
_LARGEST = 15
_NEUTRAL = 0.05  # with a net nearer to 0, the cash is always all, and would dwarf the holdings


def holdings_section(result: StoredRun) -> Section:
    decisions = result.rebalances[result.rebalances["traded"]]
    sample = decisions.iloc[evenly(len(decisions), _DATES)]
    weights, end = _targets(result, sample["trade_date"]), result.returns.index[-1]
    groups = asset_groups(result)
    blocks: list[Chart | Table | None] = []
    if groups is not None:
        by_group = weights.T.groupby(groups).sum().T
        drawn = _stacked(by_group, end, "Other groups")
        caption = "Each group's longs less its shorts." if (weights < 0).any(axis=None) else ""
        blocks.append(Chart("group_weights", "Weight by group", drawn, caption, wide=True))
    if weights.shape[1] <= len(PALETTE):
        by_asset = Chart("weights", "Weight by asset", _stacked(weights, end, "Other assets"))
    else:
        caption = f"The {min(_LARGEST, weights.shape[1])} assets with the largest mean weight."
        by_asset = Chart("weights", "The largest holdings", _heat_map(weights, end), caption)
    blocks += [by_asset, _count_chart(sample, by_asset.figure["layout"]["height"])]
    lead = "Target weights, from the date of each trade."
    if len(sample) < len(decisions):
        lead += f" The charts show {len(sample)} evenly spaced trades out of {len(decisions):,}."
    return Section("Holdings", blocks, lead)


def asset_groups(result: StoredRun) -> pd.Series | None:
    groups = result.table("assets", ["asset", "group"]).set_index("asset")["group"]
    return groups.fillna(NO_GROUP) if groups.notna().any() else None


def _targets(result: StoredRun, dates: pd.Series) -> pd.DataFrame:
    rows = arrow_table(result, "weights", ["trade_date", "asset", "weight"])
    wanted = pc.is_in(rows["trade_date"], pa.array(dates.to_numpy()))
    table = rows.filter(wanted).to_pandas(use_threads=False)
    wide = table.pivot(index="trade_date", columns="asset", values="weight")
    return wide.reindex(dates).fillna(0.0)


def _largest_first(weights: pd.DataFrame) -> pd.DataFrame:
    return weights.iloc[:, np.argsort(-weights.abs().mean().to_numpy(), kind="stable")]


def _stacked(weights: pd.DataFrame, end: pd.Timestamp, rest: str) -> dict[str, Any]:
    """Steps, since a target stands until the next. Shorts and borrowed cash stack downwards."""
    weights = _largest_first(weights)
    layers = [(name, weights[name], colour(i)) for i, name in enumerate(weights)]
    if len(layers) > len(PALETTE):
        kept = len(PALETTE) - 1
        layers[kept:] = [(rest, weights.iloc[:, kept:].sum(axis=1), GREY)]
    cash = 1 - weights.sum(axis=1)
    is_neutral = (weights < 0).any(axis=None) and (cash - 1).abs().max() < _NEUTRAL
    if cash.abs().max() > 1e-6 and not is_neutral:
        layers.append(("Cash", cash, "#d5dae0"))
    dates, traces = [*days(weights.index), *days([end.to_datetime64()])], []
    for position, (name, layer, shade) in enumerate(layers):
        values = np.append(layer, layer.iloc[-1])
        sides = {"long": np.maximum(values, 0), "short": np.minimum(values, 0)}
        for order, side in enumerate(side for side in sides if sides[side].any()):
            traces.append(
                {
                    "type": "scatter",
                    "mode": "lines",
                    "name": label(name, 26),
                    "x": dates,
                    "y": sides[side],
                    "customdata": values,
                    "stackgroup": side,
                    "fillcolor": shade,
                    "line": {"width": 0, "shape": "hv", "color": shade},
                    "legendgroup": str(position),
                }
                | (
                    {"showlegend": False, "hoverinfo": "skip"}
                    if order
                    else {"hovertemplate": "%{customdata:.1%}"}
                )
            )
    drawn = over_time(traces, ".1%", 280 + 5 * len(layers))
    drawn["layout"]["showlegend"] = True
    return drawn


def _heat_map(weights: pd.DataFrame, end: pd.Timestamp) -> dict[str, Any]:
    largest = _largest_first(weights).iloc[:, :_LARGEST]
    values = largest.to_numpy().T
    edges = weights.index.append(pd.DatetimeIndex([end + pd.Timedelta(days=1)]))
    limit = float(np.abs(values).max())
    scale = {"colorscale": SEQUENTIAL, "zmin": 0}
    if values.min() < 0:
        scale = {"colorscale": [[0, RED], [0.5, "#f5f8fc"], [1, BLUE]], "zmin": -limit}
    trace = {
        "type": "heatmap",
        "x": days(edges),
        "z": values,
        "zmax": limit,
        "ygap": 2,
        "hovertemplate": "%{y}, near %{x}: %{z:.1%}<extra></extra>",
        "colorbar": {"thickness": 10, "outlinewidth": 0, "tickformat": ".3~%", "xpad": 2},
    }
    rows = named_rows(largest.columns, 18)
    return figure([trace | scale], 20 * len(values) + 50, xaxis=date_axis(edges), yaxis=rows)


def _count_chart(decisions: pd.DataFrame, height: int) -> Chart:
    dates = decisions["trade_date"]
    traces = [
        line("Holdings", dates, decisions["holdings"], BLUE, 1.3, shape="hv"),
        line("Effective number", dates, decisions["effective_holdings"], ORANGE, 1.3, shape="hv"),
    ]
    caption = "The effective number is that of equal holdings which would be as concentrated."
    drawn = over_time(traces, ",.1~f", height, rangemode="tozero")
    return Chart("holdings", "Number of holdings", drawn, caption)
