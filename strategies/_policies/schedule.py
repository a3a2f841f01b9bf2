"""The bars on which a strategy decides: from the first on which it has all that it needs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...data import DataError
from ...data.internal import counted, period_bounds
from .._config.settings import Settings
from .._config.trading import Every, RebalanceSection
from .._errors import ConfigError
from .._estimates.signals.scores import Scores
from .._market.market import GIVEN_WEIGHTS, Market

_NEVER, _WEEK = np.datetime64("9999-12-31"), np.timedelta64(7, "D")


class Opening(NamedTuple):
    """The first bar on which a decision can be made, what it waits for, and how to wait less."""

    bar: int
    cause: str
    remedy: str


def opening_of(settings: Settings, market: Market, scores: Scores) -> Opening:
    opening = max(_waits(settings, market, scores), key=lambda wait: wait.bar)
    if opening.bar >= (count := len(market.panel.dates)):
        raise ConfigError(
            f"{opening.cause} allows no decision within the data's "
            f"{counted(count - market.opened, 'return')}; {opening.remedy}"
        )
    since = market.cash.since
    if since is not None and since > market.timeline.ends[opening.bar]:
        raise DataError(
            f"data.cash_rate begins on {since}, after the first decision on "
            f"{market.day(opening.bar)}; add earlier rates, or set data.start"
        )
    return opening


def decision_bars(
    first: int, rebalance: RebalanceSection, market: Market, *, given: bool
) -> list[int]:
    """With `given`, the file of weights has the dates."""
    if given:
        dated = market.row_bars(GIVEN_WEIGHTS)
        bars = np.concatenate([[first], dated[dated > first]])
    elif rebalance.every == "never":
        bars = np.array([first])
    else:
        bars = market.timeline.schedule(first, rebalance.every)
    return list(bars[bars < len(market.panel.dates)].tolist())


def next_decision(first: int, every: Every, market: Market) -> np.datetime64:
    """The day on which a schedule next decides, from the data's last bar on."""
    timeline = market.timeline
    today: np.datetime64 = timeline.ends[-1]
    if every == "never":
        return _NEVER
    if every == "day" or isinstance(every, int):
        bars = 0 if every == "day" else (first + 1 - len(timeline.days)) % every
        return today + np.timedelta64(math.ceil(bars * 365 / timeline.per_year), "D")
    end = period_bounds(timeline.ends[-1:], every)[1][0]
    if timeline.per_year == 252:
        end = np.busday_offset(end, 0, roll="backward")
    elif timeline.period == "week":
        end = today + (end - today) // _WEEK * _WEEK
    return np.datetime64(max(end, today))


def passed_over(opening: Opening, market: Market) -> list[str]:
    """A warning if the file of weights has dates on which no decision could be made yet."""
    if not (early := int((market.row_bars(GIVEN_WEIGHTS) < opening.bar).sum())):
        return []
    return [
        f"{GIVEN_WEIGHTS} has {counted(early, 'date')} before the first decision, which waits for "
        f"{opening.cause}. The run starts on {market.day(opening.bar)}, with those then in force"
    ]


def _waits(settings: Settings, market: Market, scores: Scores) -> Iterator[Opening]:
    returns = settings.warm_up
    cause = f"window.length = {returns}" if returns else "the first price"
    yield Opening(market.bar_of_return(returns), cause, "shorten the window, or add history")
    if settings.costs.impact and not settings.rebalance.lag:  # its σ needs a return
        yield Opening(market.bar_of_return(1), "costs.impact", "add history")
    for name in settings.signals_read:
        is_given = settings.signals[name].table() is not None
        remedy = "check its dates" if is_given else "shorten its length, or add history"
        yield Opening(scores.first_bar(name), f"signals.{name}", remedy)
    yield from map(Opening._make, settings.estimator.waits(market, scores, returns))
    for key in market.tables:
        if key == GIVEN_WEIGHTS or key.startswith("data.exposures."):
            yield Opening(market.first_known(key), key, "check its dates")
    if market.groups is not None and settings.constraints.groups:
        yield Opening(market.groups.first_bar, "data.groups", "check its dates")
    key, limit = "data.benchmark_weights", settings.constraints.reads_benchmark
    is_prior = settings.needs.mean and key in settings.expected_returns.needs().files
    if key in market.tables and (is_prior or limit not in (None, "max_tracking_error")):
        yield Opening(market.first_known(key), key, "check its dates")
    if settings.recipe.window is None:
        for name in filter(None, [*settings.optimizer.required_assets(), settings.select.refuge]):
            bar = int(market.first_tradable[market.position(name, "select.otherwise")])
            yield Opening(bar, f"the first price of {name}", "check its prices")
