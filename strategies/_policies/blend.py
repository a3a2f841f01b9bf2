"""The policy of several strategies in one account, each on its own schedule."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...optimizers.internal import Array
from .._config.checks import cautions
from .._config.settings import Settings
from .._errors import ConfigError, RebalanceError
from .._estimates.eligibility import ELIGIBLE
from .._estimates.estimate import Estimate
from .._estimates.stream import Estimates
from .._market.market import Market
from .books import Books, Mask
from .decision import Decision, Forecast, Status
from .policy import Policy, Present
from .schedule import decision_bars, next_decision


class _Step(NamedTuple):
    """What a sleeve, by its number, will trade to."""

    sleeve: int
    targets: Array
    kept: Mask | None
    raw_forecast: float


class _Plan(NamedTuple):
    """What is to be traded on one bar. `restores` says whether the shares are."""

    steps: list[_Step]
    restores: bool


class Blend(Policy):
    """It keeps a book for each sleeve, and the account trades to their sum.

    The sum is taken again at the close of the trade, so that a sleeve that is not due is not traded
    merely because it drifted during the lag.
    """

    has_memory = reads_holdings = True

    def __init__(
        self,
        settings: Settings,
        estimates: Estimates,
        policy_for: Callable[[Settings, Estimates], Policy],
    ) -> None:
        self._rules, self._market = settings.rebalance, estimates.market
        self._names, self._sleeves, self.warnings = list(settings.blend), [], cautions(settings)
        for name, sleeve in settings.blend.items():
            try:
                self._sleeves.append(policy_for(sleeve.strategy, estimates.of_sleeve(name)))
            except ConfigError as error:
                raise ConfigError(f"{name}: {error}") from None
            self.warnings += [f"{name}: {warning}" for warning in self._sleeves[-1].warnings]
        latest = int(np.argmax([sleeve.opening.bar for sleeve in self._sleeves]))
        opening = self._sleeves[latest].opening
        self.opening = opening._replace(cause=f"{opening.cause} in {self._names[latest]}")
        first = opening.bar
        own = decision_bars(first, self._rules, self._market, given=False)
        self._own_bars = set(own)
        self._due = [{first, *(b for b in one.bars if b > first)} for one in self._sleeves]
        self.bars = sorted(self._own_bars.union(*self._due))
        self._feed = estimates.feed(settings.recipe, self.bars)
        self._shares = settings.shares
        size = len(self._market.panel.assets)
        self._books = Books(
            first, settings.capital, self._shares, np.zeros((len(self._names), size))
        )
        self._plans: dict[int, _Plan] = {}
        # NaN until a sleeve's first trade, and then its raw forecast, or 0 if it makes none.
        self._forecasts = [math.nan] * len(self._names)
        # By the bar from which they count: the forecasts of a sleeve that keeps its holdings.
        self._renewals: list[dict[int, float]] = [{} for _ in self._names]
        self._today: int | None = None

    def estimate(self, bar: int) -> Estimate:
        return self._feed.at(bar)

    def follow(self, bar: int, present: Present) -> None:
        self._drift(bar)
        self._books = self._books.matched_to(*present())
        for number, sleeve in enumerate(self._sleeves):
            sleeve.follow(bar, functools.partial(self._holdings_of, number))

    def pay_in(self, amount: float) -> None:
        self._move_money(self._books._replace(value=self._books.value + amount))

    def write_off(self, bar: int, asset: int, assumed_return: float) -> None:
        self._drift(bar)
        self._books = self._books.written_off(asset, assumed_return, self._market)
        for sleeve in self._sleeves:
            sleeve.write_off(bar, asset, assumed_return)

    def decide(self, estimate: Estimate, held: Array | None) -> Decision:
        bar, trade_bar = estimate.bar, estimate.bar + self._rules.lag
        self._plans.pop(trade_bar, None)
        books = functools.reduce(self._after, self._plans.values(), self._books)
        decisions = {
            number: self._ask(number, bar, books)
            for number, due in enumerate(self._due)
            if bar in due
        }
        steps = [
            _Step(number, one.targets, one.kept, one.forecast.raw)
            for number, one in decisions.items()
            if one.targets is not None
        ]
        for number, one in decisions.items():
            if one.targets is None and self._sleeves[number].has_memory and one.forecast.raw >= 0:
                self._renewals[number][trade_bar] = one.forecast.raw
        gaps = books.shares - self._shares
        is_off = not self._rules.band or max(*np.abs(gaps), abs(gaps.sum())) > self._rules.band
        plan = _Plan(steps, bar in self._own_bars and is_off)
        decision = Decision(estimate, None, Status.WITHIN_BAND, None, Forecast())
        has_book = any(map(self._has_traded, range(len(self._names))))
        if steps or (has_book and (plan.restores or bar == self._today)):
            self._plans[trade_bar], targets = plan, self._after(books, plan).netted()
            turnover = float(np.abs(targets if held is None else targets - held).sum())
            decision = decision._replace(targets=targets, status=Status.OK, turnover=turnover)
        elif decisions:
            decision = decision._replace(status=next(iter(decisions.values())).status)
        return _with_news(decision, {self._names[number]: one for number, one in decisions.items()})

    def at_trade(
        self, bar: int, targets: Array, kept: Mask | None, present: Present
    ) -> tuple[Array, Mask | None]:
        self.follow(bar, present)
        before, plan, steps = self._books, self._plans.pop(bar), []
        for number, own, own_kept, forecast in plan.steps:
            holdings = functools.partial(self._holdings_of, number)
            own, own_kept = self._sleeves[number].at_trade(bar, own, own_kept, holdings)
            steps.append(_Step(number, own, own_kept, forecast))
            self._forecasts[number] = float(np.nan_to_num(forecast))
        self._move_money(self._after(before, plan._replace(steps=steps)))
        targets = self._books.netted()
        if plan.restores:
            return targets, None
        return targets, (self._books.weights == before.weights).all(axis=0) & (targets != 0)

    def next_decision(self) -> np.datetime64:
        own = next_decision(self.opening.bar, self._rules.every, self._market)
        return min(own, *(sleeve.next_decision() for sleeve in self._sleeves))

    def decide_today(self) -> None:
        """Those decide whose turn comes next, since only they would if today were that day."""
        self._today = today = len(self._market.panel.dates) - 1
        soonest, is_first = self.next_decision(), today == self.opening.bar
        if next_decision(self.opening.bar, self._rules.every, self._market) == soonest:
            self._own_bars.add(today)
        for number, sleeve in enumerate(self._sleeves):
            if is_first or not self._has_traded(number) or sleeve.next_decision() == soonest:
                self._due[number].add(today)
                sleeve.decide_today()

    def state(self) -> dict[str, Any]:
        market = self._market
        return {
            "names": self._names,
            "books": self._books.state(market),
            "forecasts": [None if math.isnan(one) else one for one in self._forecasts],
            "renewals": [list(own.items()) for own in self._renewals],
            "plans": [
                [bar, plan.restores, [_step_state(step, market) for step in plan.steps]]
                for bar, plan in self._plans.items()
            ],
            "sleeves": [sleeve.state() for sleeve in self._sleeves],
        }

    def restore(self, state: dict[str, Any]) -> None:
        market = self._market
        if state["names"] != self._names:
            raise ConfigError(
                f"the run cannot be resumed: [blend] had the order {', '.join(state['names'])}. "
                "Undo that, or start again with --overwrite"
            )
        self._books = Books.restored(state["books"], market)
        self._forecasts = [math.nan if one is None else one for one in state["forecasts"]]
        self._renewals = [dict(own) for own in state["renewals"]]
        self._plans = {
            bar: _Plan([_restored_step(step, market) for step in steps], restores)
            for bar, restores, steps in state["plans"]
        }
        for sleeve, own in zip(self._sleeves, state["sleeves"], strict=True):
            sleeve.restore(own)

    def _drift(self, bar: int) -> None:
        start, forecasts = self._books.bar, self._forecasts
        self._books, gains = self._books.drifted(bar, self._market)
        for number, sleeve in enumerate(self._sleeves):
            if not sleeve.has_memory:
                continue
            for close, gain in enumerate(gains[:, number].tolist(), start):
                forecasts[number] = self._renewals[number].pop(close, forecasts[number])
                if forecasts[number] > 0:
                    sleeve.observe(gain, forecasts[number])

    def _move_money(self, after: Books) -> None:
        """Take up these books. To a sleeve that is a blend itself, a change in value is a flow."""
        amounts = after.shares * after.value - self._books.shares * self._books.value
        for sleeve, amount in zip(self._sleeves, amounts.tolist(), strict=True):
            sleeve.pay_in(amount)
        self._books = after

    def _has_traded(self, number: int) -> bool:
        """A trade that is decided counts too."""
        planned = (step.sleeve for plan in self._plans.values() for step in plan.steps)
        return not math.isnan(self._forecasts[number]) or number in planned

    def _holdings_of(self, number: int) -> tuple[Array | None, float]:
        books, is_invested = self._books, not math.isnan(self._forecasts[number])
        return books.weights[number] if is_invested else None, books.shares[number] * books.value

    def _ask(self, number: int, bar: int, books: Books) -> Decision:
        sleeve = self._sleeves[number]
        held = books.weights[number] if self._has_traded(number) else None
        try:
            return sleeve.decide(sleeve.estimate(bar), held)
        except RebalanceError as error:
            raise RebalanceError(f"{self._names[number]}: {error}") from None

    def _after(self, books: Books, plan: _Plan) -> Books:
        for step in plan.steps:
            books = books.traded(step.sleeve, step.targets, step.kept)
        return books._replace(shares=self._shares) if plan.restores else books


def _with_news(decision: Decision, of_sleeves: Mapping[str, Decision]) -> Decision:
    """With the sleeves' troubles and scores, and the assets that they left out."""
    scores: dict[str, Array] = {}
    unscored, verdicts = np.empty(0, np.int64), decision.estimate.verdicts.copy()
    for name, own in of_sleeves.items():
        if own.detail:
            decision = decision.noting(own.status, f"{name}: {own.detail}")
        scores |= {f"{name}: {signal}": values for signal, values in own.scores.items()}
        if own.unscored is not None:
            unscored = np.union1d(unscored, own.unscored)
            verdicts[own.unscored] = own.estimate.verdicts[own.unscored]
    if decision.targets is not None:
        verdicts[decision.targets != 0] = ELIGIBLE
    estimate = replace(decision.estimate, verdicts=verdicts)
    return decision._replace(
        estimate=estimate, scores=scores, unscored=unscored if scores else None
    )


def _step_state(step: _Step, market: Market) -> list[Any]:
    kept = None if step.kept is None else market.panel.assets[step.kept].tolist()
    return [step.sleeve, market.by_name(step.targets), kept, np.nan_to_num(step.raw_forecast)]


def _restored_step(state: list[Any], market: Market) -> _Step:
    sleeve, targets, kept, forecast = state
    kept = None if kept is None else market.panel.assets.isin(kept)
    return _Step(sleeve, market.by_column(targets), kept, forecast)
