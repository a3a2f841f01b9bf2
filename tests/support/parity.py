"""Seeded covariances, and the least-squares objective of risk parity written out plainly."""

import numpy as np
from scipy.optimize import minimize

from support.models import dense, random_model
from thetafolio.optimizers import FactorModel

KINDS = ("market", "hedged", "wishart", "short_sample")


def random_risk(rng, n, kind):
    """The risk as a solver takes it, and as a matrix."""
    if kind == "wishart":
        root = rng.normal(size=(n, n + 2))
        return root @ root.T, root @ root.T
    if kind == "short_sample":
        bars = max(8, n // 2)
        returns = 2 * rng.normal(size=(bars, 1)) + rng.normal(size=(bars, n))
        return np.cov(returns.T), np.cov(returns.T)
    B, delta = random_model(rng, n, 4)
    if kind == "hedged":
        B *= rng.choice([-2, 1, 2], (n, 1))
    return FactorModel(B, delta), dense(B, delta)


def shares_of_risk(x, covariance):
    return x * (covariance @ x) / (x @ covariance @ x)


def least_squares(x, covariance, budgets):
    """Σ (xᵢ(Σx)ᵢ - βᵢθ)² at the best θ, and its gradient."""
    contributions = x * (covariance @ x)
    errors = contributions - budgets * (budgets @ contributions) / (budgets @ budgets)
    jacobian = np.diag(covariance @ x) + x[:, None] * covariance
    return errors @ errors, 2 * errors @ jacobian


def violation(x, gradient, lower, upper):
    """How much is gained, to first order, by moving weight along the best pair."""
    return max(gradient[x > lower].max() - gradient[x < upper].min(), 0)


def slsqp(covariance, budgets, lower, upper):
    n = len(covariance)
    start = np.full(n, 1 / n)
    unit = least_squares(start, covariance, budgets)[0]
    return minimize(
        lambda x: tuple(part / unit for part in least_squares(x, covariance, budgets)),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(lower, upper)] * n,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: np.ones(n)},
        options={"ftol": 1e-14, "maxiter": 1000},
    ).x
