"""Solving within a turnover limit, which gives way to trades that no choice can avoid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...optimizers import InfeasibleError, Solution
from ...optimizers.internal import Limits, Risk, least_turnover

# Weights that differ by less are the same: the solvers meet constraints to this, absolutely.
SAME_WEIGHT = 1e-9


class Posed(NamedTuple):
    """A choice of weights that can be made again under other limits.

    With `net_may_lag`, the net in `limits` is only where the book is heading.
    """

    solve: Callable[[Limits], Solution | None]
    limits: Limits
    net_may_lag: bool = False


def within_turnover(
    posed: Posed, allowed: float, risk: Risk | None, *, is_forced: bool
) -> Solution | None:
    """`is_forced` says that some holding must go, which may take more than is `allowed`."""
    solve, limits = posed.solve, posed.limits
    assert limits.current is not None
    net = float(np.sum(limits.current))
    is_off_net = not limits.net_lower - SAME_WEIGHT <= net <= limits.net_upper + SAME_WEIGHT
    try:
        return solve(limits._replace(max_turnover=allowed))
    except InfeasibleError as error:
        # Exits, idle cash and a change of scale force trades.
        if not (is_forced or is_off_net) or "max_turnover" not in error.conflicts:
            raise
    if posed.net_may_lag:  # from what the exits leave
        net = float(limits.current[(limits.lower != 0) | (limits.upper != 0)].sum())
        low, high = min(net, limits.net_lower), max(net, limits.net_upper)
        limits = limits._replace(net_lower=low, net_upper=high)
    return solve(limits._replace(max_turnover=max(least_turnover(risk, limits), allowed)))
