"""Tests that a quadratic term is positive semidefinite, up to rounding.

A Cholesky factorisation succeeds only for a positive definite matrix, and costs far less than its
eigenvalues. A singular covariance is valid, but rounding can make it fail. So the diagonal is first
raised a little, and only a clearly negative eigenvalue is refused.
"""

from typing import Any

import numpy as np

from .._errors import NonConvexError
from .._linalg.rounding import TINY, roundings
from .risk import Risk

# Each diagonal entry is raised by this share of itself for each row, which bounds what rounding can
# take from the least eigenvalue of the correlations.
_ROUNDING = 1e-11
# Each is also raised by this share of the largest, so that a riskless asset passes.
_LEAST_LIFT = roundings(5)
# In single precision, which keeps seven digits, the diagonal is multiplied by this instead.
_SINGLE_LIFT = 1.0001
# Variances between these two neither vanish nor overflow in single precision.
_SINGLE_LEAST = 1e-30
_SINGLE_MOST = 1e30


def require_convex(matrix: Any, name: str) -> None:
    """One Cholesky factorisation of a dense or sparse symmetric matrix."""
    diagonal = matrix.diagonal()
    lift = (
        len(diagonal) * _ROUNDING * np.abs(diagonal) + _LEAST_LIFT * np.abs(diagonal).max() + TINY
    )
    if not (_dense_test if isinstance(matrix, np.ndarray) else _sparse_test)(matrix, lift):
        raise NonConvexError(
            f"{name} is not positive semidefinite; set its negative eigenvalues to zero"
        )


def require_roughly_convex(risk: Risk) -> None:
    """Single precision, at half the cost, clears all but clearly indefinite matrices.

    What it lets through is harmless: the allocations that share out risk check
    the variances that they use.
    """
    if risk.always_definite:
        return
    from scipy.linalg.lapack import spotrf

    diagonal = risk.diagonal()
    if diagonal.min() > _SINGLE_LEAST and diagonal.max() < _SINGLE_MOST:
        lifted = risk.dense().astype(np.float32)
        np.fill_diagonal(lifted, _SINGLE_LIFT * diagonal)
        if not spotrf(lifted.T, lower=True, clean=False, overwrite_a=True)[1]:
            return
    require_convex(risk.dense(), "the covariance")


def _dense_test(matrix: Any, lift: Any) -> bool:
    from scipy.linalg.lapack import dpotrf

    lifted = matrix.copy()
    lifted.flat[:: len(lifted) + 1] += lift
    factor, failure = dpotrf(lifted.T, lower=True, clean=False, overwrite_a=True)
    return not failure and bool(np.isfinite(factor.diagonal()).all())


def _sparse_test(matrix: Any, lift: Any) -> bool:
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    lifted = (matrix + diags_array(lift)).tocsc()
    try:
        lu = splu(lifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())
