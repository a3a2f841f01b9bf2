"""One backtest. It is handed its estimates, so that several can share them."""

import time
from typing import Any

import numpy as np

from ...data.internal import decision_bars
from ...strategies import Strategy
from ...strategies.internal import ABSENT, REASONS, Estimate, Market, Rebalancer
from .._errors import BacktestError
from .._store.batches import Batches
from .._store.provenance import Provenance
from . import checkpoint as _checkpoint
from .account import Account, PendingTrade
from .outputs import Outcome, latest_risk, result_files
from .recorder import Recorder

_BATCH_ROWS = 250_000
_BATCH_SECONDS = 1.0


class Simulation:
    """Call `step` with the estimate of each of `bars`, in order, then `finish`."""

    def __init__(
        self, strategy: Strategy, market: Market, provenance: Provenance, batches: Batches
    ) -> None:
        self._settings = settings = strategy._settings
        self._market, self._provenance, self._batches = market, provenance, batches
        self._recorder = Recorder(market.panel)
        self.rebalancer = Rebalancer(settings, market)
        self._account = Account(settings, market, self._recorder, self.rebalancer.calibration)
        self._verdicts = np.full(len(market.panel.assets), ABSENT, np.int8)
        self._saved_at = time.monotonic()
        self._seconds = dict.fromkeys(("estimation", "optimization", "accounting", "output"), 0.0)
        self.bars = self._schedule()

    def restore(self, state: dict[str, Any]) -> None:
        assets = self._market.panel.assets
        _checkpoint.restore_account(self._account, state["account"], assets)
        _checkpoint.restore_rebalancer(self.rebalancer, state["rebalancer"], assets)
        self._verdicts = _checkpoint.as_vector(state["verdicts"], assets, ABSENT).astype(np.int8)
        self._recorder.rows = dict(state["rows"])
        self.bars = [bar for bar in self.bars if bar >= self._account.bar]

    def step(self, estimate: Estimate) -> None:
        account, bar, clock = self._account, estimate.bar, time.perf_counter
        began = clock()
        account.advance(bar)
        advanced = clock()
        self._save_if_due(bar)
        saved = clock()
        decision = self.rebalancer.decide(estimate, account.weights())
        decided = clock()
        trade_bar = bar + self._settings.rebalance.lag
        self._record_exclusions(estimate)
        self._recorder.decision(decision, trade_bar)
        if decision.detail:
            kind = "fallback" if decision.status == "hold" else decision.status
            self._recorder.event(bar, None, kind, decision.detail)
        account.place(
            PendingTrade(
                trade_bar, decision.targets, decision.kept, estimate.columns, decision.forecast.raw
            )
        )
        if bar == self.bars[-1]:
            self._latest_risk = latest_risk(estimate, account.weights(), self._market)
        seconds = self._seconds
        seconds["estimation"] += estimate.seconds
        seconds["output"] += saved - advanced
        seconds["optimization"] += decided - saved
        seconds["accounting"] += advanced - began + clock() - decided

    def finish(self) -> dict[str, bytes]:
        """The files of the result."""
        self._account.advance(len(self._market.panel.dates) - 1)
        self._account.close_row()
        if not self._account.invested:
            reason = self._recorder.take()["rebalances"]["detail"][-1]
            raise BacktestError(f"no rebalance gave a portfolio. The last one: {reason}")
        outcome = Outcome(
            self._recorder.take(),
            self._account.ledger,
            self._latest_risk,
            self._final,
            self._seconds,
        )
        return result_files(outcome, self._market, self._provenance, self._batches)

    def _schedule(self) -> list[int]:
        """The decisions whose trades fall within the data."""
        window, rebalance = self._settings.window, self._settings.rebalance
        dates = self._market.panel.dates
        if window.length + rebalance.lag >= len(dates):
            raise BacktestError(
                f"window.length = {window.length} and rebalance.lag = {rebalance.lag} leave none "
                f"of the data's {len(dates)} returns to earn; shorten the window, or add history"
            )
        bars = decision_bars(dates, window.length - 1, rebalance.every)
        return list(bars[bars + rebalance.lag < len(dates)].tolist())

    def _save_if_due(self, bar: int) -> None:
        if bar == self.bars[-1]:
            # New rows can turn the final bar into a decision, so a longer run restarts here.
            self._final = self._state()
        elif (
            self._recorder.waiting > _BATCH_ROWS
            or time.monotonic() - self._saved_at > _BATCH_SECONDS
        ):
            self._batches.add(self._recorder.take(), self._state)
            self._saved_at = time.monotonic()

    def _state(self) -> dict[str, Any]:
        assets = self._market.panel.assets
        return {
            **self._provenance.identity,
            "rows": dict(self._recorder.rows),
            "account": _checkpoint.account_state(self._account, assets),
            "rebalancer": _checkpoint.rebalancer_state(self.rebalancer, assets),
            "verdicts": _checkpoint.by_asset(self._verdicts, assets, ABSENT),
        }

    def _record_exclusions(self, estimate: Estimate) -> None:
        """An asset is recorded when it is excluded, and again only if the reason changes."""
        verdicts = estimate.verdicts
        if verdicts.tobytes() != self._verdicts.tobytes():
            for asset in np.flatnonzero(verdicts != self._verdicts).tolist():
                if reason := REASONS.get(int(verdicts[asset])):
                    self._recorder.event(estimate.bar, asset, "exclusion", reason)
            self._verdicts = verdicts
