"""Where each asset's prices begin, and a bar for the close before the first return."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...data import ReturnPanel
from ...data.internal import DAY, Timeline, as_days, period_bounds
from ...optimizers.internal import Positions


def with_opening_bar(panel: ReturnPanel, timeline: Timeline, listed: Positions) -> ReturnPanel:
    """The panel with a row before its first return, so that a book can be bought at that close.

    `listed` is from `first_price_bars`. A first price gets a return of 0, which says that the asset
    can be traded. Only that row does in a file of returns, since a later first return is news.
    """
    opening, day = panel.reading.opening, opening_day(panel, timeline)
    returns = np.vstack([np.full(len(panel.assets), np.nan), panel.returns])
    priced = np.flatnonzero(listed < (0 if opening is None else len(panel.dates)))
    returns[listed[priced] + 1, priced] = np.nan_to_num(returns[listed[priced] + 1, priced])
    returns.flags.writeable = False
    return replace(panel, dates=panel.dates.insert(0, pd.Timestamp(day)), returns=returns)


def first_price_bars(panel: ReturnPanel) -> Positions:
    """The bar of each asset's first price. -1 is the close before the first bar.

    In a file of returns that is the bar before the first return, whose price is only implied.
    """
    if (opening := panel.reading.opening) is not None:
        days = as_days(panel.dates)
        bars = np.where(opening.first_days < days[0], -1, days.searchsorted(opening.first_days))
        return np.where(np.isnan(opening.first_prices), len(days), bars)
    has_return = ~np.isnan(panel.returns)
    return np.where(has_return.any(axis=0), has_return.argmax(axis=0) - 1, len(has_return))


def opening_day(panel: ReturnPanel, timeline: Timeline) -> np.datetime64:
    """The day of the first prices. Returns have none, so it is made in the style of their dates."""
    if panel.reading.opening is not None:
        return panel.reading.opening.day
    first, period = timeline.days[:1], timeline.period
    if period not in (None, "week"):
        before = period_bounds(period_bounds(first, period)[0] - DAY, period)
        return np.datetime64(before[0 if timeline.labels_starts else 1][0])
    if timeline.per_year == 252:
        return np.datetime64(np.busday_offset(first[0], -1, roll="forward"))
    return np.datetime64(first[0] - max(round(365 / timeline.per_year), 1) * DAY)
