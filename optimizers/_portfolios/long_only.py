"""Checks for the allocations that share out risk, all of which are long-only."""

from typing import Any

import numpy as np

from .._errors import InfeasibleError, InvalidProblemError
from .._linalg.arrays import Array
from .._model.labels import name_assets
from .._model.limits import Limits
from .._model.risk import Risk
from .._search.conflicts import require_room_in_bounds


def long_only_bounds(risk: Risk, limits: Limits) -> tuple[Array, Array]:
    """The lower and upper bounds of `limits`, narrowed to [0, 1], for weights that sum to 1."""
    if (short := limits.upper < 0).any():
        raise InfeasibleError(
            f"this portfolio is long-only, but {limits.word('upper')} is negative for "
            f"{name_assets(short, risk.labels)}; raise it",
            (limits.word("upper"),),
        )
    lower = np.maximum(limits.lower, 0.0)
    require_room_in_bounds(risk, limits._replace(lower=lower, net_lower=1.0, net_upper=1.0))
    return lower, np.clip(limits.upper, lower, 1.0)


def volatilities(risk: Risk, held: Any = True) -> Array:
    """√Σᵢᵢ, which must be positive for the assets held."""
    variances = risk.diagonal()
    riskless = (variances <= 0) & held
    if riskless.any():
        raise InvalidProblemError(
            f"the variance of {name_assets(riskless, risk.labels)} is not positive, so it cannot "
            "take a share of the risk; leave it out"
        )
    return np.asarray(np.sqrt(np.abs(variances)))
