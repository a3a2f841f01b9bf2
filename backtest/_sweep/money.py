"""What a sweep shows of its variants' accounts, if money was paid in or out."""

import pandas as pd

from ...data.internal import counted
from .._analysis.wording import METRICS
from .._report.layout.blocks import Cell, number


def money_columns(summary: pd.DataFrame) -> dict[str, list[Cell]]:
    """Cells by title, for the rows of finished runs. Each covers its run's own dates."""
    if "net_flows" not in summary or not summary["net_flows"].any():
        return {}
    columns = {
        METRICS[name][0]: [number(value, spec) for value in summary[name]]
        for name, spec in (("final_value", ",.0f"), ("money_weighted_return", ",.2%"))
    }
    if summary["depleted"].notna().any():
        columns["Ran out"] = [Cell(day) for day in summary["depleted"].fillna("no")]
    return columns


def money_cautions(summary: pd.DataFrame) -> list[str]:
    if "depleted" not in summary or not len(days := summary["depleted"].dropna()):
        return []
    return [
        f"The money ran out in {counted(len(days), 'variant')}, first on {days.min()}. The common "
        "dates end there, while the figures in money are for each variant's whole run."
    ]
