"""What was held, what trading it cost, and where the return came from."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._analysis.track import Track
from .._analysis.wording import NO_GROUP, counted
from .._store.stored import StoredRun, arrow_table
from .blocks import Chart, Section, Table, number
from .charts import (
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
from .performance import bar_axis, star_note, year_names

_DATES = 400
_LARGEST = 15
_LISTED = 1000


def holdings_section(result: StoredRun) -> Section:
    decisions = result.rebalances[result.rebalances["traded"]]
    sample = decisions.iloc[evenly(len(decisions), _DATES)]
    weights, end = _targets(result, sample["trade_date"]), result.returns.index[-1]
    groups = asset_groups(result)
    blocks: list[Chart | Table | None] = []
    if groups is not None:
        by_group = weights.T.groupby(groups).sum().T
        drawn = _stacked(by_group, end, "Other groups")
        blocks.append(Chart("group_weights", "Weight by group", drawn, wide=True))
    if weights.shape[1] <= len(PALETTE):
        blocks.append(Chart("weights", "Weight by asset", _stacked(weights, end, "Other assets")))
    else:
        caption = f"The {min(_LARGEST, weights.shape[1])} assets with the largest mean weight."
        blocks.append(Chart("weights", "The largest holdings", _heat_map(weights, end), caption))
    blocks.append(_count_chart(sample, blocks[-1].figure["layout"]["height"]))  # type: ignore[union-attr]
    lead = "Target weights, from the date of each trade."
    if len(sample) < len(decisions):
        lead += f" The charts show {len(sample)} evenly spaced trades out of {len(decisions):,}."
    return Section("Holdings", blocks, lead)


def trading_section(track: Track) -> Section:
    monthly = track.years < 3 and track.periods_per_year >= 12
    period = "month" if monthly else "year"
    keys = track.dates[1:].to_period(period[0].upper())
    names = keys.unique().strftime("%b %Y").tolist() if monthly else year_names(track)

    def by_period(values: Any, spec: str) -> dict[str, Any]:
        bars = {"type": "bar", "x": names, "marker": {"color": BLUE}}
        bars |= {"y": values.to_numpy(), "hovertemplate": f"%{{x}}: %{{y:{spec}}}<extra></extra>"}
        across = {
            "type": "category",
            "nticks": 5 if monthly else 7,
            "tickangle": 0,
            "showline": True,
        }
        up = {"tickformat": ",.3~%", "rangemode": "nonnegative"}
        return figure([bars], 240, xaxis=across, yaxis=up)

    traded = pd.Series(track.traded).groupby(keys).sum()
    kept = pd.Series((1 + track.returns) / (1 + track.gross)).groupby(keys).prod()
    turnover = Chart(
        "turnover",
        f"Turnover by {period}",
        by_period(traded, ",.0%"),
        "Purchases plus sales, as a share of the portfolio, without the first purchase. "
        + star_note(names),
    )
    costs = Chart(
        "costs",
        f"Costs by {period}",
        by_period(1 - kept, ".3%"),
        "The share of the portfolio paid in trading costs and borrow fees.",
    )
    charts = [turnover if traded.any() else None, costs if track.has_costs else None]
    return Section("Trading", charts)


def contribution_section(result: StoredRun) -> Section:
    flows = result.table("returns", ["flow"])["flow"].fillna(0.0)
    capital = result.info["config"]["capital"] + flows.clip(lower=0).sum()
    assets = result.table("assets").set_index("asset")
    assets = assets[(assets["profit"] != 0) | (assets["cost"] != 0)]
    parts = (assets[["profit", "cost"]] / capital).assign(net=lambda x: x["profit"] - x["cost"])
    parts = parts.sort_values("net", ascending=False)
    interest = float(result.table("returns", ["interest"])["interest"].sum()) / capital
    total = parts["net"].sum() + interest
    groups, blocks = asset_groups(result), []
    if groups is not None:
        by_group = parts["net"].groupby(groups).sum().sort_values(ascending=False)
        blocks.append(_contribution_chart("group", by_group, interest))
    blocks.append(_contribution_chart("asset", parts["net"], interest))
    profit = "Profit after costs" if parts["cost"].any() else "Profit"
    lead = (
        f"{profit}, as a share of the starting capital. The parts add up to the total "
        f"return of {number(total, ',.1%').text}, so a year counts for more when the portfolio "
        "was larger."
    )
    if flows.any():
        lead = (
            f"{profit}, as a share of the starting capital and all deposits. The parts "
            f"add up to {number(total, ',.1%').text}, and a year counts for more when the "
            "account was larger."
        )
    table = _contribution_table(parts, groups, interest)
    return Section("Contribution", [*blocks, table] if len(parts) else [], lead)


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
    if (cash := 1 - weights.sum(axis=1)).abs().max() > 1e-6:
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


def _contribution_chart(kind: str, parts: pd.Series, interest: float) -> Chart:
    """`parts` is sorted, the best first."""
    title, caption = f"Contribution by {kind}", ""
    if len(parts) > _LARGEST + 1:
        others = parts.iloc[10:-5]
        parts = parts.drop(others.index)
        caption = (
            f"The 10 best and the 5 worst. The other {counted(len(others), kind)} "
            f"contributed {number(others.sum(), ',.1%').text}."
        )
    names, values = list(parts.index), parts.to_numpy()
    if interest:
        names, values = [*names, "Interest on cash"], np.append(values, interest)
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": values,
        "text": [number(x, ",.1%").text for x in values],
        "textposition": "outside",
        "cliponaxis": False,
        "marker": {"color": [RED if x < 0 else BLUE for x in values]},
        "hovertemplate": "%{y}: %{x:,.2%}<extra></extra>",
    }
    drawn = figure([bars], 22 * len(names) + 44, xaxis=bar_axis([bars]), yaxis=named_rows(names))
    return Chart(f"{kind}_contributions", title, drawn, caption)


def _contribution_table(parts: pd.DataFrame, groups: pd.Series | None, interest: float) -> Table:
    listed = parts["net"].abs().rank(method="first", ascending=False) <= _LISTED
    entries = [(asset, values) for asset, *values in parts[listed].itertuples()]
    texts = [[asset] if groups is None else [asset, groups[asset]] for asset, _ in entries]
    left = 1 if groups is None else 2
    for name, values in (
        ("All other assets", parts[~listed].sum().tolist()),
        ("Interest on cash", [interest, 0.0, interest]),
    ):
        if any(values):
            texts.append([name, ""][:left])
            entries.append((name, values))
    rows = [
        [*text, *(number(x, ",.2%") for x in values)]
        for text, (_, values) in zip(texts, entries, strict=True)
    ]
    header = [*("Asset", "Group")[:left], "Before costs", "Costs", "Contribution"]
    return Table(
        "The contribution of each asset", header, rows, left=left, sortable=True, folded=True
    )
