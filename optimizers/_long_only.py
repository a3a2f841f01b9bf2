"""Checks for the allocations that share out risk, all of which are long-only."""

from typing import Any

import numpy as np

from ._conflicts import require_room_in_bounds
from ._errors import InfeasibleError, InvalidProblemError
from ._labels import Array, name_assets
from ._mandate import Mandate
from ._risk import Risk


def long_only_bounds(risk: Risk, mandate: Mandate) -> tuple[Array, Array]:
    """The mandate's bounds, narrowed to [0, 1]."""
    if (short := mandate.upper < 0).any():
        raise InfeasibleError(
            f"this portfolio is long-only, but {mandate.word('upper')} is negative for "
            f"{name_assets(short, risk._labels)}; raise it",
            (mandate.word("upper"),),
        )
    lower = np.maximum(mandate.lower, 0.0)
    require_room_in_bounds(risk, mandate._replace(lower=lower))
    return lower, np.clip(mandate.upper, lower, 1.0)


def volatilities(risk: Risk, held: Any = True) -> Array:
    """√Σᵢᵢ, which must be positive for the assets held."""
    variances = risk._diagonal()
    riskless = (variances <= 0) & held
    if riskless.any():
        raise InvalidProblemError(
            f"the variance of {name_assets(riskless, risk._labels)} is not positive, so it cannot "
            "take a share of the risk; leave it out"
        )
    return np.asarray(np.sqrt(np.abs(variances)))
