"""The policy that copies stored runs, one after another. It solves nothing again."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...optimizers.internal import Array, Positions
from ...strategies.internal import (
    SAME_WEIGHT,
    Decision,
    Estimate,
    Estimates,
    Forecast,
    Market,
    Opening,
    Policy,
    Settings,
    Status,
)
from .._analysis.track import columns
from .._store.stored import StoredRun, arrow_pieces, arrow_table
from .._store.tables import HISTORIES

# The account adds these itself, if they happen to it too.
_OF_THE_ACCOUNT = (Status.DELAYED, Status.BELOW_FEE, Status.BELOW_LOT)
_FORECAST = "raw_predicted_volatility predicted_volatility factor_share"
# Of the account's value: what rounding leaves of a holding that was sold.
_SOLD = 1e-12

_Sparse = tuple[Positions, Array]  # columns, and their values
_NOTHING: _Sparse = np.zeros(0, np.int64), np.zeros(0)


class Spell(NamedTuple):
    """A run to copy, from the bar on which the account trades into it until the next spell's."""

    run: StoredRun
    bar: int


class _Step(NamedTuple):
    """`weights` is None if the run kept its holdings. `traded` are the assets that it did trade."""

    assets: Positions
    weights: Array | None
    traded: Positions
    status: Status
    detail: str
    forecast: Forecast
    is_switch: bool = False
    switch_limit: float | None = None


class Replay(Policy):
    """A spell opens with a trade into its run's holdings. Then it trades when that run did.

    It aims at what the run held after each trade. That is not always what the run decided, as when
    a blend or an optimizer that weighs costs leaves some holdings to drift.
    """

    has_memory = reads_holdings = False

    def __init__(
        self, spells: Sequence[Spell], settings: Settings, estimates: Estimates, warnings: list[str]
    ) -> None:
        self._market, self.warnings = estimates.market, warnings
        lag, stops = settings.rebalance.lag, [*(spell.bar for spell in spells[1:]), None]
        self._steps = {
            bar - lag: step
            for spell, stop in zip(spells, stops, strict=True)
            for bar, step in _steps(spell, stop or len(self._market.panel.dates), self._market)
        }
        self.bars = sorted(self._steps)
        self.opening = Opening(self.bars[0], "the first choice", "add history")
        self._feed = estimates.feed(settings.recipe, self.bars)

    def estimate(self, bar: int) -> Estimate:
        return self._feed.at(bar)

    def decide(self, estimate: Estimate, held: Array | None) -> Decision:
        step, panel = self._steps[estimate.bar], self._market.panel
        decision = Decision(estimate, None, step.status, None, step.forecast, detail=step.detail)
        if step.weights is None:
            return decision
        targets = np.zeros(len(panel.assets))
        targets[step.assets] = step.weights
        turnover = float(np.abs(targets if held is None else targets - held).sum())
        decision = decision._replace(targets=targets, turnover=turnover)
        if held is not None and not step.is_switch:
            kept = (targets != 0) & (held != 0)
            kept[step.traded] = False
            decision = decision._replace(kept=kept if kept.any() else None)
        limit = step.switch_limit
        if held is not None and limit is not None and turnover > limit + SAME_WEIGHT:
            decision = decision.noting(
                Status.TURNOVER_RELAXED,
                f"turnover is {turnover:.2%}, above max_turnover = {limit:.2%}, "
                "because the account switches to another variant",
            )
        return decision

    def next_decision(self) -> np.datetime64:
        return np.datetime64("NaT", "D")  # the stored runs end with the data

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        pass


