"""The profit that each asset and each group made."""

import numpy as np
import pandas as pd

from ....data.internal import counted
from ..._store.stored import StoredRun
from ..layout.blocks import Chart, Section, Table, number
from ..layout.charts import (
    BLUE,
    RED,
    bar_axis,
    figure,
    labelled_bars,
    named_rows,
)
from .holdings import asset_groups

_LARGEST = 15
_LISTED = 1000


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
    bars = labelled_bars(
        values,
        [RED if x < 0 else BLUE for x in values],
        [number(x, ",.1%").text for x in values],
        hovertemplate="%{y}: %{x:,.2%}<extra></extra>",
    )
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
