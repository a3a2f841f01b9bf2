"""The test that a quadratic term is positive semidefinite, up to rounding."""

from typing import Any

import numpy as np

from .._errors import NonConvexError

# Each diagonal entry is raised by this share of itself for each row, which bounds what rounding
# can take from the least eigenvalue of the correlations.
ROUNDING = 1e-11


def require_convex(matrix: Any, name: str) -> None:
    """One Cholesky factorisation of a dense or sparse symmetric matrix."""
    diagonal = matrix.diagonal()
    lift = len(diagonal) * ROUNDING * np.abs(diagonal) + 1e-15 * np.abs(diagonal).max() + 1e-300
    if not (_dense_test if isinstance(matrix, np.ndarray) else _sparse_test)(matrix, lift):
        raise NonConvexError(
            f"{name} is not positive semidefinite; set its negative eigenvalues to zero"
        )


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
