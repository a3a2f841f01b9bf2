"""What looks wrong in a panel. Nothing is repaired."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._calendar import periods_per_year
from ._cells.dates import Days
from ._cells.names import counted, some
from ._cells.numbers import Values
from ._layout.headers import FRENCH
from ._readers.panel import ReturnPanel, row_blocks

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
_LARGE_FALL, _LARGE_RISE = -0.47, 0.9
_STALE_BARS, _LONG_GAP, _SPARSE_SHARE = 10, 6, 0.1
_PINNED_BARS, _PINNED_LOOKBACK = 20, 270
_MOST_NOTES, _MOST = 4, 100_000


@dataclass(frozen=True)
class Finding:
    kind: str
    asset: str
    date: str
    detail: str
    minor: bool = False


def short_warnings(panel: ReturnPanel) -> list[str]:
    """A line for each kind of trouble."""
    notes = list(panel.reading.notes)
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES:,} more notes on reading the data"]
    whole, findings = examine(panel)
    lines = notes + whole
    for kind, summary in SUMMARIES.items():
        if found := [one for one in findings if one.kind == kind and not one.minor]:
            firsts = {one.asset: one for one in reversed(found)}.values()
            places = [f"{one.asset} on {one.date}".removesuffix(" on ") for one in firsts][::-1]
            lines.append(f"{summary}: {some(places, 3)}")
    return lines


def examine(panel: ReturnPanel) -> tuple[list[str], list[Finding]]:
    """What concerns the panel as a whole, and what concerns an asset, by kind and then by date."""
    days = panel.dates.to_numpy().astype("datetime64[D]")
    missing, still, large = _scan(panel.returns)
    assets = [str(asset) for asset in panel.assets.tolist()]
    gaps, first, last = _runs(missing, len(assets)), *np.zeros((2, len(assets)), int)
    last += len(days) - 1
    for column, start, stop in gaps[(gaps[:, 1] == 0) | (gaps[:, 2] == len(days))].tolist():
        first[column] = stop if start == 0 else first[column]
        last[column] = start - 1 if stop == len(days) else last[column]
    wrong_units = list(_wrong_units(panel))
    findings = [
        *([] if wrong_units else _jumps(panel, large, assets, days)),
        *_stale_spells(_runs(still, len(assets)), assets, days),
        *_pinned(panel.returns, last, assets, days),
        *_gaps(gaps, first, last, assets, days),
    ]
    order = list(SUMMARIES)
    findings.sort(key=lambda one: (order.index(one.kind), one.date))
    whole = [*wrong_units, *_uneven_dates(panel, days)]
    if panel.reading.facts.get("source") != FRENCH:
        whole += _survivors(first, last, days)
    return whole, findings


def _scan(returns: Values) -> tuple[NDArray[np.int64], ...]:
    """Flat positions: where runs of NaN start or stop, the same for zeros, and large moves."""
    width = returns.shape[1]
    edges: list[list[NDArray[np.int64]]] = [[], [], []]
    before = np.zeros((2, width), bool)
    for rows in row_blocks(returns):
        block, offset = returns[rows], rows.start * width
        for which, flags in enumerate((np.isnan(block), block == 0)):
            edges[which].append(offset + np.flatnonzero(flags[0] != before[which]))
            edges[which].append(offset + width + np.flatnonzero(flags[1:] != flags[:-1]))
            before[which] = flags[-1]
        edges[2].append(offset + np.flatnonzero((block < _LARGE_FALL) | (block > _LARGE_RISE)))
    for which in (0, 1):
        edges[which].append(returns.size + np.flatnonzero(before[which]))
    return tuple(map(np.concatenate, edges))


def _runs(edges: NDArray[np.int64], width: int) -> NDArray[np.int64]:
    """Rows of (column, start, stop). Down a column, starts and stops take turns."""
    rows, columns = np.divmod(edges, width)
    order = np.argsort(columns.astype(np.min_scalar_type(width)), kind="stable")
    return np.column_stack([columns[order][::2], rows[order].reshape(-1, 2)])


def _jumps(
    panel: ReturnPanel, large: NDArray[np.int64], assets: list[str], days: Days
) -> Iterator[Finding]:
    """Over a month or more, a price can halve or double in earnest."""
    is_frequent = periods_per_year(panel.dates) >= 52
    rows, columns = np.divmod(large[:_MOST], len(assets))
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        change = float(panel.returns[row, column])
        if change == -1:
            continue
        factor = max(1 + change, 1 / (1 + change))
        place, moved = (assets[column], str(days[row])), f"{change:+.1%}"
        split = _SPLITS[np.abs(factor / _SPLITS - 1).argmin()]
        if 75 < factor < 133:
            yield Finding("100-fold flip", *place, f"{moved}; check the currency unit")
        elif row >= _LONG_GAP and np.isnan(panel.returns[row - _LONG_GAP : row, column]).all():
            yield Finding("extreme return", *place, f"{moved}, after a gap", minor=factor < 4)
        elif is_frequent and abs(factor / split - 1) < 0.05:
            terms = f"{split}-for-1" if change < 0 else f"1-for-{split}"
            yield Finding("likely split", *place, f"{moved}, near a {terms} split")
        elif is_frequent or factor > 5:
            yield Finding("extreme return", *place, moved, minor=factor < 4)


def _stale_spells(runs: NDArray[np.int64], assets: list[str], days: Days) -> Iterator[Finding]:
    for column, start, stop in runs[runs[:, 2] - runs[:, 1] >= _STALE_BARS][:_MOST].tolist():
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
    for column in np.flatnonzero((recent < usual / 5) & (usual > 0.003)):
        detail = (
            f"moves {recent[column]:.2%} a bar in its last {_PINNED_BARS}, "
            f"against {usual[column]:.2%} before"
        )
        yield Finding("pinned", assets[column], str(days[last[column]]), detail)


def _gaps(
    runs: NDArray[np.int64],
    first: NDArray[np.int64],
    last: NDArray[np.int64],
    assets: list[str],
    days: Days,
) -> Iterator[Finding]:
    """Short gaps are mostly one market's holidays, so an asset gets one line for them all."""
    for column in np.flatnonzero(first > last):
        yield Finding("no data", assets[column], "", "no return on any date")
    inner = runs[(runs[:, 1] > 0) & (runs[:, 2] < len(days))]
    is_long = inner[:, 2] - inner[:, 1] >= _LONG_GAP
    for column, start, stop in inner[is_long][:_MOST].tolist():
        detail = f"no price for {stop - start:,} bars, to {days[stop - 1]}"
        yield Finding("gap", assets[column], str(days[start]), detail)
    short = inner[~is_long]
    bars = np.bincount(short[:, 0], short[:, 2] - short[:, 1], len(assets)).astype(int)
    columns, firsts, counts = np.unique(short[:, 0], return_index=True, return_counts=True)
    for column, start, count in zip(columns, short[firsts, 1], counts, strict=True):
        is_sparse = count > 3 and bars[column] > _SPARSE_SHARE * (last[column] - first[column])
        detail = f"{counted(bars[column], 'bar')} without a price, in {counted(count, 'short gap')}"
        kind = "sparse" if is_sparse else "gap"
        yield Finding(kind, assets[column], str(days[start]), detail, minor=not is_sparse)


