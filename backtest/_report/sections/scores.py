"""Why an asset is held: under minimum variance, its score bᵢᵀθ against a cut-off."""

import math

import numpy as np
import pandas as pd

from ..._store.stored import StoredRun
from ..layout.blocks import Chart, Section, Table, number
from ..layout.charts import BLUE, GREY, RED, figure, label, level

_NEAREST = 8
_TOLERANCE = 1e-6
_SCORE = "An asset's score, bᵢᵀθ, is its beta to the portfolio through the common factors alone."


def score_section(result: StoredRun) -> Section:
    config, title = result.info["config"], "Why an asset is held"
    if config["optimizer"]["kind"] != "min_variance" or (assets := scores(result)) is None:
        return Section(title, [])
    day, cut = f"{assets['decision_date'].iloc[0]:%Y-%m-%d}", cut_off(assets)
    blocks: list[Chart | Table | None] = [_score_chart(assets, cut, day)]
    if cut is None:
        rule = (
            "A low score favours an asset, but no single cut-off explains these holdings: "
            "constraints, costs or an earlier trade shaped them too."
        )
        return Section(title, blocks, f"{_SCORE} {rule}")
    rule = f"Minimum variance holds exactly the assets that score below {cut:.5g}."
    if assets["lower"].any() or (assets["upper"] <= 0).any():
        rule = (
            f"As far as its bounds allow, an asset is held if it scores below {cut:.5g}, "
            "and sold short if it scores above."
            if (assets["lower"] < 0).any()
            else f"An asset that scores above {cut:.5g} is held at its minimum weight only."
        )
    rule += " The lower the score and the specific variance, the larger the weight."
    if abs(cut - 1) > _TOLERANCE:
        rule += " The cut-off is 1 without bounds; those that bind here have moved it."
    free = assets[(assets["lower"] <= 0) & (assets["upper"] > 0)]
    shorts = (free["weight"] < 0).any()
    leaving = free[free["weight"] > 0].nlargest(_NEAREST, "score")
    entering = free[free["weight"] <= 0].nsmallest(_NEAREST, "score")
    blocks.append(_nearest(f"Nearest to {'turning short' if shorts else 'leaving'}", leaving, cut))
    blocks.append(_nearest(f"Nearest to {'turning long' if shorts else 'entering'}", entering, cut))
    return Section(title, blocks, f"{_SCORE} {rule}")


def scores(result: StoredRun) -> pd.DataFrame | None:
    """The last decision's scores and bounds, for the weights before any volatility target."""
    names = ["decision_date", "asset", "weight", "risk_contribution", "score"]
    assets = result.table("risk", names).set_index("asset")
    config, exposure = result.info["config"], assets["weight"].sum()
    if assets["score"].isna().any() or not exposure > 0:
        return None
    rules = config["constraints"]
    assets["lower"], assets["upper"] = rules["min_weight"], rules["max_weight"] or math.inf
    for asset, ends in rules["assets"].items():
        for column, key in (("lower", "min"), ("upper", "max")):
            if asset in assets.index and ends[key] is not None:
                assets.loc[asset, column] = ends[key]
    return assets.assign(share=assets["weight"] / exposure, score=assets["score"] * exposure)


def cut_off(assets: pd.DataFrame) -> float | None:
    """The budget's multiplier, if the weights meet the optimality conditions of bounds alone.

    The marginal risk gᵢ = scoreᵢ + δᵢxᵢ / σ² equals it inside the bounds, is no more than it at an
    upper bound, and no less at a lower one.
    """
    x = assets["share"]
    marginal = (assets["risk_contribution"] / x).where(x != 0, assets["score"])
    can_fall, can_rise = x > assets["lower"] + 1e-10, x < assets["upper"] - 1e-10
    if not (can_fall.any() and can_rise.any()):
        return None
    if (x < assets["lower"] - _TOLERANCE).any() or (x > assets["upper"] + _TOLERANCE).any():
        return None
    most, least = marginal[can_fall].max(), marginal[can_rise].min()
    return float((most + least) / 2) if most <= least + _TOLERANCE else None


def _score_chart(assets: pd.DataFrame, cut: float | None, day: str) -> Chart:
    weight, named = assets["weight"], _named(assets)
    traces = []
    for name, part, marker in (
        ("Held", assets[weight > 0], {"color": BLUE, "size": 8, "opacity": 0.8}),
        ("Short", assets[weight < 0], {"color": RED, "size": 8, "opacity": 0.8}),
        ("Not held", assets[weight == 0], {"color": GREY, "size": 6, "opacity": 0.5}),
    ):
        if len(part):
            traces.append(
                {
                    "type": "scatter",
                    "mode": "markers+text",
                    "name": f"{name} ({len(part):,})",
                    "x": part["score"].to_numpy(),
                    "y": part["weight"].to_numpy(),
                    "text": [label(asset, 16) if asset in named else "" for asset in part.index],
                    "customdata": list(map(label, part.index)),
                    "textfont": {"size": 10},
                    "textposition": "top center",
                    "cliponaxis": False,
                    "marker": marker,
                    "hovertemplate": "%{customdata}: %{x:.3f}, %{y:.2%}<extra></extra>",
                }
            )
    marks = []
    if cut is not None:
        marks.append(level(cut, "x") | {"name": f"Cut-off {cut:.5g}", "showlegend": True})
    across = {"title": {"text": "Score"}, "zeroline": False}
    up = {"title": {"text": "Weight"}, "tickformat": ".3~%", "rangemode": "tozero"}
    drawn = figure(traces, 320, showlegend=True, xaxis=across, yaxis=up, shapes=marks)
    return Chart("scores", f"Score and weight on {day}", drawn, wide=True)


def _named(assets: pd.DataFrame) -> list[str]:
    """The largest holdings whose names would not run into each other."""
    points = assets[["score", "weight"]]
    room = (points.max() - points.min()) * [0.14, 0.07]
    named: list[str] = []
    for asset in points["weight"].abs().nlargest(5).index:
        if ((points.loc[named] - points.loc[asset]).abs() > room).any(axis=1).all():
            named.append(asset)
    return named


def _nearest(title: str, assets: pd.DataFrame, cut: float) -> Table | None:
    rows = [
        (
            x.Index,
            number(x.score, ".4f"),
            number(np.abs(x.score - cut), ".4f"),
            number(x.weight, ".2%"),
        )
        for x in assets.itertuples()
    ]
    shown = 4 if assets["weight"].any() else 3
    header = ("Asset", "Score", "From the cut-off", "Weight")
    return Table(title, header[:shown], [row[:shown] for row in rows]) if rows else None
