"""The window of returns as scenarios, and a portfolio's risk in them."""

import numpy as np

from ...optimizers.internal import Array, Positions, risk_of, without_gaps
from .._market.past import Known
from .estimate import Estimate


def scenarios_of(known: Known, estimate: Estimate, columns: Positions) -> Array:
    """Bars by these eligible assets. Gaps are filled from all of them, whichever are selected."""
    window, eligible = known.last_returns(estimate.length), (estimate.whole or estimate).columns
    returns = window if len(columns) == window.shape[1] else window.take(columns, axis=1)
    if not np.isnan(np.vdot(returns, returns)):
        return returns
    if len(columns) == len(eligible):
        return without_gaps(returns)
    return without_gaps(window.take(eligible, axis=1)).take(eligible.searchsorted(columns), axis=1)


def risk_in_window(
    known: Known, estimate: Estimate, weights: Array, measure: str, confidence: float
) -> float:
    """`weights` covers every asset of the panel. Those that are not eligible count as cash."""
    held = estimate.columns[weights[estimate.columns] != 0]
    return risk_of(scenarios_of(known, estimate, held) @ weights[held], measure, confidence)
