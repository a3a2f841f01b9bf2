"""What a matrix of risk must be: finite, nearly symmetric, and small enough to hold."""

import math

import numpy as np

from ..._errors import InvalidProblemError
from ..._linalg.arrays import Array
from ..labels import Labels, name_assets

# The most assets in a dense matrix. One copy then takes 3.2 GB, and solvers make several.
MAX_DENSE = 20_000
# How far a matrix may be from symmetric, as a share of its largest entry. A product in single
# precision leaves about 1e-7.
ASYMMETRY = 1e-6
# An entry this large is reported as infinite, since a sum of such squares overflows.
_HUGE = 1e150


def require_room_for_dense(size: int) -> None:
    if size > MAX_DENSE:
        raise InvalidProblemError(
            f"a dense covariance of {size:,} assets takes {8e-9 * size**2:,.1f} GB a copy, and the "
            f"limit is {MAX_DENSE:,} assets; keep the risk in factor form"
        )


def require_finite(matrix: Array, labels: Labels, name: str) -> None:
    # One BLAS pass finds any NaN or infinity, several times faster than a mask.
    if not math.isfinite(np.vdot(matrix, matrix)):
        culprits = name_assets(~(np.abs(matrix).max(axis=1) < _HUGE), labels)
        raise InvalidProblemError(f"{name} is NaN or infinite for {culprits}")
