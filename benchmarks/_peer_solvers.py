"""Other solvers of min wᵀ(BBᵀ + Δ)w, with w ≥ 0 and Σw = 1. Each takes B and Δ, and gives w."""

import nncg
import numpy as np
import piqp
from cvx.linalg import FactorOperator
from scipy import sparse

from ._harness import BenchmarkError


def piqp_dense(loadings, specific_variance):
    """The general route: form the n × n covariance."""
    n = len(loadings)
    covariance = loadings @ loadings.T
    covariance[np.diag_indices(n)] += specific_variance
    # The transpose is the same matrix, in the column order that PIQP wants.
    return _piqp(piqp.DenseSolver(), covariance.T, A=np.ones((1, n)), b=np.ones(1), x_l=np.zeros(n))


def piqp_factor(loadings, specific_variance):
    """Minimise wᵀΔw + yᵀy with y = Bᵀw, which keeps every matrix sparse."""
    n, k = loadings.shape
    equalities = np.block([[loadings.T, -np.eye(k)], [np.ones(n), np.zeros(k)]])
    return _piqp(
        piqp.SparseSolver(),
        sparse.diags(np.r_[specific_variance, np.ones(k)], format="csc"),
        A=sparse.csc_matrix(equalities),
        b=np.r_[np.zeros(k), 1.0],
        x_l=np.r_[np.zeros(n), np.full(k, -np.inf)],
    )[:n]


def nncg_factor(loadings, specific_variance):
    """Minimise ½xᵀΣx - Σx over x ≥ 0 and normalise, which spares nncg the budget constraint."""
    n, k = loadings.shape
    covariance = FactorOperator(specific_variance, loadings, np.eye(k))
    result = nncg.solve_nnqp(covariance, np.ones(n), inner=nncg.Exact(check_conditioning=False))
    if not result.converged:
        raise BenchmarkError("nncg did not converge.")
    return result.x / result.x.sum()


def _piqp(solver, quadratic, **constraints):
    solver.setup(quadratic, np.zeros(quadratic.shape[0]), **constraints)
    status = solver.solve()
    if status != piqp.PIQP_SOLVED:
        raise BenchmarkError(f"PIQP ended with {status}.")
    return solver.result.x.copy()
