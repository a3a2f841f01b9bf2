"""Black-Litterman returns for one decision: what the benchmark implies, moved by the views."""

import numpy as np

from ...optimizers import InvalidProblemError, black_litterman
from ...optimizers.internal import Array, Positions, listed
from .._market.past import Known
from .._market.views import View
from .estimate import Estimate


def posterior_mean(
    known: Known, estimate: Estimate, risk_aversion: float, confidence: float
) -> Array:
    """For one bar, cash included. `confidence` is for the views that state none."""
    if estimate.risk is None:
        raise InvalidProblemError(estimate.failure)
    columns = estimate.columns
    market, usable = known.benchmark_weights(columns), _Usable(known, columns)
    views = [view for view in known.views if view.confidence != 0 and not usable.lacks(view)]
    picks = np.zeros((len(views), len(columns)))
    for pick, view in zip(picks, views, strict=True):
        pick[columns.searchsorted(list(view.assets))] = list(view.assets.values())
        for group, weight in view.groups.items():
            members = usable.members(group)
            inside = members * market if members @ market > 0 else members
            pick += weight * inside / inside.sum()
        if not pick.any():
            raise InvalidProblemError(f"the two sides of the view on {view.name} are the same")
    posterior = black_litterman(
        estimate.risk,
        market,
        picks,
        [view.excess / known.periods_per_year for view in views],
        risk_aversion,
        confidence=[confidence if view.confidence is None else view.confidence for view in views],
    )
    return np.asarray(posterior.mean + known.cash_return)


def unused_views(known: Known, columns: Positions) -> str:
    """Which views hold today and cannot be used, and why; or nothing."""
    usable = _Usable(known, columns)
    reasons = [
        f"{view.name} ({reason})"
        for view in known.views
        if view.confidence != 0 and (reason := usable.lacks(view))
    ]
    return f"left out the view on {listed(reasons)}" if reasons else ""


class _Usable:
    """A view needs all of its assets to be eligible, and a member of each of its groups."""

    def __init__(self, known: Known, columns: Positions) -> None:
        self._known, self._columns = known, columns
        self._eligible = np.zeros(len(known.assets), bool)
        self._eligible[columns] = True

    def members(self, group: str) -> Array:
        groups = self._known.groups
        if groups is None or group not in groups.index:
            return np.zeros(len(self._columns))
        return np.asarray(groups.to_numpy()[groups.index.get_loc(group), self._columns])

    def lacks(self, view: View) -> str | None:
        for column in view.assets:
            if not self._eligible[column]:
                return f"{self._known.assets[column]} is not eligible"
        for group in view.groups:
            if not self.members(group).any():
                return f"{group} has no eligible member"
        return None
