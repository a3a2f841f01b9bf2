"""Awkward seeded problems for the pivoting solver, and Clarabel as their oracle."""

import clarabel
import numpy as np
from scipy import sparse

from thetafolio.optimizers import FactorModel
from thetafolio.optimizers._model.problem import Problem
from thetafolio.optimizers._model.risk import as_risk


def clarabel_qp(P, q, rows, lower, upper):
    """The status and the least ½xᵀPx + qᵀx subject to lower ≤ rows x ≤ upper."""
    equal = lower == upper
    above, below = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    result = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(P)),
        q,
        sparse.csc_matrix(np.vstack([rows[equal], rows[above], -rows[below]])),
        np.r_[upper[equal], upper[above], -lower[below]],
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
        settings,
    ).solve()
    # On a barely infeasible problem, Clarabel can call a point far outside the limits solved.
    values = rows @ result.x
    astray = (
        str(result.status) == "Solved" and np.maximum(lower - values, values - upper).max() > 1e-7
    )
    return "Astray" if astray else str(result.status), result.obj_val


def clarabel_portfolio(problem):
    """The same for a Problem, with a variable for each |x - anchor| and each |x|."""
    n = len(problem.q)
    eye, zero, ones, none = np.eye(n), np.zeros((n, n)), np.ones(n), np.full(n, np.inf)
    blocks = [
        (np.hstack([eye, zero, zero]), problem.lower, problem.upper),
        (np.pad(problem.rows, [(0, 0), (0, 2 * n)]), problem.row_lower, problem.row_upper),
        (np.hstack([eye, eye, zero]), problem.anchor, none),
        (np.hstack([-eye, eye, zero]), -problem.anchor, none),
        (np.hstack([eye, zero, eye]), 0 * ones, none),
        (np.hstack([-eye, zero, eye]), 0 * ones, none),
        (np.kron(np.eye(3)[1:], ones), -none[:1].repeat(2), [problem.turnover, problem.gross]),
    ]
    P = np.pad(problem.risk.dense(), (0, 2 * n))
    q = np.r_[-problem.q, problem.costs, 0 * ones]
    return clarabel_qp(P, q, *(np.concatenate(part) for part in zip(*blocks, strict=True)))


def objective(problem, x):
    trading = problem.costs @ np.abs(x - problem.anchor)
    return problem.risk.quadratic(x) / 2 - problem.q @ x + trading


def random_risk(rng, n):
    """A factor model, a regular matrix, or a singular one with twins and a riskless asset."""
    kind = rng.integers(4)
    if kind == 0:
        return FactorModel(rng.normal(0.3, 0.5, (n, rng.integers(1, 4))), rng.uniform(0.1, 1, n))
    periods = 2 * n if kind == 1 else rng.integers(1, n + 1)
    returns = rng.normal(size=(periods, n)) + rng.normal(size=(periods, 1))
    if kind == 3:
        returns = returns.round()
        returns[:, 0], returns[:, -1] = returns[:, 1], rng.integers(2) * returns[:, -1]
    return returns.T @ returns / periods


def random_problem(rng, largest=30):
    """Round numbers make ties, and limits that can only just be met, or not at all."""
    n = int(rng.integers(2, largest))
    lower = np.full(n, rng.choice([0.0, 0.0, -0.25, -np.inf]))
    upper = np.full(n, rng.choice([np.inf, np.inf, 1 / n, 2 / n, 0.5]))
    if rng.random() < 0.2:
        lower[0] = upper[0] = 1 / n
    groups = (rng.integers(3, size=n) == np.arange(3)[:, None]).astype(float)
    rows = np.vstack([np.ones(n), groups, groups[:1], rng.normal(size=n).round(1)])
    centre = rows.mean(axis=1)
    row_lower = np.r_[1.0, centre[1:] - rng.choice([0, 0.1, np.inf], 5)]
    row_upper = np.r_[1.0, centre[1:] + rng.choice([0, 0.1, np.inf], 5)]
    m = rng.integers(1, 7)
    anchor = rng.dirichlet(np.ones(n)) * (rng.random(n) < 0.7)
    return Problem(
        as_risk(random_risk(rng, n)),
        rng.normal(size=n).round(1) * rng.choice([0, 0.1, 10]),
        lower,
        upper,
        rows[:m],
        row_lower[:m],
        row_upper[:m],
        anchor,
        np.full(n, rng.choice([0, 0, 0.05])),
        rng.choice([np.inf, np.inf, 1.0, 1 - anchor.sum()]),
        rng.choice([np.inf, np.inf, 1.0, 1.6]),
    )


def random_qp(rng, largest=15):
    """Arguments of solve_qp: P of any rank, repeated rows, and many limits through one point."""
    n = int(rng.integers(1, largest))
    density = rng.choice([1.0, min(1.0, 3 / n)])

    def whole_numbers(rows):
        return rng.integers(-3, 4, (rows, n)) * (rng.random((rows, n)) < density) * 1.0

    root, point = whole_numbers(rng.integers(n + 2)), rng.integers(-2, 3, n) * 1.0
    G, A = whole_numbers(rng.integers(2 * n + 1)), whole_numbers(rng.integers(n // 2 + 1))
    G, A = np.vstack([G, G[:1], -G[:2]]), np.vstack([A, 2 * A[:1] - A[-1:]])
    return {
        "P": root.T @ root,
        "q": rng.integers(-5, 6, n) * rng.choice([0.0, 1.0, 1.0, 1.0]),
        "G": G,
        "h": G @ point + rng.choice([0, 0, 1, rng.choice([-1, 2, 2])], len(G)),
        "A": A,
        "b": A @ point,
        "lb": point - rng.choice([0, 1, np.inf, np.inf], n),
        "ub": point + rng.choice([0, 2, np.inf, np.inf], n),
    }


def clarabel_standard(P, q, G, h, A, b, lb, ub):
    lower, upper = np.r_[np.full(len(h), -np.inf), b, lb], np.r_[h, b, ub]
    return clarabel_qp(P, q, np.vstack([G, A, np.eye(len(q))]), lower, upper)


def in_other_units(rng, P, q, G, h, A, b, lb, ub):
    """The same problem with each variable and row rescaled, and the factor on its objective."""
    x, g, a = (10 ** rng.uniform(-3, 3, len(vector)) for vector in (q, h, b))
    weight = 10 ** rng.uniform(-8, 4)
    rows = {"G": G * np.outer(g, x), "h": h * g, "A": A * np.outer(a, x), "b": b * a}
    quadratic = {"P": weight * P * np.outer(x, x), "q": weight * q * x}
    return quadratic | rows | {"lb": lb / x, "ub": ub / x}, weight
