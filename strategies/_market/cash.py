"""What cash earns in each bar. Interest accrues by calendar days, whatever the bars are."""

from typing import NamedTuple

import numpy as np

from ...data.internal import DAY, Rates, Timeline, in_years, period_bounds
from ...optimizers.internal import Array


class Cash(NamedTuple):
    """By bar. `years` is the time since the bar before, and `earned` the return over that time.

    `expected` is the return for a bar of the usual length, at the rate that is known at the close.
    `published` is the same for the rate as its file dates it, which identifies that file.
    `since` is the close from which a file's first rate is earned.
    """

    years: Array
    earned: Array
    expected: Array
    published: Array
    since: np.datetime64 | None = None


def at_a_fixed_rate(rate: float, timeline: Timeline, periods_per_year: float) -> Cash:
    years = _years(timeline)
    expected = (1 + np.full(len(years), rate)) ** (1 / periods_per_year) - 1
    return Cash(years, np.expm1(np.log1p(rate) * years), expected, expected)


def at_dated_rates(rates: Rates, own: Timeline, timeline: Timeline, per_year: float) -> Cash:
    """`own` is the timeline of the rates. Each calendar day grows at the rate that is in force."""
    yields, ends = rates.yields(), timeline.ends
    known = _known_from(rates, own, timeline)
    days = np.arange(ends[0], ends[-1] + DAY)
    in_force = np.searchsorted(known, days[:-1], "right") - 1
    growth = np.where(in_force < 0, 0.0, np.log1p(yields)[in_force]) * np.diff(in_years(days))
    if rates.earned:
        # Each row's return is spread over the days since the row before.
        began = np.array([_in_force_from(rates, own, timeline)])
        lengths = np.diff(np.concatenate([began, known])) / DAY
        covered = (days[1:] > began) & (days[1:] <= known[-1])
        daily = np.log1p(yields) / own.per_year / lengths
        growth[covered] = daily[np.searchsorted(known, days[1:][covered])]
    earned = np.zeros(len(ends))
    if len(ends) > 1:
        earned[1:] = np.expm1(np.add.reduceat(growth, np.searchsorted(days, ends[:-1])))

    def per_bar(annual: Array, rows: np.ndarray) -> Array:
        return np.asarray((1 + np.where(rows < 0, 0.0, annual[rows])) ** (1 / per_year) - 1)

    as_dated = np.searchsorted(own.days, timeline.days, "right") - 1
    return Cash(
        years=_years(timeline),
        earned=earned,
        expected=per_bar(yields, np.searchsorted(known, ends, "right") - 1),
        published=per_bar(rates.published.to_numpy(), as_dated),
        since=_in_force_from(rates, own, timeline),
    )


def _in_force_from(rates: Rates, own: Timeline, timeline: Timeline) -> np.datetime64:
    """The close from which the first rate is earned."""
    known = _known_from(rates, own, timeline)
    if rates.earned and own.period is not None and own.period != "week":
        known = period_bounds(known, own.period)[0] - DAY
    elif rates.earned:
        known = known - (7 if own.period else 1) * DAY
    return np.datetime64(known[0])


def _known_from(rates: Rates, own: Timeline, timeline: Timeline) -> np.ndarray:
    """The day at whose close each rate is known."""
    is_of_a_period = rates.earned or rates.averaged or own.period == timeline.period
    return own.ends if is_of_a_period else own.days


def _years(timeline: Timeline) -> Array:
    times = in_years(timeline.ends)
    return np.diff(times, prepend=times[:1])
