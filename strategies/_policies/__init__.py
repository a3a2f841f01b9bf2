"""When to decide, and what: from estimates and holdings to target weights."""

from .._config.settings import Settings
from .._estimates.stream import Estimates
from .allocator import SharedSolution
from .blend import Blend
from .policy import Policy
from .rebalancer import Rebalancer


def policy_for(
    settings: Settings, estimates: Estimates, shared: SharedSolution | None = None
) -> Policy:
    settings = settings.at(estimates.market.periods_per_year)
    if settings.blend:
        return Blend(settings, estimates, policy_for)
    return Rebalancer(settings, estimates, shared)
