"""Seeded risk models, and quadprog as an oracle for them."""

import numpy as np
import quadprog


def random_model(rng, n, k):
    """A market factor, k - 1 style factors and specific variances, in annual units."""
    B = rng.normal(0, 0.08, (n, k))
    B[:, 0] = rng.normal(0.18, 0.07, n)
    return B, rng.uniform(0.1, 0.5, n) ** 2


def dense(B, delta):
    return B @ B.T + np.diag(delta)


def quadprog_long_only(covariance):
    n = len(covariance)
    rows = np.column_stack([np.ones(n), np.eye(n)])
    scaled = covariance / np.mean(np.diag(covariance))
    return quadprog.solve_qp(scaled, np.zeros(n), rows, np.r_[1.0, np.zeros(n)], meq=1)[0]
