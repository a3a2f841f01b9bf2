"""Whether the signals said anything about later returns."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..._store.stored import StoredRun
from ..._store.tables import QUANTILES
from ..layout.blocks import Chart, Section, Table, number
from ..layout.charts import colour, figure, label, level, line, over_time

_NAMES = ("Lowest fifth", "2", "3", "4", "Highest fifth")
_YEAR = pd.Timedelta(days=365.25)


def signal_section(result: StoredRun) -> Section:
    if "signals.parquet" not in result.files or (rows := result.table("signals")).empty:
        return Section("Signals", [])
    studies = dict(iter(rows.groupby("signal", sort=False)))
    lead = (
        "Each decision's scores are set against the returns from its trade to the next, before "
        "costs. All the scored assets count, and not only those that were held."
    )
    charts = _correlation_chart(studies), _quantile_chart(studies)
    return Section("Signals", [*charts, _table(studies)], lead)


def _correlation_chart(studies: dict[str, pd.DataFrame]) -> Chart:
    traces = []
    for position, (name, rows) in enumerate(studies.items()):
        values = rows.set_index("end_date")["rank_correlation"]
        if is_long := values.index[-1] - values.index[0] > 3 * _YEAR:
            values = values.rolling("365D").mean()[values.index[0] + _YEAR :]
        traces.append(line(name, values.index, values, colour(position)))
    caption = "1 means that the scores ranked the returns perfectly, and 0 that they said nothing."
    caption += " Each point is the mean of the last year." if is_long else ""
    drawn = over_time(traces, ".3f")
    drawn["layout"] |= {"shapes": [level(0)], "showlegend": True}
    return Chart("signal_correlations", "Rank correlation with later returns", drawn, caption)


def _quantile_chart(studies: dict[str, pd.DataFrame]) -> Chart:
    bars: list[dict[str, Any]] = [
        {
            "type": "bar",
            "name": label(name),
            "x": _NAMES,
            "y": _quantile_returns(rows),
            "marker": {"color": colour(position)},
            "hovertemplate": "%{x}: %{y:.2%}",
        }
        for position, (name, rows) in enumerate(studies.items())
    ]
    across, up = {"type": "category", "tickangle": 0}, {"tickformat": ",.3~%"}
    caption = (
        "The scored assets in five equally weighted groups, by score. Returns are compounded, and "
        "are for a year unless the run is shorter."
    )
    drawn = figure(bars, showlegend=True, xaxis=across, yaxis=up)
    return Chart("signal_quantiles", "Return by quantile of the score", drawn, caption)


def _quantile_returns(rows: pd.DataFrame) -> np.ndarray:
    """Each over the periods in which that quantile had assets."""
    returns = rows[list(QUANTILES)].astype(float)
    years = returns.notna().astype(float).T @ ((rows["end_date"] - rows["trade_date"]) / _YEAR)
    return np.asarray((1 + returns).prod(min_count=1) ** (1 / years.clip(lower=1)) - 1)


def _table(studies: dict[str, pd.DataFrame]) -> Table:
    lines = []
    for name, rows in studies.items():
        values, returns = rows["rank_correlation"].dropna(), _quantile_returns(rows)
        error = values.std() / math.sqrt(len(values)) if len(values) > 1 else math.nan
        lines.append(
            (
                name,
                number(len(rows), ",.0f"),
                number(rows["scored"].mean(), ",.0f"),
                number(values.mean(), ".3f"),
                number(error, ".3f"),
                number(returns[-1] - returns[0], ",.1%"),
            )
        )
    header = (
        "Signal",
        "Periods",
        "Assets",
        "Rank correlation",
        "Standard error",
        "Top less bottom",
    )
    caption = "A mean correlation within two standard errors of zero may be chance."
    return Table("The signals on average", header, lines, caption, wide=True)
