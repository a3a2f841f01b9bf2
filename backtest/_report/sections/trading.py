"""How much was traded, and what it cost."""

from typing import Any

import pandas as pd

from ..._analysis.track import Track
from ..layout.blocks import Chart, Section
from ..layout.charts import (
    BLUE,
    figure,
)
from .periods import star_note, year_names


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
