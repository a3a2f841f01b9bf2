"""What the efficient frontier of a strategy is traced from, on the last bar of its data."""

from typing import NamedTuple

import numpy as np

from ...optimizers.internal import Array, Limits, Positions, Risk
from .._config.settings import Settings
from .._errors import RebalanceError
from .._estimates.signals.scores import Scores
from .._estimates.stream import Estimates
from .._market.market import Market
from .._schema.constraints import BOUNDS
from .._schema.selection import SelectSection
from .limits import LimitsByDate

_HONOURED = BOUNDS | {"groups", "exposures", "max_gross", "net", "max_active_weight"}


class FrontierInputs(NamedTuple):
    """For one bar. `left_out` are the settings that a frontier cannot obey."""

    columns: Positions
    risk: Risk
    mean: Array
    limits: Limits
    left_out: frozenset[str]


def frontier_inputs(settings: Settings, market: Market) -> FrontierInputs:
    settings = settings.at(market.periods_per_year)
    last = len(market.panel.dates) - 1
    with Estimates(market) as estimates:
        estimate = estimates.feed(settings.recipe, ()).at(last)
    if estimate.risk is None:
        raise RebalanceError(f"there is no frontier on {market.day(last)}: {estimate.failure}")
    known = Scores(settings.signals, market, estimate.length).at(last, estimate.columns)
    constraints, means = settings.constraints.only(_HONOURED), settings.expected_returns
    scored = estimate.columns
    for name in (means.needs() | settings.needs_of(None, constraints)).named_signals:
        scored = scored[~np.isnan(known.scores[name][scored])]
    estimate = estimate.narrowed(scored)
    if estimate.risk is None or not len(scored):
        raise RebalanceError(f"there is no frontier on {market.day(last)}: no asset has a score")
    whole_book = settings.model_copy(update={"select": SelectSection()})
    left_out = {f"constraints.{key}" for key in settings.constraints.given - _HONOURED}
    return FrontierInputs(
        columns=estimate.columns,
        risk=estimate.risk,
        limits=LimitsByDate(constraints, whole_book, market).at(known, estimate),
        mean=means.of(known, estimate),
        left_out=frozenset(left_out | ({"[select]"} if settings.select.is_active else set())),
    )
