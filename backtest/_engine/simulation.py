"""One backtest: a policy's decisions, fed to an account, with checkpoints along the way."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ...optimizers.internal import Array
from ...strategies import Strategy
from ...strategies.internal import (
    ABSENT,
    REASONS,
    Estimate,
    Estimates,
    Policy,
    SharedSolution,
    Status,
    policy_for,
    settings_of,
)
from .._errors import BacktestError
from .._store.batches import Batches
from .._store.provenance import Provenance
from .._store.tables import LATEST_RISK
from .account import Account
from .attribution import exposure_rows
from .outputs import Outcome, latest_risk, result_files
from .pending import PendingTrade
from .recorder import Recorder
from .signal_study import SignalStudy

Progress = Callable[[int, int], None]

_BATCH_ROWS = 250_000
_BATCH_SECONDS = 1.0


class Simulation:
    """Call `run`. Simulations that share `estimates` take turns, with `step` and `finish`."""

    def __init__(
        self,
        strategy: Strategy,
        estimates: Estimates,
        batches: Batches | None = None,
        shared: SharedSolution | None = None,
        *,
        for_today: bool = False,
        policy: Policy | None = None,
    ) -> None:
        self._market = market = estimates.market
        self._settings = settings = settings_of(strategy).at(market.periods_per_year)
        self.provenance, self._batches = Provenance(strategy, market), batches or Batches()
        self.policy = policy or policy_for(settings, estimates, shared)
        # Today's decision starts from the earlier ones, even those whose trades are still to come.
        stop = len(market.panel.dates) - (1 if for_today else settings.rebalance.lag)
        self.bars = [bar for bar in self.policy.bars if bar < stop]
        self._for_today = for_today
        self._recorder = Recorder(market.panel)
        self._account = Account(settings, market, self._recorder, self.policy)
        self._study = SignalStudy(market, self._recorder, settings.rebalance.lag)
        self._verdicts = np.full(len(market.panel.assets), ABSENT, np.int8)
        self._latest_risk = LATEST_RISK.empty_table()  # stays empty if the money runs out
        self._saved_at = time.monotonic()
        self._seconds = dict.fromkeys(("estimation", "optimization", "accounting", "output"), 0.0)
        if not for_today:
            self._require_a_return_to_earn()

    def restore(self, state: dict[str, Any]) -> None:
        self._account.restore(state["account"])
        self.policy.restore(state["rebalancer"])
        self._verdicts = self._market.by_column(state["verdicts"], ABSENT).astype(np.int8)
        self._study.restore(state.get("scores", {}))
        self._recorder.rows |= state["rows"]
        self.bars = [bar for bar in self.bars if bar >= self._account.bar]

    def run(self, progress: Progress | None = None) -> dict[str, bytes]:
        for done, bar in enumerate(self.bars, 1):
            self.step(bar)
            if progress:
                progress(done, len(self.bars))
        return self.finish()

    def step(self, bar: int) -> None:
        """Make the decision of the next of `bars`."""
        account, clock = self._account, time.perf_counter
        began = clock()
        account.advance(bar)
        advanced = clock()
        self._save_if_due(bar)
        saved = clock()
        account.pay_flows()
        if account.depleted:
            return
        estimate = self.policy.estimate(bar)
        estimated = clock()
        self.policy.follow(bar, account.present)
        held = account.weights()
        decision = self.policy.decide(estimate, held)
        decided = clock()
        trade_bar = bar + self._settings.rebalance.lag
        estimate = decision.estimate
        self._record_exclusions(estimate)
        self._study.add(bar, decision.scores)
        if exposures := exposure_rows(decision, held, self._market):
            self._recorder.add("exposures", exposures, len(exposures["factor"]))
        if decision.detail:
            kind = Status.FALLBACK if decision.status == Status.HOLD else decision.status
            self._recorder.event(bar, None, kind, decision.detail)
        trade = PendingTrade(
            bar=trade_bar,
            targets=decision.targets,
            kept=decision.kept,
            universe=estimate.columns,
            raw_forecast=decision.forecast.raw,
            row=self._recorder.decision(decision, trade_bar),
        )
        account.place(trade)
        if bar == self.bars[-1] and not account.depleted:
            self._latest_risk = latest_risk(estimate, account.weights(), self._market)
        seconds = self._seconds
        seconds["estimation"] += estimate.seconds
        seconds["output"] += saved - advanced
        seconds["optimization"] += decided - estimated
        seconds["accounting"] += advanced - began + clock() - decided

    @property
    def is_depleted(self) -> bool:
        return self._account.depleted

    def up_to_today(self) -> Array | None:
        """Go to the data's last bar, but do not decide there. Gives the weights then held."""
        today = len(self._market.panel.dates) - 1
        for bar in self.bars:
            self.step(bar)
        self._account.advance(today)
        self._account.pay_flows()
        if self.is_depleted:
            return None
        self.policy.follow(today, self._account.present)
        return self._account.weights()

    def finish(self) -> dict[str, bytes]:
        """The files of the result."""
        self._account.finish()
        if not self._account.invested:
            reason = self._recorder.take()["rebalances"]["detail"][-1].as_py()
            reason = reason or "the optimizer gave None"
            raise BacktestError(f"no rebalance gave a portfolio. The last one: {reason}")
        self._study.finish()
        window = self._settings.window
        outcome = Outcome(
            last_batch=self._recorder.take(),
            ledger=self._account.ledger,
            latest_risk=self._latest_risk,
            checkpoint=self._final,
            seconds=self._seconds,
            warnings=self.policy.warnings,
            settings=self._settings,
            factors=self.policy.factors,
            in_bars={
                "window": {"length": window.bars, "max_stale": window.max_stale},
                "data": {"delist_after": self._settings.data.delist_after},
            },
        )
        return result_files(outcome, self._market, self.provenance, self._batches)

    def _require_a_return_to_earn(self) -> None:
        (bar, cause, remedy), lag = self.policy.opening, self._settings.rebalance.lag
        if bar + 1 + lag >= (count := len(self._market.panel.dates)):
            raise BacktestError(
                f"{cause} and rebalance.lag = {lag} leave none of the data's "
                f"{count - self._market.opened} returns to earn; {remedy}"
            )

    def _save_if_due(self, bar: int) -> None:
        if self._for_today:
            return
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
        return {
            **self.provenance.identity,
            "rows": dict(self._recorder.rows),
            "account": self._account.state(),
            "rebalancer": self.policy.state(),
            "scores": self._study.state(),
            "verdicts": self._market.by_name(self._verdicts, ABSENT),
        }

    def _record_exclusions(self, estimate: Estimate) -> None:
        """An asset is recorded when it is excluded, and again only if the reason changes."""
        verdicts = estimate.verdicts
        if verdicts.tobytes() != self._verdicts.tobytes():
            for asset in np.flatnonzero(verdicts != self._verdicts).tolist():
                if reason := REASONS.get(int(verdicts[asset])):
                    self._recorder.event(estimate.bar, asset, "exclusion", reason)
            self._verdicts = verdicts


def policy_today(
    strategy: Strategy, estimates: Estimates, *, with_book: bool = False
) -> tuple[Policy, Array | None]:
    """The strategy's policy, ready to decide on the last bar, and what its backtest then holds.

    The past is simulated only if the policy remembers it, or reads a book that is asked for.
    """
    policy, held = policy_for(settings_of(strategy), estimates), None
    if policy.has_memory or (with_book and policy.reads_holdings):
        simulation = Simulation(strategy, estimates, for_today=True)
        policy, held = simulation.policy, simulation.up_to_today()
        if simulation.is_depleted:  # but the live account goes on
            lasting = strategy.with_changes({"flows": {}})
            return policy_today(lasting, estimates, with_book=with_book)
    policy.decide_today()
    return policy, held
