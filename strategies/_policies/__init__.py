"""When to decide, and what: from estimates and holdings to target weights."""

from .._config.settings import Settings
from .._estimates.stream import Estimates
from .allocator import SharedSolution
from .policy import Policy
from .rebalancer import Rebalancer


def policy_for(
    settings: Settings, estimates: Estimates, shared: SharedSolution | None = None
) -> Policy:
    return Rebalancer(settings.at(estimates.market.periods_per_year), estimates, shared)
