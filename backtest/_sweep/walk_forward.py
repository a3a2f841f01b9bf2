"""The run that holds each year's choice of a sweep, in one account that pays for every switch."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...optimizers.internal import listed
from ...strategies import Needs, Objective, Strategy
from ...strategies.internal import Estimates, Market, only_tables, settings_of
from .._analysis.track import Track, columns
from .._engine.simulation import Simulation
from .._errors import BacktestError
from .._store.stored import StoredRun
from .._store.tables import CHOICES, frame_to_parquet
from .assessment import Assessment
from .grid import label
from .replay import Replay, Spell

# The tables that describe the account. The others decide, and the variants have done that.
_OF_THE_ACCOUNT = ("capital", "data", "costs", "flows", "account", "orders")
# Variants that differ in these still read the same prices.
_PART_READ = ("assets", "exclude", "start", "end")


class Variant(NamedTuple):
    """`settings` is its row of the summary: the swept keys, and `run`."""

    strategy: Strategy
    run: StoredRun
    settings: dict[str, Any]


class _EachYearsChoice(Objective):
    """It stands for the variants in the run's settings. `Replay` makes the decisions."""

    def needs(self) -> Needs:
        return Needs()


def walk_forward(
    assessment: Assessment,
    open_variant: Callable[[int], Variant],
    load: Callable[[Strategy], Market],
) -> dict[str, bytes]:
    """The files of the run. A BacktestError says why there can be none."""
    choices = assessment.chosen
    opened = {number: open_variant(number) for number in {one.variant for one in choices}}
    variants = [opened[choice.variant] for choice in choices]
    strategy = _account(variants, _stored_date(variants[0].run, assessment.dates[-1]))
    market = load(strategy)
    dates = market.panel.dates
    decided = dates.searchsorted(
        [_stored_date(one.run, choice.date) for one, choice in zip(variants, choices, strict=True)]
    )
    lags = [settings_of(variant.strategy).rebalance.lag for variant in variants]
    # A long lag cannot put one switch after the next.
    bars = np.minimum.accumulate((decided + lags)[::-1])[::-1]
    switches = np.array([a is not b for a, b in itertools.pairwise([None, *variants])])
    switches &= bars < len(dates)
    if bars[0] + 1 >= len(dates):
        raise BacktestError("the data ends before the first choice could earn a return")
    spells = [Spell(variants[i].run, int(bars[i])) for i in np.flatnonzero(switches)]
    if market.benchmark is None:
        market = replace(market, benchmark=_their_benchmarks(spells, dates))
    with Estimates(market) as estimates:
        settings = settings_of(strategy).at(market.periods_per_year)
        policy = Replay(spells, settings, estimates, _differences(variants))
        files = Simulation(strategy, estimates, policy=policy).run()
    table = pd.DataFrame(
        {
            "year": [choice.year for choice in choices],
            "decision_date": dates[decided],
            "trade_date": dates[np.minimum(bars, len(dates) - 1)].where(switches),
            "past_sharpe": [choice.past_sharpe for choice in choices],
        }
    )
    return files | {
        CHOICES: frame_to_parquet(table.join(pd.DataFrame(v.settings for v in variants)))
    }


def _account(variants: Sequence[Variant], end: pd.Timestamp) -> Strategy:
    """The first choice's account, on prices that cover every choice, with the shortest lag."""
    tables = [settings_of(variant.strategy) for variant in variants]
    read = [{"path": x.data.path, "kind": x.data.kind, **x.data.panel_keywords} for x in tables]
    differing = {key for key in read[0] if any(one[key] != read[0][key] for one in read)}
    if others := sorted(differing.difference(_PART_READ)):
        raise BacktestError(
            f"the chosen variants differ in data.{others[0]}, so no one account can hold them"
        )
    changes: dict[str, Any] = {
        "name": f"{tables[0].name}, chosen each year",
        "estimator": "none",
        "optimizer": _EachYearsChoice(kind="walk_forward"),
        "rebalance.lag": min(table.rebalance.lag for table in tables),
    }
    if differing & {"assets", "exclude"}:
        names = (name for one in variants for name in columns(one.run, "assets", "asset")["asset"])
        changes |= {"data.assets": list(dict.fromkeys(names)), "data.exclude": []}
    if "start" in differing:
        changes["data.start"] = None
    if f"{end:%Y-%m-%d}" != variants[0].run.info["data"]["last_date"]:
        changes["data.end"] = end.date()
    return only_tables(variants[0].strategy, _OF_THE_ACCOUNT, changes)


def _differences(variants: Sequence[Variant]) -> list[str]:
    """A warning if the choices differ in what an account can have only one of."""
    first = variants[0].settings
    keys = [
        f"{key} = {label(value)}"
        for key, value in first.items()
        if key.partition(".")[0] in _OF_THE_ACCOUNT
        and key.removeprefix("data.") not in _PART_READ
        and any(label(variant.settings[key]) != label(value) for variant in variants)
    ]
    if not keys:
        return []
    return [f"the account keeps its first choice's {listed(keys)}, though later choices differ"]


def _stored_date(run: StoredRun, close: pd.Timestamp) -> pd.Timestamp:
    """A month that closes on the 31st may be dated on the 1st."""
    return run.returns.index[Track.of(run).dates.get_loc(close)]


def _their_benchmarks(spells: Sequence[Spell], dates: pd.DatetimeIndex) -> Any:
    """Equal weights in the assets that each variant could choose from, on its schedule."""
    returns = np.full(len(dates), np.nan)
    for number, spell in enumerate(spells):
        theirs = spell.run.table("returns", ["date", "benchmark"]).set_index("date")["benchmark"]
        since = spell.bar + 1 if number else 0
        returns[since:] = theirs.reindex(dates[since:])
    return returns
