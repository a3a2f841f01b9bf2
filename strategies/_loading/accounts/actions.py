"""From closes as traded to total returns: (close + dividend) × split / previous close − 1."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....data import DataError, ReturnPanel
from ....data.internal import (
    Action,
    Selection,
    Timeline,
    as_days,
    counted,
    match_assets,
    read_action_column,
    read_action_file,
)
from ....optimizers.internal import Array, Positions, listed
from ..._market.accounts import Dividends
from ..._market.growth import Growth
from ..._market.opening import first_price_bars
from ..._schema.data import DataSection

# Logs of odds, which take moves to be normal: 20 to 1 that the price does not show a split, and
# 10,000 to 1 that it does not show the dividends.
_SPLIT_ODDS, _DIVIDEND_ODDS = 3.0, 9.2
# A real split of less than this can hide behind one day's news.
_SMALL_SPLIT = np.log(1.19)
# The median size of a normal move, in standard deviations.
_MEDIAN_MOVE = 0.6745
_MOVES_SAMPLED = 250


class _Events(NamedTuple):
    """`cells` are positions in the flattened returns. They are sorted, and may repeat."""

    cells: Positions
    days: np.ndarray
    values: Array


def with_actions(
    panel: ReturnPanel, timeline: Timeline, data: DataSection, source: Any, warnings: list[str]
) -> tuple[ReturnPanel, Dividends | None]:
    """`timeline` begins at the first prices, a bar before the panel. `source` holds the prices."""
    splits, paid = (
        _read(action, panel, timeline, data, source, warnings) for action in ("splits", "dividends")
    )
    split_cells, which = np.unique(splits.cells, return_inverse=True)
    ratios = np.ones(len(split_cells))
    np.multiply.at(ratios, which, splits.values)
    cells, which = np.unique(paid.cells, return_inverse=True)
    amounts = np.bincount(which, _for_each_new_share(paid, splits), len(cells)).astype(float)
    yields = amounts / _closes(panel, cells)

    returns = panel.returns.copy()
    flat = returns.reshape(-1)
    flat[split_cells] = (1 + flat[split_cells]) * ratios - 1
    moves = flat[cells]
    _require_possible(panel, cells, amounts, yields * (1 + moves))
    flat[cells] += yields * (1 + moves)
    warnings += _check_splits(panel, split_cells, ratios, flat[split_cells])
    warnings += _check_dividends(panel, cells, yields * (1 + moves), flat[cells])
    returns.flags.writeable = False
    dividends = Dividends(*np.divmod(cells, len(panel.assets)), yields / (1 + yields))
    return replace(panel, returns=returns), dividends if data.dividends else None


def _read(
    action: Action,
    panel: ReturnPanel,
    timeline: Timeline,
    data: DataSection,
    source: Any,
    warnings: list[str],
) -> _Events:
    """Each event on the first bar from its date on which its asset has a price."""
    if (given := getattr(data, action)) is None:
        return _Events(np.empty(0, np.int64), np.empty(0, "datetime64[D]"), np.empty(0))
    if isinstance(given, str):
        selection = Selection(data.assets, data.exclude)
        table = read_action_column(source, given, action, data.options, selection)
    else:
        table = read_action_file(given.path, action, given.options)
    warnings += table.attrs["notes"]
    names, codes = table["asset"].cat.categories, table["asset"].cat.codes.to_numpy()
    positions, is_whole = match_assets(names, panel.assets), not (data.assets or data.exclude)
    strangers = names[np.unique(codes[positions[codes] < 0])]
    if len(strangers) and is_whole and not (positions >= 0).any():
        raise DataError(
            f"data.{action} names none of the data's assets: it has {listed(names, 3)}, and the "
            f"data has {listed(panel.assets, 3)}; give it the columns date, asset and {action[:-1]}"
        )
    if len(strangers) and is_whole:
        warnings.append(f"data.{action}: left out {listed(strangers)}, which the data lacks")
    days, assets = as_days(table["date"]), positions[codes]
    bars = timeline.first_knowing(days, finer=False) - 1
    used = (assets >= 0) & (bars > first_price_bars(panel)[assets]) & (bars < len(panel.dates))
    bars[used] = _next_priced(panel.returns, bars[used], assets[used])
    if (late := used & (bars == len(panel.dates))).any():
        places = (
            f"{a} on {d}" for a, d in zip(panel.assets[assets[late]], days[late], strict=True)
        )
        warnings.append(f"data.{action}: left out {listed(places)}, after the asset's last price")
    if not (used := used & ~late).any():
        warnings.append(f"data.{action} has none within the dates and assets of the data")
    cells = (bars * len(panel.assets) + assets)[used]
    order = np.argsort(cells, kind="stable")
    return _Events(cells[order], days[used][order], table["value"].to_numpy()[used][order])


def _next_priced(returns: Array, bars: Positions, assets: Positions) -> Positions:
    is_shut = np.isnan(returns[bars, assets])
    for asset in np.unique(assets[is_shut]):
        priced = np.append(np.flatnonzero(~np.isnan(returns[:, asset])), len(returns))
        own = is_shut & (assets == asset)
        bars[own] = priced[priced.searchsorted(bars[own])]
    return bars


def _for_each_new_share(paid: _Events, splits: _Events) -> Array:
    """A dividend that came before a split in the same bar was paid on the old shares."""
    amounts = paid.values.copy()
    firsts, stops = (paid.cells.searchsorted(splits.cells, side) for side in ("left", "right"))
    for i in np.flatnonzero(stops > firsts):
        same_bar = slice(firsts[i], stops[i])
        amounts[same_bar] /= np.where(paid.days[same_bar] < splits.days[i], splits.values[i], 1.0)
    return amounts


def _closes(panel: ReturnPanel, cells: Positions) -> Array:
    assert panel.reading.opening is not None
    bars, assets = np.divmod(cells, len(panel.assets))
    closes, growth = panel.reading.opening.first_prices[assets], Growth(panel.returns)
    distinct, starts = np.unique(bars, return_index=True)
    for bar, start, stop in zip(distinct.tolist(), starts, [*starts[1:], None], strict=False):
        closes[start:stop] *= growth.at(bar)[assets[start:stop]]
    return closes


def _require_possible(panel: ReturnPanel, cells: Positions, amounts: Array, shares: Array) -> None:
    """`shares` are the dividends over the closes before them."""
    for i in np.flatnonzero(shares >= 1)[:1]:
        raise DataError(
            f"data.dividends: {_place(panel, cells[i])} pays {amounts[i]:g}, which is more than a "
            f"share cost, {amounts[i] / shares[i]:g}; give dividends in the unit of the prices"
        )


def _check_splits(
    panel: ReturnPanel, cells: Positions, ratios: Array, returns: Array
) -> Iterator[str]:
    """Refuse a split if the bar's return is far more likely without it."""
    with_split, sizes = np.log1p(returns), np.log(ratios)
    without = with_split - sizes
    noise = 2 * _usual_moves(panel, cells) ** 2 + np.finfo(float).eps
    odds, is_large = (with_split**2 - without**2) / noise, np.abs(sizes) > _SMALL_SPLIT
    shows_others = (is_large & (odds < -_SPLIT_ODDS)).any()
    for i in np.flatnonzero((odds > _SPLIT_ODDS) & (is_large | ~shows_others))[:1]:
        raise DataError(
            f"data.splits has {ratios[i]:g} for {_place(panel, cells[i])}, but the price does not "
            f"show it: it moved by {np.expm1(without[i]):+.1%}, and the split would make that "
            f"{returns[i]:+.1%}. If the closes are adjusted for splits already, as Yahoo Finance's "
            "are, remove data.splits. Otherwise correct its date or its ratio, which is the new "
            "shares for one old"
        )
    if len(doubtful := cells[odds > 0]):
        places = listed(_place(panel, cell) for cell in doubtful)
        yield f"data.splits: the price hardly shows the split of {places}; check that it is real"