def _wrong_units(panel: ReturnPanel) -> Iterator[str]:
    returns = panel.returns
    sample = returns[:: max(1, len(returns) // 200), :: max(1, returns.shape[1] // 50)]
    sample = sample[np.abs(sample) > 0]
    if len(sample) < 5:
        return
    usual = float(np.median(np.abs(sample)))
    # As large as the usual move of an asset with a volatility of 150% a year.
    too_large = usual > 1 / np.sqrt(periods_per_year(panel.dates))
    if panel.reading.kind == "prices":
        if usual > 0.3 and too_large:
            yield f'the usual move is {usual:.0%} a bar; if these are returns, set kind = "returns"'
    elif usual > 0.5 and (sample > 0).all():
        yield (
            f"no return is negative and the usual one is {usual:,.0%}; if these are prices, set "
            'kind = "prices", and if they are 1 + return, take the 1 off'
        )
    elif too_large:
        yield f'the usual return is {usual:.0%} a bar; if 1 means 1%, set units = "percent"'


def _uneven_dates(panel: ReturnPanel, days: Days) -> Iterator[str]:
    steps = np.diff(days).astype(int)
    if len(days) > 60:
        early, late = periods_per_year(panel.dates[:60]), periods_per_year(panel.dates[-60:])
        if abs(early / late - 1) > 0.2:
            yield (
                f"the data begin with {early:.0f} bars a year and end with {late:.0f}; choose a "
                'start after the change, or set calendar = "weekdays" if weekends are the cause'
            )
            return
    if len(steps) > 5 and len(holes := np.flatnonzero(steps > max(14, 1.9 * np.median(steps)))):
        more = f", and {counted(len(holes) - 1, 'more such hole')}" if len(holes) > 1 else ""
        yield f"there is no row between {days[holes[0]]} and {days[holes[0] + 1]}{more}"


def _survivors(first: NDArray[np.int64], last: NDArray[np.int64], days: Days) -> Iterator[str]:
    """Among many stocks over years, some are bought or fail. A handful of funds may all last."""
    last, years = last[first <= last], (days[-1] - days[0]).astype(int) / 365.25
    if len(last) >= 20 and years >= 3 and (days[-1] - days[last]).astype(int).max() < 14:
        yield (
            f"none of the {len(last):,} series ends in {years:.0f} years; if they are stocks "
            "chosen today, results are flattered by survivorship bias"
        )