def _steps(spell: Spell, stop: int, market: Market) -> Iterator[tuple[int, _Step]]:
    """By the bar of the trade. The first is the switch, with the forecast that was in force."""
    run, panel = spell.run, market.panel
    rows = columns(run, "rebalances", f"trade_date traded status detail {_FORECAST}")
    bars = panel.dates.searchsorted(rows["trade_date"]).tolist()
    first, last = bisect.bisect(bars, spell.bar) - 1, bisect.bisect_left(bars, stop)
    wanted = [spell.bar, *bars[first + 1 : last]]
    targets = _by_bar(arrow_table(run, "weights", ["trade_date", "asset", "weight"]), market)
    trades = _by_bar(arrow_table(run, "trades", ["date", "asset", "value"]), market)
    books = _positions(run, wanted, market) or _from_trades(run, trades, wanted, market)
    for row, (bar, book) in enumerate(zip(wanted, books, strict=True), first):
        is_own, is_switch = bars[row] == bar, row == first
        has_traded, status = is_own and rows["traded"][row], Status(rows["status"][row])
        shut, aimed = np.flatnonzero(~(panel.returns[bar] > -1)), targets.get(bar, _NOTHING)
        if has_traded and np.isin(np.r_[book[0], aimed[0]], shut).any():
            book = aimed  # a part of its trade was still to come
        is_news = status not in _OF_THE_ACCOUNT and (has_traded or not is_switch)
        yield (
            bar,
            _Step(
                assets=book[0],
                weights=book[1] if has_traded or is_switch else None,
                traded=np.r_[trades.get(bar, _NOTHING)[0], shut],
                status=status if is_news else Status.OK,
                detail=rows["detail"][row] if is_news else "",
                forecast=Forecast(*(float(rows[name][row]) for name in _FORECAST.split())),
                is_switch=is_switch,
                switch_limit=run.info["config"]["constraints"]["max_turnover"]
                if is_switch
                else None,
            ),
        )


def _by_bar(table: pa.Table, market: Market) -> dict[int, _Sparse]:
    """From rows of date, asset and value, in order of date."""
    dates, assets, values = (column.to_numpy() for column in table.columns)
    bars, places = market.panel.dates.searchsorted(dates), market.panel.assets.get_indexer(assets)
    edges = np.flatnonzero(np.diff(bars, prepend=-1, append=-1))
    return {int(bars[i]): (places[i:j], values[i:j]) for i, j in itertools.pairwise(edges)}


def _positions(run: StoredRun, bars: list[int], market: Market) -> list[_Sparse]:
    """The run's weights at these closes, or nothing if it was stored without some of them."""
    dates, rows = market.panel.dates[bars], columns(run, "returns", "date net")
    if np.isnan(rows["net"][rows["date"].searchsorted(dates)]).any():
        return []
    pieces = arrow_pieces(run, "positions")
    wanted = (piece.filter(np.isin(piece["date"].to_numpy(), dates.to_numpy())) for piece in pieces)
    found = _by_bar(pa.Table.from_batches(wanted, HISTORIES["positions"]), market)
    return [found.get(bar, _NOTHING) for bar in bars]


def _from_trades(
    run: StoredRun, trades: dict[int, _Sparse], bars: list[int], market: Market
) -> Iterator[_Sparse]:
    """The same for a run of the first release: each trade, grown since, unless it was delisted."""
    panel, events = market.panel, columns(run, "events", "date asset kind")
    is_end = events["kind"] == "delisting"
    ends = panel.dates.searchsorted(events["date"][is_end])
    gone, values = panel.assets.get_indexer(events["asset"][is_end]), np.zeros(len(panel.assets))
    navs = dict(zip(bars, run.nav[panel.dates[bars]], strict=True))
    stops = sorted(bar for bar in {*trades, *bars, *ends.tolist()} if bar <= bars[-1])
    for before, bar in itertools.pairwise([stops[0], *stops]):
        held = np.flatnonzero(values)
        values[held] *= np.nanprod(1 + panel.returns[before + 1 : bar + 1, held], axis=0)
        values[gone[ends == bar]] = 0.0
        np.add.at(values, *trades.get(bar, _NOTHING))
        if bar in navs:
            held = np.flatnonzero(np.abs(values) > _SOLD * navs[bar])
            yield held, values[held] / navs[bar]
