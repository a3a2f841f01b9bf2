"""What looks wrong in a panel. Nothing is repaired."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._calendar import YEAR_DAYS, Days, as_days, periods_per_year
from ._cells.names import counted, some
from ._cells.numbers import Values
from ._errors import Message, Option
from ._readers.panel import ReturnPanel
from ._scan import MOST_FINDINGS, Runs, first_and_last_rows, scanned

# The kinds of finding by asset, gravest first, each with its line for `short_warnings`.
SUMMARIES = {
    "100-fold flip": "prices jump about 100-fold, as between pence and pounds",
    "likely split": "a move looks like an unadjusted split",
    "extreme return": "a return is extreme",
    "pinned": "the price hardly moves before it ends, as in a takeover",
    "stale": "the price stays the same for a long time",
    "gap": "prices are missing for a while",
    "sparse": "many bars lack a price, as when calendars or frequencies differ",
    "no data": "there are no values",
}

_SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50])
# The stock also moves on the day of a split, so the ratio may be off by this share of itself.
_SPLIT_TOLERANCE = 0.05
# A 100-fold change of unit, on a day when the price itself moves by up to a factor of 4/3.
_LEAST_FLIP, _MOST_FLIP = 75, 133
# A move by a smaller factor is minor. With monthly or slower bars, it must exceed the second.
_GRAVE_FACTOR, _SLOW_BAR_FACTOR = 4, 5
_STALE_BARS, _LONG_GAP, _SPARSE_SHARE = 10, 6, 0.1
# A price is pinned if its last 20 moves are 5 times smaller than those of the 250 bars before.
# An asset that usually moves by less than 0.3% a bar, such as a money fund, is quiet anyway.
_PINNED_BARS, _PINNED_LOOKBACK, _PINNED_FACTOR, _QUIET_MOVE = 20, 270, 5, 0.003
_LEAD_BARS, _LEAD_MARGIN = 12, 0.3
_MOST_NOTES = 4


@dataclass(frozen=True)
class Finding:
    """One thing that looks wrong with one asset. A `minor` one is listed, but not warned of."""

    kind: str
    asset: str
    date: str
    detail: str
    minor: bool = False


class Examination(NamedTuple):
    """What concerns the panel as a whole, and what concerns an asset, by kind and then by date."""

    whole: list[Message]
    findings: list[Finding]


def short_warnings(panel: ReturnPanel) -> list[str]:
    """A line for each kind of trouble."""
    notes = list(map(str, panel.reading.notes))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES:,} more notes on reading the data"]
    whole, findings = examine(panel)
    lines = [*notes, *map(str, whole)]
    for kind, summary in SUMMARIES.items():
        if found := [one for one in findings if one.kind == kind and not one.minor]:
            firsts = {one.asset: one for one in reversed(found)}.values()
            places = [f"{one.asset} on {one.date}".removesuffix(" on ") for one in firsts][::-1]
            lines.append(f"{summary}: {some(places, 3)}")
    return lines


def examine(panel: ReturnPanel) -> Examination:
    """Run every check. The findings are hints: a real crash can look like a split."""
    days = as_days(panel.dates)
    scan = scanned(panel.returns)
    assets = [str(asset) for asset in panel.assets.tolist()]
    first, last = first_and_last_rows(scan.gaps, len(days), len(assets))
    wrong_units = list(_wrong_units(panel))
    findings = [
        *([] if wrong_units else _jumps(panel, scan.large_moves, assets, days)),
        *_stale_spells(scan.unchanged, assets, days),
        *_pinned(panel.returns, last, assets, days),
        *_gaps(scan.gaps, first, last, assets, days),
    ]
    order = list(SUMMARIES)
    findings.sort(key=lambda one: (order.index(one.kind), one.date))
    whole = [*wrong_units, *_uneven_dates(panel, days)]
    if not panel.reading.from_french:  # portfolios, which never end
        whole += _survivors(first, last, days)
    return Examination(list(map(Message, whole)), findings)


def bars_ahead(returns: Values, series: Values) -> int:
    """1 if a series moves a bar before the panel's mean, -1 if a bar after it, and otherwise 0.

    That shows two files that date the same period differently, in a way that no label reveals.
    """
    sample = returns[:, :: max(1, returns.shape[1] // 50)]
    counts = (sample == sample).sum(axis=1)
    ours = pd.Series(np.nansum(sample, axis=1) / np.where(counts, counts, np.nan)).rank()
    theirs = pd.Series(series).rank()
    with np.errstate(all="ignore"):
        links = {by: ours.corr(theirs.shift(by), min_periods=_LEAD_BARS) for by in (0, 1, -1)}
    # Chance gives a correlation a standard error of 1 / √bars.
    margin = max(_LEAD_MARGIN, 3 / np.sqrt(max(theirs.count(), 1)))
    return next((by for by in (1, -1) if links[by] > abs(links[0]) + margin), 0)


def _jumps(
    panel: ReturnPanel, large: NDArray[np.int64], assets: list[str], days: Days
) -> Iterator[Finding]:
    """Over a month or more, a price can halve or double in earnest."""
    is_frequent = periods_per_year(panel.dates) >= 52
    rows, columns = np.divmod(large[:MOST_FINDINGS], len(assets))
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        change = float(panel.returns[row, column])
        if change == -1:
            continue
        factor = max(1 + change, 1 / (1 + change))
        place, moved = (assets[column], str(days[row])), f"{change:+.1%}"
        split = _SPLITS[np.abs(factor / _SPLITS - 1).argmin()]
        if _LEAST_FLIP < factor < _MOST_FLIP:
            yield Finding("100-fold flip", *place, f"{moved}; check the currency unit")
        elif row >= _LONG_GAP and np.isnan(panel.returns[row - _LONG_GAP : row, column]).all():
            yield Finding(
                "extreme return", *place, f"{moved}, after a gap", minor=factor < _GRAVE_FACTOR
            )
        elif is_frequent and abs(factor / split - 1) < _SPLIT_TOLERANCE:
            terms = f"{split}-for-1" if change < 0 else f"1-for-{split}"
            yield Finding("likely split", *place, f"{moved}, near a {terms} split")
        elif is_frequent or factor > _SLOW_BAR_FACTOR:
            yield Finding("extreme return", *place, moved, minor=factor < _GRAVE_FACTOR)


def _stale_spells(runs: Runs, assets: list[str], days: Days) -> Iterator[Finding]:
    for column, start, stop in runs.where(runs.lengths >= _STALE_BARS).listed():
        detail = f"unchanged for {stop - start:,} bars, to {days[stop - 1]}"
        yield Finding("stale", assets[column], str(days[start]), detail)


def _pinned(
    returns: Values, last: NDArray[np.int64], assets: list[str], days: Days
) -> Iterator[Finding]:
    """After a cash offer, a price hardly moves until the stock is delisted."""
    rows = last - np.arange(_PINNED_LOOKBACK)[:, None]
    moves = np.abs(returns[np.maximum(rows, 0), np.arange(len(assets))])
    moves[rows < 0] = np.nan
    recent, earlier = moves[:_PINNED_BARS].mean(axis=0), moves[_PINNED_BARS:]
    usual = np.nansum(earlier, axis=0) / np.maximum((earlier == earlier).sum(axis=0), _PINNED_BARS)
    for column in np.flatnonzero((recent < usual / _PINNED_FACTOR) & (usual > _QUIET_MOVE)):
        detail = (
            f"moves {recent[column]:.2%} a bar in its last {_PINNED_BARS}, "
            f"against {usual[column]:.2%} before"
        )
        yield Finding("pinned", assets[column], str(days[last[column]]), detail)


def _gaps(
    runs: Runs,
    first: NDArray[np.int64],
    last: NDArray[np.int64],
    assets: list[str],
    days: Days,
) -> Iterator[Finding]:
    """Short gaps are mostly one market's holidays, so an asset gets one line for them all."""
    for column in np.flatnonzero(first > last).tolist():
        yield Finding("no data", assets[column], "", "no return on any date")
    inner = runs.where((runs.starts > 0) & (runs.stops < len(days)))
    is_long = inner.lengths >= _LONG_GAP
    for column, start, stop in inner.where(is_long).listed():
        detail = f"no price for {stop - start:,} bars, to {days[stop - 1]}"
        yield Finding("gap", assets[column], str(days[start]), detail)
    short = inner.where(~is_long)
    bars = np.bincount(short.columns, short.lengths, len(assets)).astype(int)
    columns, firsts, counts = np.unique(short.columns, return_index=True, return_counts=True)
    for column, start, count in zip(columns, short.starts[firsts], counts, strict=True):
        is_sparse = count > 3 and bars[column] > _SPARSE_SHARE * (last[column] - first[column])
        detail = f"{counted(bars[column], 'bar')} without a price, in {counted(count, 'short gap')}"
        kind = "sparse" if is_sparse else "gap"
        yield Finding(kind, assets[column], str(days[start]), detail, minor=not is_sparse)


