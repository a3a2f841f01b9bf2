"""Tests that a quadratic term is positive semidefinite, up to rounding."""

from typing import Any

import numpy as np

from .._errors import NonConvexError
from .risk import Risk

# Each diagonal entry is raised by this share of itself for each row, which bounds what rounding
# can take from the least eigenvalue of the correlations.
_ROUNDING = 1e-11


def require_convex(matrix: Any, name: str) -> None:
    """One Cholesky factorisation of a dense or sparse symmetric matrix."""
    diagonal = matrix.diagonal()
    lift = len(diagonal) * _ROUNDING * np.abs(diagonal) + 1e-15 * np.abs(diagonal).max() + 1e-300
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
    if diagonal.min() > 1e-30 and diagonal.max() < 1e30:
        lifted = risk.dense().astype(np.float32)
        np.fill_diagonal(lifted, 1.0001 * diagonal)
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
