"""What earned the return and what carried the risk, by factor and by group."""

import numpy as np
import pandas as pd

from ....strategies.internal import OTHER_SOURCES
from ..._store.stored import StoredRun
from ..layout.blocks import Chart, Section, Table, number
from ..layout.charts import (
    BLUE,
    GREY,
    ORANGE,
    bars,
    colour,
    evenly,
    figure,
    level,
    line,
    named_rows,
    over_time,
)

_LINES, _BARS, _DATES = 8, 20, 600
# A year. With less, and no factors, the chart would only repeat the growth and the costs.
_TELLING_INTEREST = 0.001
_ADDED = "Returns are added and not compounded, so that the parts sum to the whole."


def attribution_section(result: StoredRun) -> Section:
    if "attribution.parquet" not in result.files:  # an earlier release stored it
        return Section("Attribution", [])
    sources = _wide(result.table("attribution"), "date", "source", "return")
    years = (len(sources) - 1) / result.info["data"]["periods_per_year"]
    factors = [name for name in sources if name not in OTHER_SOURCES]
    sources, blocks, lead = sources[[*factors, *OTHER_SOURCES]], list[Chart | Table | None](), ""
    if factors:
        blocks += _factor_blocks(result, sources, years)
    elif abs(sources["cash"].sum()) > _TELLING_INTEREST * years:
        blocks.append(_earned_chart(sources.rename(columns={"specific": "holdings"})))
        lead = (
            "The risk model names no factors, so the return of the holdings is not split by them."
        )
    if "allocation.parquet" in result.files and len(rows := result.table("allocation")):
        blocks += _group_blocks(rows, result.info["data"]["periods_per_year"])
    return Section("Attribution", blocks, lead)


def _factor_blocks(
    result: StoredRun, sources: pd.DataFrame, years: float
) -> list[Chart | Table | None]:
    rows = result.table("exposures")
    rows["active"] = rows["exposure"] - rows["benchmark_exposure"]
    means = rows.groupby("factor")[["exposure", "active", "risk_share"]].mean()
    means = means.reindex(sources.columns).assign(earned=sources.sum() / years)
    active = _wide(rows.dropna(subset="active"), "decision_date", "factor", "active")
    has_weights = result.info["config"]["data"]["benchmark_weights"] not in (None, "equal")
    index = "data.benchmark_weights" if has_weights else "equal weights in the eligible assets"
    table = Table(
        "Return and risk by factor",
        ["Source", "Return a year", "Share of risk", "Exposure", "Active exposure"],
        [
            [
                row.Index,
                number(row.earned, ".2%"),
                *(
                    "" if np.isnan(x) else number(x, spec)
                    for x, spec in (
                        (row.risk_share, ".1%"),
                        (row.exposure, ".2f"),
                        (row.active, ".2f"),
                    )
                ),
            ]
            for row in means.itertuples()
        ],
        f"Shares and exposures are means over the decisions. Active is against {index}.",
        sortable=True,
        folded=True,
        wide=True,
    )
    earned = "A factor earns the portfolio's exposure at the close before, times its return."
    risk = "Mean shares of the predicted variance. One that is negative lowered the risk."
    exposed = f"The portfolio's exposure less that of {index}, at each decision."
    return [
        _bar_chart("factor_returns", "Return a year by source", means[["earned"]], earned),
        _bar_chart("factor_risk_shares", "Risk by factor", means[["risk_share"]].dropna(), risk),
        _earned_chart(sources),
        _lines("active_exposures", "Active exposures", active, ".2f", exposed),
        table,
    ]


def _group_blocks(rows: pd.DataFrame, periods_per_year: float) -> list[Chart | Table | None]:
    effects = rows.rename(columns={"allocation": "Allocation", "selection": "Selection"})
    kinds, years = ["Allocation", "Selection"], rows["date"].nunique() / periods_per_year
    by_group = effects.groupby("group")[kinds].sum() / years
    summed = effects.groupby("date")[kinds].sum().cumsum()
    caption = (
        "Allocation comes from holding more of the groups that beat the benchmark, and selection "
        "from the assets chosen within a group."
    )
    totals = f"They sum to the return over data.benchmark_weights, before costs. {_ADDED}"
    return [
        _bar_chart("group_effects", "Allocation and selection a year, by group", by_group, caption),
        _lines("allocation", "Allocation and selection", summed, ".1%", totals),
    ]


def _earned_chart(sources: pd.DataFrame) -> Chart | None:
    earned = sources.loc[:, sources.ne(0).any()].cumsum()
    return _lines("attribution", "Return by source over time", earned, ".1%", _ADDED)


def _wide(rows: pd.DataFrame, date: str, name: str, value: str) -> pd.DataFrame:
    return rows.pivot(index=date, columns=name, values=value)[rows[name].unique()].fillna(0.0)


def _largest(sizes: pd.Series, most: int) -> tuple[pd.Index, str]:
    """The names of the largest, and a sentence if there are more."""
    names = sizes.sort_values(ascending=False, kind="stable").index[:most]
    return names, f" The {most} largest of {len(sizes)} are shown." if len(sizes) > most else ""


def _lines(name: str, title: str, table: pd.DataFrame, spec: str, caption: str) -> Chart | None:
    if table.empty:
        return None
    names, note = _largest(table.abs().mean(), _LINES)
    sample = table.iloc[evenly(len(table), _DATES)]
    traces = [line(one, sample.index, sample[one], colour(i)) for i, one in enumerate(names)]
    drawn = over_time(traces, spec, 340)
    drawn["layout"] |= {"showlegend": True, "shapes": [level(0)]}
    return Chart(name, title, drawn, caption + note)


def _bar_chart(name: str, title: str, table: pd.DataFrame, caption: str) -> Chart | None:
    if table.empty:
        return None
    names, note = _largest(table.abs().sum(axis=1), _BARS)
    names = table.loc[names].sum(axis=1).sort_values(ascending=False).index
    shades = [GREY if one in OTHER_SOURCES else BLUE for one in names]
    is_single = table.shape[1] == 1
    traces = [
        bars(
            table.loc[names, column].to_numpy(),
            shades if is_single else shade,
            name="" if is_single else column,
            hovertemplate="%{y}: %{x:.2%}",
        )
        for column, shade in zip(table, (BLUE, ORANGE), strict=False)
    ]
    axes = {"xaxis": {"tickformat": ".3~%", "nticks": 6}, "yaxis": named_rows(names)}
    drawn = figure(traces, 22 * len(names) + 80, bargap=0.25, showlegend=not is_single, **axes)
    return Chart(name, title, drawn, caption + note)
