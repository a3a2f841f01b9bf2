"""How much was invested, and what the longs and the shorts each earned."""

import numpy as np
import pandas as pd

from ..._store.stored import StoredRun
from ..layout.blocks import Chart, Section, Table, number
from ..layout.charts import BLUE, GREY, ORANGE, RED, evenly, level, line, over_time

_DATES = 1500
# A book has nothing to show here if it is this near to fully invested on average, and strays no
# further than a delisting takes it.
_NEAR, _BRIEFLY = 0.005, 0.1


def exposure_section(result: StoredRun) -> Section:
    names = ["date", "net", "gross", "long_return", "short_return"]
    rows = result.table("returns", names).set_index("date").dropna()
    away = np.abs(rows[["net", "gross"]].to_numpy() - 1)
    if rows.empty or (away.mean() < _NEAR and away.max() < _BRIEFLY):
        return Section("Exposure", [])
    rows = rows.assign(
        long=(rows["gross"] + rows["net"]) / 2, short=(rows["net"] - rows["gross"]) / 2
    )
    if not (has_shorts := rows["short"].min() < -_NEAR / 2):
        return Section("Exposure", [_exposure_chart(rows, has_shorts)])
    return Section("Exposure", [_exposure_chart(rows, has_shorts), _side_chart(rows), _table(rows)])


def _exposure_chart(rows: pd.DataFrame, has_shorts: bool) -> Chart:
    shown, caption = {"net": BLUE}, "The share of the value that is invested. The rest is cash."
    if has_shorts:
        shown = {"gross": GREY, "net": ORANGE, "long": BLUE, "short": RED}
        caption = "As shares of the value. Net is the longs less the shorts, and gross their sum."
    rows = rows.iloc[evenly(len(rows), _DATES)]
    traces = [line(key.capitalize(), rows.index, rows[key], c, 1.3) for key, c in shown.items()]
    drawn = over_time(traces, ".1%", rangemode="tozero")
    return Chart("exposure", "Net and gross exposure", drawn, caption, wide=not has_shorts)


def _side_chart(rows: pd.DataFrame) -> Chart:
    sums = rows[["long_return", "short_return"]].cumsum().iloc[evenly(len(rows), _DATES)]
    traces = [
        line("Long side", sums.index, sums["long_return"], BLUE),
        line("Short side", sums.index, sums["short_return"], RED),
        line("Both", sums.index, sums.sum(axis=1), ORANGE),
    ]
    caption = (
        "Each side's gain as a share of the portfolio, summed over time and not compounded. "
        "Costs, borrow fees and interest are left out."
    )
    drawn = over_time(traces, ".1%")
    drawn["layout"]["shapes"] = [level(0)]
    return Chart("sides", "What each side earned", drawn, caption)


def _table(rows: pd.DataFrame) -> Table:
    years = max((rows.index[-1] - rows.index[0]).days / 365.25, 1 / 365.25)
    per_year, lines = (len(rows) - 1) / years, []
    for side in ("long", "short"):
        gains = rows[f"{side}_return"][1:]
        figures = rows[side].mean(), gains.sum() / max(years, 1), gains.std() * np.sqrt(per_year)
        lines.append((side.capitalize(), *(number(x, ",.1%") for x in figures)))
    header = ("Side", "Mean exposure", "Gain a year" if years >= 1 else "Gain", "Volatility")
    return Table("The two sides", header, lines)