def _wrong_units(panel: ReturnPanel) -> Iterator[str]:
    """Prices read as returns, returns as prices, or percent as decimals, give absurd moves."""
    returns = panel.returns
    sample = returns[:: max(1, len(returns) // 200), :: max(1, returns.shape[1] // 50)]
    sample = sample[np.abs(sample) > 0]
    if len(sample) < 5:
        return
    usual = float(np.median(np.abs(sample)))
    # The median move is about 2/3 of the volatility, so this means a volatility of 150% a year.
    too_large = usual > 1 / np.sqrt(periods_per_year(panel.dates))
    if panel.reading.kind == "prices":
        if usual > 0.3 and too_large:
            yield Message(
                f"the usual move is {usual:.0%} a bar; if these are returns, set ",
                Option("kind", "returns"),
            )
    elif usual > 0.5 and (sample > 0).all():
        yield Message(
            f"no return is negative and the usual one is {usual:,.0%}; if these are prices, set ",
            Option("kind", "prices"),
            ", and if they are 1 + return, take the 1 off",
        )
    elif too_large:
        yield Message(
            f"the usual return is {usual:.0%} a bar; if 1 means 1%, set ",
            Option("units", "percent"),
        )


def _uneven_dates(panel: ReturnPanel, days: Days) -> Iterator[str]:
    """A change of frequency, or a hole of over two weeks and about twice the usual step."""
    steps = np.diff(days).astype(int)
    if len(days) > 60:
        early, late = periods_per_year(panel.dates[:60]), periods_per_year(panel.dates[-60:])
        if abs(early / late - 1) > 0.2:
            yield Message(
                f"the data begin with {early:.0f} bars a year and end with {late:.0f}; choose a "
                "start after the change, or set ",
                Option("calendar", "weekdays"),
                " if weekends are the cause",
            )
            return
    if len(steps) > 5 and len(holes := np.flatnonzero(steps > max(14, 1.9 * np.median(steps)))):
        more = f", and {counted(len(holes) - 1, 'more such hole')}" if len(holes) > 1 else ""
        yield f"there is no row between {days[holes[0]]} and {days[holes[0] + 1]}{more}"


def _survivors(first: NDArray[np.int64], last: NDArray[np.int64], days: Days) -> Iterator[str]:
    """Among many stocks over years, some are bought or fail. A handful of funds may all last."""
    last, years = last[first <= last], (days[-1] - days[0]).astype(int) / YEAR_DAYS
    if len(last) >= 20 and years >= 3 and (days[-1] - days[last]).astype(int).max() < 14:
        yield (
            f"none of the {len(last):,} series ends in {years:.0f} years; if they are stocks "
            "chosen today, results are flattered by survivorship bias"
        )
