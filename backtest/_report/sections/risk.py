"""What the risk model predicted, how that turned out, and where the risk is now."""

from typing import Any

import numpy as np
import pandas as pd

from ..._analysis.metrics import forecast_metrics, spread
from ..._store.stored import StoredRun
from ..layout.blocks import Chart, Section, Table, metric, number
from ..layout.charts import (
    BLUE,
    GREY,
    ORANGE,
    bars,
    evenly,
    figure,
    level,
    line,
    named_rows,
    over_time,
)
from .holdings import asset_groups
from .performance import Curve
from .rolling import rolling_line, rolling_volatility, rolling_window, window_name
from .tail import tail_blocks

_LARGEST = 15
_LISTED = 1000
_DATES = 1000


def risk_section(result: StoredRun, curve: Curve) -> Section:
    latest = result.table(
        "risk", ["decision_date", "asset", "weight", "volatility", "risk_contribution"]
    )
    held = latest[(latest["weight"] != 0) & latest["risk_contribution"].notna()].set_index("asset")
    blocks: list[Chart | Table | None] = [*tail_blocks(result, curve.track)]
    if np.isfinite(curve.track.forecast).any():  # a strategy may have no risk model
        blocks += [*_forecast_charts(curve), _split_chart(result), _forecast_table(curve)]
    if len(held):
        day, groups = f"{held['decision_date'].iloc[0]:%Y-%m-%d}", asset_groups(result)
        parts = held[["weight", "risk_contribution"]]
        blocks.append(_contribution_chart("asset", parts, day))
        if groups is not None:
            blocks.append(_contribution_chart("group", parts.groupby(groups).sum(), day))
        blocks.append(_latest_table(held, groups, day))
    return Section("Risk", blocks)


def _forecasts(curve: Curve) -> list[tuple[str, str, Any]]:
    track = curve.track
    if np.array_equal(track.forecast, track.raw_forecast, equal_nan=True):
        return [("Predicted", ORANGE, track.forecast)]
    return [("Calibrated", ORANGE, track.forecast), ("Raw model", GREY, track.raw_forecast)]


def _forecast_charts(curve: Curve) -> list[Chart | Table | None]:
    if (window := rolling_window(curve.track)) is None:
        return []
    realised = rolling_volatility(curve, window)
    levels, ratios = [rolling_line(curve._replace(name="Realised"), realised, window)], []
    for name, shade, forecast in _forecasts(curve):
        predicted = np.sqrt(pd.Series(forecast**2).rolling(window).mean())
        styled = curve._replace(name=name, colour=shade)
        levels.append(rolling_line(styled, predicted, window))
        ratios.append(rolling_line(styled, realised / predicted.where(predicted > 0), window))
    against_one = over_time(ratios, ".2f", rangemode="tozero")
    against_one["layout"]["shapes"] = [level(1)]
    span = window_name(curve.track, window)
    return [
        Chart(
            "forecast",
            f"Predicted and realised volatility, rolling {span}",
            over_time(levels, ".1%", rangemode="tozero"),
            "Each point sets the returns of a window beside the forecasts made for those returns.",
        ),
        Chart(
            "forecast_ratio",
            "Ratio of realised to predicted volatility",
            against_one,
            "Above 1, the portfolio was riskier than predicted.",
        ),
    ]


def _forecast_table(curve: Curve) -> Table:
    track, forecasts = curve.track, _forecasts(curve)
    figures = [forecast_metrics(track, forecast) for _, _, forecast in forecasts]
    realised = spread(track.returns[track.forecast > 0]) * track.periods_per_year**0.5
    rows = [
        ["Predicted volatility", *(metric(x, "predicted_volatility") for x in figures)],
        ["Realised volatility", *(number(realised, ".2%") for _ in figures)],
        ["Realised / predicted", *(metric(x, "volatility_ratio") for x in figures)],
        ["Bias statistic", *(metric(x, "bias_statistic") for x in figures)],
    ]
    caption = (
        "The bias statistic is the volatility of the returns after each is divided by its own "
        "forecast. It is 1 for a model that is right in calm and rough markets alike. An optimizer "
        "favours the assets whose risk is underestimated, so a raw forecast tends to be low."
    )
    names = [name for name, _, _ in forecasts]
    if len(names) > 1:
        caption += " Calibration corrects it by the strategy's own earlier returns."
    header = ["", *(names if len(names) > 1 else ["Risk model"])]
    return Table("The forecast over the whole run", header, rows, caption)


def _split_chart(result: StoredRun) -> Chart | None:
    decisions = result.rebalances.dropna(subset="factor_share")
    if len(decisions) < 2:
        return None
    sample = decisions.iloc[evenly(len(decisions), _DATES)]
    dates, share = sample["decision_date"], sample["factor_share"]
    traces = [
        line(name, dates, values, shade, 0, shape="hv") | {"stackgroup": "all", "fillcolor": shade}
        for name, values, shade in (("Factors", share, BLUE), ("Specific", 1 - share, "#b9d2ec"))
    ]
    caption = (
        f"Shares of predicted variance. Factors made up {decisions['factor_share'].mean():.0%}"
        " on average; the rest is specific to single assets."
    )
    drawn = over_time(traces, ".0%", 240, range=[0, 1])
    return Chart("factor_risk", "Factor and specific risk", drawn, caption)


def _largest_risks(parts: pd.DataFrame, most: int) -> pd.DataFrame:
    return parts.sort_values("risk_contribution", key=abs, ascending=False).iloc[:most]


def _contribution_chart(kind: str, parts: pd.DataFrame, day: str) -> Chart:
    largest = _largest_risks(parts, _LARGEST)
    traces = [
        bars(largest[column].to_numpy(), shade, name=name, hovertemplate="%{y}: %{x:.2%}")
        for name, column, shade in (
            ("Share of risk", "risk_contribution", BLUE),
            ("Weight", "weight", "#b4bcc6"),
        )
    ]
    notes = []
    if len(largest) < len(parts):
        share = largest["risk_contribution"].sum()
        notes.append(f"The {len(largest)} largest of {len(parts):,}, with {share:.0%} of the risk.")
    if len(parts) > 1 and np.allclose(parts["weight"], parts["risk_contribution"], 0, 1e-8):
        notes.append("At minimum variance, each share of risk equals the weight.")
    axes = {"xaxis": {"tickformat": ".3~%", "nticks": 6}, "yaxis": named_rows(largest.index)}
    drawn = figure(traces, 22 * len(largest) + 80, bargap=0.25, **axes)
    return Chart(f"{kind}_risk", f"Risk by {kind} on {day}", drawn, " ".join(notes))


def _latest_table(held: pd.DataFrame, groups: pd.Series | None, day: str) -> Table:
    left, listed = 1 if groups is None else 2, _largest_risks(held, _LISTED)
    rows = [
        [
            row.Index,
            *([] if groups is None else [groups[row.Index]]),
            *(number(x, ".2%") for x in (row.weight, row.risk_contribution, row.volatility)),
        ]
        for row in listed.itertuples()
    ]
    header = [*("Asset", "Group")[:left], "Weight", "Share of risk", "Volatility"]
    caption = f"The {_LISTED:,} largest; risk.parquet has all." if len(listed) < len(held) else ""
    title = f"The holdings chosen on {day}"
    return Table(title, header, rows, caption, left=left, sortable=True, folded=True)
