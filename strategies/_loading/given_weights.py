"""A file of dated target weights, with each row put on the bar that decides it."""

from typing import Any

import numpy as np
import pandas as pd

from ...data import DataError
from ...data.internal import DAY, Timeline, as_days, counted, match_assets
from ...optimizers.internal import Positions, listed
from .._market.market import GIVEN_WEIGHTS as KEY
from .._market.market import Market
from .._objectives.given import look_like_percent
from .._schema.data import DataSection
from .._schema.selection import CASH
from .side_files import SideFiles

# A period's last trading day is at most this long before its last day.
_LONG_WEEKEND = 3 * DAY
# Weights for the last close before the data are still those to start with.
_JUST_BEFORE = 7 * DAY
_CASH_ROUNDING = 0.005


def given_weights(file: Any, files: SideFiles, market: Market, data: DataSection) -> pd.DataFrame:
    """Bars by assets. An empty cell is a weight of 0, and an empty row is no decision."""
    table = files.read_by_asset(file.path, "weight", file).dropna(how="all")
    if not isinstance(table.index, pd.DatetimeIndex) or not len(table):
        raise DataError(
            f"{KEY} has no dated weights; add a column of dates, or state weights that never "
            'change with kind = "fixed_weights"'
        )
    if (wrong := look_like_percent(table.to_numpy())).any():
        raise DataError(
            f"{KEY}: the weights of {table.index[wrong.argmax()]:%Y-%m-%d} sum to "
            f'{table[wrong].iloc[0].sum():.6g}; write decimals, or set optimizer.units = "percent"'
        )
    table = _on_bars(table, market, data, files.warnings).fillna(0.0)
    table = _without_cash(table, files)
    _require_known(table, file, files)
    aligned = files.aligned(table, KEY, are_weights=True).fillna(0.0)
    if file.if_ineligible == "rescale":
        aligned = _rescaled(aligned, table)
    return aligned.copy()


def _rescaled(aligned: pd.DataFrame, stated: pd.DataFrame) -> pd.DataFrame:
    """With the weight of the names that the data lacks shared out on their own side."""
    longs, shorts = (
        (side * aligned).clip(lower=0).pipe(_scaled_to, (side * stated).clip(lower=0).sum(axis=1))
        for side in (1, -1)
    )
    return longs - shorts


def _scaled_to(weights: pd.DataFrame, totals: pd.Series) -> pd.DataFrame:
    return weights.mul(totals / weights.sum(axis=1), axis=0).fillna(0.0)


def _deciding_bars(days: np.ndarray, timeline: Timeline) -> Positions:
    """The last bar up to each day: -1 before the first, and one past the last if more may come."""
    bars = timeline.closes.searchsorted(days, "right") - 1
    if timeline.period is not None:
        ahead = np.minimum(bars + 1, len(timeline.days) - 1)
        is_label = timeline.days[ahead] == days
        shut = DAY if timeline.period == "week" else _LONG_WEEKEND  # a week's close is its Friday
        bars = np.where(is_label | (timeline.closes[ahead] - days <= shut), ahead, bars)
    last = timeline.quiet_until(max(timeline.ends[-1], timeline.closes[-1]))
    return np.where(days > last, len(timeline.days), bars)


def _on_bars(
    table: pd.DataFrame, market: Market, data: DataSection, warnings: list[str]
) -> pd.DataFrame:
    days, dates, timeline = as_days(table.index), market.panel.dates, market.timeline
    bars = _deciding_bars(days, timeline)
    early, late = bars < 0, bars >= len(dates)
    span = f"the data runs from {timeline.days[0]} to {timeline.days[-1]}"
    # Unless the market has a bar for it, the first price is a bar before the first return.
    first_price = timeline.days[0] - (0 if market.opened else int(366 / timeline.per_year)) * DAY
    is_carried = data.start is not None or days[0] >= first_price - _JUST_BEFORE
    if late.all() or (early.any() and not is_carried):
        day, remedy = (
            days[0],
            "" if late.all() else ", or set data.start to begin with those in force",
        )
        raise DataError(f"{KEY} has weights for {day}, but {span}; correct the dates{remedy}")
    if late.any() and data.end is None:
        warnings.append(
            f"{KEY}: left out {counted(int(late.sum()), 'date')} from {days[late][0]}, as {span}"
        )
    replaced = np.append(np.maximum(bars[1:], 0) == np.maximum(bars[:-1], 0), False)
    if len(lost := days[replaced & ~early & ~late]):
        warnings.append(
            f"{KEY}: left out {counted(len(lost), 'date')}, first {lost[0]}, as a later one falls "
            "on the same bar"
        )
    used = ~late & ~replaced
    return table[used].set_axis(dates[np.maximum(bars[used], 0)])


def _without_cash(table: pd.DataFrame, files: SideFiles) -> pd.DataFrame:
    """Cash is what the weights leave, so a column for it can only be checked."""
    names = [n for n in table.columns if str(n).lower() == CASH and n not in files.assets]
    if names and (gaps := (table.sum(axis=1) - 1).abs()).max() > _CASH_ROUNDING:
        files.warnings.append(
            f"{KEY}: with {names[0]}, the weights of {gaps.idxmax():%Y-%m-%d} do not sum to 1. "
            "Cash is taken to be what the other weights leave"
        )
    return table.drop(columns=names)


def _require_known(table: pd.DataFrame, file: Any, files: SideFiles) -> None:
    held = table.columns[(table != 0).any()]
    strangers = held[np.asarray(match_assets(held, files.assets)) < 0]
    if len(strangers) and file.if_ineligible == "fail":
        raise DataError(
            f"{KEY} gives weight to {listed(strangers)}, which the data lacks; add the prices, or "
            'set optimizer.if_ineligible = "cash"'
        )
