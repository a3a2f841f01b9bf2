"""What earned each bar's return, from the stored positions. The ledger knows nothing of it.

It is worked out afresh for the whole run, so a checkpoint needs no part in it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...optimizers.internal import Array, Positions
from ...strategies.internal import OTHER_SOURCES, Decision, Market, NamedFactors, Settings
from .._analysis.track import columns
from .._analysis.wording import NO_GROUP
from .._store.stored import StoredRun, arrow_pieces
from .._store.tables import ALLOCATION, ATTRIBUTION, to_parquet

_WEIGHTS = "data.benchmark_weights"


def attribution_files(
    run: StoredRun, settings: Settings, market: Market, factors: NamedFactors | None
) -> dict[str, bytes]:
    rows = columns(run, "returns", "date return nav cost interest flow net")
    opening = np.r_[settings.capital, rows["nav"][:-1]]
    cash = rows["interest"] / opening
    before_costs = (rows["nav"] - np.nan_to_num(rows["flow"]) + rows["cost"]) / opening - 1
    costs = np.where(rows["cost"] != 0, rows["return"] - before_costs, 0.0)

    names = [] if factors is None else factors.names
    earned = np.full((len(cash), len(names)), np.nan)
    if factors is not None:
        for row, bar, held, weights in _books(run, rows, market):
            earned[row] = weights @ factors.exposures(bar - 1)[held] * factors.returns(bar)
    specific = rows["return"] - cash - costs - np.nansum(earned, axis=1)
    parts = np.column_stack([earned, specific, cash, costs])
    table = _long(ATTRIBUTION, rows["date"], [*names, *OTHER_SOURCES], parts[:, :, None])
    files = {"attribution.parquet": table}
    if settings.data.benchmark_weights and market.groups is not None:
        files["allocation.parquet"] = _allocation(run, rows, cash, market)
    return files


def exposure_rows(decision: Decision, held: Array | None, market: Market) -> dict[str, Any] | None:
    """A decision's exposures and shares of variance, with the specific share last."""
    estimate = decision.estimate.whole or decision.estimate
    weights = held if decision.targets is None else decision.targets
    if (named := estimate.exposures) is None or estimate.risk is None or weights is None:
        return None
    index = np.ones(len(named.columns))
    if _WEIGHTS in market.tables:
        index = np.nan_to_num(market.latest(_WEIGHTS, estimate.bar)[named.columns])
    own, theirs = (x @ named.values for x in (weights[named.columns], index))
    variance = estimate.risk.quadratic(weights[estimate.columns]) or np.nan
    shares = own * (weights[named.columns] @ named.covariances) / variance
    return {
        "decision_date": estimate.bar,
        "factor": np.array([*named.names, "specific"], object),
        "exposure": np.append(own, np.nan),
        "benchmark_exposure": np.append(theirs / (index.sum() or np.nan), np.nan),
        "risk_share": np.append(shares, 1 - shares.sum()),
    }


def _books(
    run: StoredRun, rows: dict[str, Array], market: Market
) -> Iterator[tuple[int, int, Positions, Array]]:
    """Each row of the returns with its bar, and the assets and weights held during that bar."""
    names, dates = pa.array(market.panel.assets.tolist(), pa.string()), rows["date"]
    first, pieces = int(market.panel.dates.searchsorted(dates[0])), arrow_pieces(run, "positions")
    days, assets, weights = dates[:0], np.empty(0, np.int64), np.empty(0)
    for row in np.flatnonzero(~np.isnan(rows["net"][:-1])).tolist():  # older runs kept no positions
        while not (len(days) and days[-1] > dates[row]) and (piece := next(pieces, None)):
            days = np.append(days, piece["date"].to_numpy())
            assets = np.append(assets, pc.index_in(piece["asset"], names).to_numpy())
            weights = np.append(weights, piece["weight"].to_numpy())
        stop = days.searchsorted(dates[row], "right")
        yield row + 1, first + row + 1, assets[:stop], weights[:stop]
        days, assets, weights = days[stop:], assets[stop:], weights[stop:]


def _allocation(run: StoredRun, rows: dict[str, Array], cash: Array, market: Market) -> bytes:
    """Brinson and Fachler's split of the active return, with interaction counted as selection."""
    assert market.groups is not None
    groups, index = market.groups, _Index(market)
    names = [*groups.ever.index, NO_GROUP]
    figures = np.full((len(cash), len(names) + 1, 4), np.nan)
    table, codes = None, np.empty(0, np.int64)
    for row, bar, held, weights in _books(run, rows, market):
        if (benchmark := index.at(bar - 1)) is None:
            continue
        if (latest := groups.at(bar - 1)) is not table:
            table, member = latest, latest.reindex(names[:-1], fill_value=0.0).to_numpy()
            codes = np.vstack([member, np.ones(member.shape[1])]).argmax(axis=0)  # the first group
        returns = np.nan_to_num(market.panel.returns[bar])
        own, gain = (
            np.bincount(codes[held], x, len(names)) for x in (weights, weights * returns[held])
        )
        theirs, their_gain = (
            np.bincount(codes, x, len(names)) for x in (benchmark, benchmark * returns)
        )
        total = their_gain.sum()
        # With nothing to compare it with, all that a group earns is due to being in it.
        passive = np.divide(own * their_gain, theirs, out=gain.astype(float), where=theirs != 0)
        allocation = passive - their_gain - (own - theirs) * total
        is_used = (own != 0) | (theirs != 0) | (gain != 0)
        figures[row, :-1][is_used] = np.c_[own, theirs, allocation, gain - passive][is_used]
        idle = 1 - own.sum()
        figures[row, -1] = idle, 0.0, cash[row] - idle * total, 0.0
    return _long(ALLOCATION, rows["date"], [*names, _unused("cash", names)], figures)


class _Index:
    """The benchmark's weights. Dated ones drift from their date, and others are reset each bar."""

    def __init__(self, market: Market) -> None:
        self._market, table = market, market.tables.get(_WEIGHTS)
        self._is_dated = table is not None and table.index.dtype.kind == "M"
        self._values, self._bar = np.zeros(len(market.panel.assets)), -1

    def at(self, bar: int) -> Array | None:
        """They sum to 1. Bars must not go back."""
        market = self._market
        if self._is_dated:
            dated = market.row_bars(_WEIGHTS)
            if bar < dated[0]:
                return None
            if (since := int(dated[dated.searchsorted(bar, "right") - 1])) > self._bar:
                self._values, self._bar = np.nan_to_num(market.latest(_WEIGHTS, bar)), since
            self._values *= np.nanprod(1 + market.panel.returns[self._bar + 1 : bar + 1], axis=0)
            self._bar = bar
        elif _WEIGHTS in market.tables:
            self._values = np.nan_to_num(market.latest(_WEIGHTS, bar)) * market.priced_lately(bar)
        else:
            self._values = (market.priced_lately(bar) & market.members_at(bar)).astype(float)
        return self._values / total if (total := self._values.sum()) > 0 else None


def _unused(name: str, taken: list[str]) -> str:
    return _unused(f"{name} (uninvested)", taken) if name in taken else name


def _long(schema: pa.Schema, dates: Array, names: list[str], values: Array) -> bytes:
    """`values` is dates by names by columns. A row whose first value is NaN is left out."""
    rows, places = np.nonzero(~np.isnan(values[:, :, 0]))
    labels = pa.array(names, pa.string()).take(places)
    return to_parquet(
        schema, [pa.table([dates[rows], labels, *values[rows, places].T], schema=schema)]
    )
