"""The files that the flows name, as tables with a row for each bar."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ....data import DataError
from ....data.internal import (
    LONGEST_HOLIDAY,
    Timeline,
    counted,
    period_bounds,
    read_dated,
    read_flows,
    some,
)
from ....optimizers.internal import Array
from ..._schema.account import Flow, IndexFile

# A price index that moves by more than this factor from one row to the next is a list of rates.
_INDEX_LEAP = 1.5
# An index may be a row behind, and take as long again to be published.
_ROWS_BEHIND = 2


def flow_tables(
    flows: Mapping[str, Flow], dates: pd.DatetimeIndex, timeline: Timeline, warnings: list[str]
) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, flow in flows.items():
        if flow.path:
            key = f"flows.{name}.path"
            tables[key] = pd.DataFrame({"amount": _amounts(flow, key, timeline, warnings)}, dates)
        if flow.index:
            key = f"flows.{name}.index"
            levels = _levels(flow.index, key, timeline, warnings)
            tables[key] = pd.DataFrame({"the index": levels}, dates)
    return tables


def _amounts(flow: Flow, key: str, timeline: Timeline, warnings: list[str]) -> Array:
    """Money cannot be invested before it comes, so a day without a bar counts for the next bar."""
    assert flow.path is not None
    amounts = read_flows(flow.path, flow.options)
    warnings += amounts.attrs["notes"]
    start, end = (day and pd.Timestamp(day) for day in (flow.start, flow.end))
    amounts = amounts.loc[slice(start, end)]
    bars, count = timeline.first_knowing(amounts.index, finer=False), len(timeline.days)
    if len(late := amounts[bars == count]):
        warnings.append(
            f"{key}: left out {counted(len(late), 'flow')} after the last bar, of "
            f"{late.sum():+,.2f} in all"
        )
    began = period_bounds(timeline.days[:1], timeline.period or "day")[0][0]
    if len(early := amounts[amounts.index < began]):
        warnings.append(
            f"{key} has {early.sum():+,.2f} dated before the data begin, which is paid at the "
            f"first trade; {key.removesuffix('path')}start leaves it out"
        )
    return np.bincount(bars, amounts.to_numpy(), count + 1)[:count].astype(float)


def _levels(file: IndexFile, key: str, timeline: Timeline, warnings: list[str]) -> Array:
    """The last level that is known at each bar; NaN before the first."""
    table = read_dated(file.path, None, file.options)
    warnings += table.attrs["notes"]
    if table.shape[1] > 1:
        raise DataError(
            f"{key} holds several series ({some(list(table))}); choose one, as in "
            f'index = {{ path = "{file.path.name}", field = "{table.columns[-1]}" }}'
        )
    values = table.iloc[:, 0].dropna()
    levels = (1 + values).cumprod() if file.kind == "returns" else values
    _require_an_index(levels, key, file)
    own = Timeline(levels.index)
    row_length = np.timedelta64(round(366 / own.per_year), "D")
    rows = timeline.first_knowing(levels.index).searchsorted(np.arange(len(timeline.days)), "right")
    if own.period is not None:
        rows = np.maximum(rows, own.ends.searchsorted(timeline.lasts_until(own.period), "right"))
    aligned = np.r_[np.nan, levels][rows]
    if file.kind == "returns":  # the first change runs from the row before the file's first
        aligned[(rows == 0) & (timeline.ends >= own.ends[0] - row_length - 4)] = 1.0
    if own.ends[-1] < timeline.ends[-1] - max(_ROWS_BEHIND * row_length, LONGEST_HOLIDAY):
        warnings.append(f"{key} ends on {own.days[-1]}; the amount stops growing there")
    return np.asarray(aligned)


def _require_an_index(levels: pd.Series, key: str, file: IndexFile) -> None:
    if levels.empty:
        raise DataError(f"{key} has no values; check the file")
    steps = (levels / levels.shift()).dropna()
    leaps = (steps > _INDEX_LEAP) | (steps < 1 / _INDEX_LEAP)
    if (np.isfinite(levels) & (levels > 0)).all() and leaps.sum() <= len(steps) / 10:
        return
    if file.kind == "returns":
        raise DataError(f'{key} has changes beyond 50%; write decimals, or add units = "percent"')
    raise DataError(
        f"{key} does not look like the levels of a price index, which are positive and move "
        "slowly. If it holds the inflation over each row's period, write "
        f'index = {{ path = "{file.path.name}", kind = "returns" }}'
    )
