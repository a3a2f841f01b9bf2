"""Today's target weights, for someone who has no account to show."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...strategies import Strategy
from ...strategies.internal import Estimates, load_market, settings_of
from .._engine.simulation import policy_today
from .._errors import BacktestError
from .explain import decision_warnings


class Targets(NamedTuple):
    """`inputs` are the files that the strategy reads."""

    date: pd.Timestamp
    weights: pd.Series
    warnings: list[str]
    inputs: list[Path]


def targets_today(strategy: Strategy) -> Targets:
    """Where the targets depend on what is held, the backtest's own book stands for the account."""
    settings = settings_of(strategy)
    market = load_market(settings)
    with Estimates(market) as estimates:
        policy, held = policy_today(strategy, estimates, with_book=True)
        decision = policy.decide(policy.estimate(len(market.panel.dates) - 1), held)
    warnings = [*decision_warnings(decision, settings, market), *policy.warnings]
    targets = next((x for x in (decision.targets, decision.held_back, held) if x is not None), None)
    if targets is None:
        raise BacktestError(f"there are no targets: {decision.detail or 'the optimizer gave None'}")
    if targets is held:
        warnings.append("the strategy keeps its holdings, so these are the backtest's own")
    weights = pd.Series(targets, market.panel.assets.rename("asset"), name="weight")
    weights = weights[weights != 0].sort_values(ascending=False, kind="stable")
    return Targets(market.panel.dates[-1], weights, warnings, list(_files(settings.model_dump())))


def _files(table: Mapping[str, Any]) -> Iterator[Path]:
    for value in table.values():
        if isinstance(value, Mapping):
            yield from _files(value)
        elif isinstance(value, Path):
            yield value
