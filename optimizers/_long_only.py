"""Checks for the allocations that share out risk, all of which are long-only."""

from typing import Any

import numpy as np

from ._conflicts import require_room_in_bounds
from ._errors import InfeasibleError, InvalidProblemError
from ._labels import Array, name_assets
from ._mandate import Mandate
from ._risk import FactorModel, Risk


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


def require_semidefinite(risk: Risk) -> None:
    """Single precision, at half the cost, clears all but clearly indefinite matrices.

    What it lets through is harmless: these allocations check the variances that they use.
    """
    if isinstance(risk, FactorModel):
        return
    from scipy.linalg.lapack import spotrf

    diagonal = risk._diagonal()
    if diagonal.min() > 1e-30 and diagonal.max() < 1e30:
        lifted = risk._matrix.astype(np.float32)
        np.fill_diagonal(lifted, 1.0001 * diagonal)
        if not spotrf(lifted.T, lower=True, clean=False, overwrite_a=True)[1]:
            return
    from ._pivoting._convexity import require_convex

    require_convex(risk._matrix, "the covariance")