def _check_dividends(
    panel: ReturnPanel, cells: Positions, shares: Array, returns: Array
) -> Iterator[str]:
    """One dividend is lost in the noise, but over many the price must fall by about as much."""
    usual = _usual_moves(panel, cells)
    counts = (usual > 0) & (np.abs(returns - shares / 2) < 5 * usual + shares)
    odds = (returns**2 - (returns - shares) ** 2)[counts] / (2 * usual[counts] ** 2)
    if odds.sum() > _DIVIDEND_ODDS:
        yield (
            f"the prices do not fall on the ex-dates of the {counted(len(cells), 'dividend')}. If "
            "they are adjusted for dividends already, those count twice: use the closes as "
            "traded, or remove data.dividends"
        )


def _usual_moves(panel: ReturnPanel, cells: Positions) -> Array:
    """The standard deviation for each cell's asset, from the median of a sample of its moves."""
    assets, which = np.unique(cells % len(panel.assets), return_inverse=True)
    sizes = np.abs(panel.returns[:: max(len(panel.dates) // _MOVES_SAMPLED, 1), assets])
    counts = np.count_nonzero(sizes == sizes, axis=0)
    medians = np.sort(sizes, axis=0)[np.maximum(counts - 1, 0) // 2, np.arange(len(assets))]
    return np.asarray(np.nan_to_num(medians)[which] / _MEDIAN_MOVE)


def _place(panel: ReturnPanel, cell: int) -> str:
    bar, asset = divmod(int(cell), len(panel.assets))
    return f"{panel.assets[asset]} on {panel.dates[bar]:%Y-%m-%d}"
