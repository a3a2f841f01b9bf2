"""What the efficient frontier of a strategy is traced from, on the last bar of its data."""

from typing import NamedTuple

from ...optimizers.internal import Array, Limits, Positions, Risk
from .._config.strategy import Settings
from .._errors import RebalanceError
from .._estimates.stream import Estimates
from .._market.market import Market
from .._market.past import History
from .._schema.constraints import BOUNDS
from .limits import LimitsByDate

_HONOURED = BOUNDS | {"groups", "exposures", "max_gross"}


class FrontierInputs(NamedTuple):
    """For one bar. `left_out` are the keys of [constraints] that a frontier cannot obey."""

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
    known, means = History(market, estimate.length).at(last), settings.expected_returns
    limits = LimitsByDate(settings.constraints.only(_HONOURED), market, means)
    return FrontierInputs(
        columns=estimate.columns,
        risk=estimate.risk,
        limits=limits.at(known, estimate),
        mean=means.of(known, estimate),
        left_out=settings.constraints.given - _HONOURED,
    )
