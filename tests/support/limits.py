"""Seeded limits that mix every constraint, and Clarabel as an oracle for them."""

from functools import partial

import clarabel
import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse

from support.models import dense, random_model
from thetafolio.optimizers import (
    Constraints,
    Costs,
    FactorModel,
    max_sharpe,
    mean_variance,
    min_tracking_error,
    min_variance,
)


class Case:
    """Limits drawn around a portfolio that meets them, often with no room to spare.

    With `squeeze`, some limits are moved past that portfolio, so that it may be infeasible.
    `net` is a number or a pair. There are from `least` to fewer than `most` assets, of which that
    portfolio holds `held`, if given.
    """

    def __init__(self, seed, squeeze=False, most=60, net=1.0, least=2, held=None):
        self.net = np.broadcast_to(net, 2)
        rng = self.rng = np.random.default_rng(seed)
        n = self.n = int(rng.integers(least, most))
        B, delta = random_model(rng, n, int(rng.choice([1, 3, 6, 30])))
        self.mean = rng.normal(0.08, 0.05, n)
        if rng.random() < 0.2:
            B[n // 2 :], delta[n // 2 :] = B[0], delta[0]
            self.mean = self.mean.round(2)
        self.units = rng.choice([1.0, 1 / 252])
        B, delta, self.mean = B * self.units**0.5, delta * self.units, self.mean * self.units
        self.risk, self.covariance = FactorModel(B, delta), dense(B, delta)
        shorts = rng.random() < 0.3 or self.net.mean() <= 0
        x = self.inside = self._portfolio(shorts)
        if held is not None:
            order = np.argsort(-x)
            x[order[:held]] += x[order[held:]].sum() / held
            x[order[held:]] = 0.0

        def room(size):
            return rng.choice([0.0, 0.0, 1e-7, size, size, size, -size if squeeze else size])

        self.lower = np.full(n, rng.choice([x.min() - room(0.05), -np.inf]) if shorts else 0.0)
        self.upper = np.full(n, rng.choice([x.max() + room(0.05), np.inf]))
        if rng.random() < 0.2:
            fixed = rng.random(n) < 0.2
            self.lower[fixed] = self.upper[fixed] = x[fixed]
        sector = rng.integers(0, 4, n)
        rows = [sector == s for s in range(rng.choice([0, 2, 4]))]
        rows += [rng.random(n) < 0.4 for _ in range(rng.integers(0, 3))]
        rows += [rng.normal(size=n) for _ in range(rng.integers(0, 3))]
        rows += rows[: rng.choice([0, 0, 0, 1])]
        self.rows = np.array(rows, float).reshape(len(rows), n)
        low = [value - rng.choice([room(0.05), np.inf]) for value in self.rows @ x]
        high = [value + rng.choice([room(0.05), np.inf]) for value in self.rows @ x]
        self.row_lower, self.row_upper = np.minimum(low, high), np.maximum(low, high)
        self.current = x.copy() if rng.random() < 0.1 else self._portfolio(shorts)
        self.bps = self.units * rng.choice([0, 0, 5, 200]) * rng.choice([np.ones(n), rng.random(n)])
        turnover = max(np.abs(x - self.current).sum() + room(0.2), 0.0)
        self.turnover = turnover if rng.random() < 0.5 else None
        self.gross = np.abs(x).sum() + room(0.2) if shorts and rng.random() < 0.7 else None
        self.benchmark, self.tracking = rng.dirichlet(np.ones(n)), None

    def _portfolio(self, shorts):
        rng, n = self.rng, self.n
        x = rng.choice([rng.random(n), np.ones(n)]) * (rng.random(n) < rng.choice([0.3, 1.0]))
        x[rng.integers(n)] = 1.0
        tilt = rng.normal(0, 1 / n, n) * shorts
        return self.net.mean() * x / x.sum() + tilt - tilt.mean()

    def volatility(self, x):
        return np.sqrt(max(x @ self.covariance @ x, 0.0))

    def cost(self, x):
        return self.bps @ np.abs(x - self.current) / 1e4

    def arguments(self, **more):
        names = [f"row {j}" for j in range(len(self.rows))]
        constraints = Constraints(
            exposures=dict(zip(names, self.rows, strict=True)),
            limits={name: (self.row_lower[j], self.row_upper[j]) for j, name in enumerate(names)},
            net=tuple(self.net),
            max_turnover=self.turnover,
            max_gross=self.gross,
            benchmark=None if self.tracking is None else self.benchmark,
            max_tracking_error=self.tracking,
            **more,
        )
        bounds = {"lower": self.lower, "upper": self.upper, "constraints": constraints}
        return bounds | {"costs": Costs(self.bps), "current": self.current}

    def violation(self, x):
        values = self.rows @ x
        misses = [
            self.net[0] - x.sum(),
            x.sum() - self.net[1],
            *(self.lower - x),
            *(x - self.upper),
        ]
        misses += [*(self.row_lower - values), *(values - self.row_upper)]
        if self.turnover is not None:
            misses.append(np.abs(x - self.current).sum() - self.turnover)
        if self.gross is not None:
            misses.append(np.abs(x).sum() - self.gross)
        if self.tracking is not None:
            misses.append(self.volatility(x - self.benchmark) / self.tracking - 1)
        return max(misses)

    def clarabel(self, q=0.0, aversion=1.0, floor=None, volatility=None, hessian=None):
        """Minimise ½ aversion xᵀΣx - qᵀx + costs. None if infeasible; NaN if Clarabel gives up.

        `hessian` takes the place of Σ there. The variables are x, the amounts traded and the
        absolute weights.
        """
        n, eye, zero = self.n, np.eye(self.n), np.zeros((self.n, self.n))

        def on_x(matrix):
            return np.pad(np.atleast_2d(matrix), ((0, 0), (0, 2 * n)))

        blocks = [
            (on_x(eye), self.upper),
            (on_x(-eye), -self.lower),
            (on_x(self.rows), self.row_upper),
            (on_x(-self.rows), -self.row_lower),
            (np.block([[eye, -eye, zero], [-eye, -eye, zero]]), np.r_[self.current, -self.current]),
            (np.block([[eye, zero, -eye], [-eye, zero, -eye]]), np.zeros(2 * n)),
            (np.kron([[0, 1, 0]], np.ones(n)), [1e3 if self.turnover is None else self.turnover]),
            (np.kron([[0, 0, 1]], np.ones(n)), [1e3 if self.gross is None else self.gross]),
            (on_x(-self.mean / self.units), [np.inf if floor is None else -floor / self.units]),
        ]
        fixed = int(self.net[0] == self.net[1])
        if not fixed:
            blocks.append((on_x(np.outer([-1, 1], np.ones(n))), self.net * [-1, 1]))
        A, b = (np.concatenate(part) for part in zip(*blocks, strict=True))
        A, b = [on_x(np.ones(n))[:fixed], A[np.isfinite(b)]], [self.net[:fixed], b[np.isfinite(b)]]
        cones = [clarabel.ZeroConeT(fixed), clarabel.NonnegativeConeT(len(b[1]))]
        values, vectors = np.linalg.eigh(self.covariance)
        root = (vectors * np.sqrt(np.maximum(values, 0.0))).T
        for centre, radius in ((self.benchmark, self.tracking), (np.zeros(n), volatility)):
            if radius is not None:
                A.append(on_x(np.vstack([np.zeros(n), root / radius])))
                b.append(np.r_[1.0, root @ centre / radius])
                cones.append(clarabel.SecondOrderConeT(n + 1))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
        P = np.pad(aversion * (self.covariance if hessian is None else hessian), (0, 2 * n))
        linear = np.r_[-q * np.ones(n), self.bps / 1e4, np.zeros(n)]
        result = clarabel.DefaultSolver(
            sparse.csc_matrix(np.triu(P) / self.units),
            linear / self.units,
            sparse.csc_matrix(np.vstack(A)),
            np.concatenate(b),
            cones,
            settings,
        ).solve()
        status = str(result.status)
        if "PrimalInfeasible" in status:
            return None
        return np.array(result.x[:n]) if "Solved" in status else np.full(n, np.nan)


GOALS = ["variance", "tracking", "aversion", "floor", "volatility", "sharpe"]


def posed(goal, case):
    """The front end, its loss, and Clarabel's answer given ours."""
    mean, cost, volatility = case.mean, case.cost, case.volatility
    if goal == "variance":
        return min_variance, lambda x: volatility(x) ** 2 / 2 + cost(x), lambda _: case.clarabel()
    if goal == "tracking":
        return (
            partial(min_tracking_error, benchmark=case.benchmark),
            lambda x: volatility(x - case.benchmark) ** 2 / 2 + cost(x),
            lambda _: case.clarabel(case.covariance @ case.benchmark),
        )
    if goal == "aversion":
        aversion = 10 ** case.rng.uniform(-2, 2)
        return (
            partial(mean_variance, mean=mean, risk_aversion=aversion),
            lambda x: aversion * volatility(x) ** 2 / 2 + cost(x) - mean @ x,
            lambda _: case.clarabel(mean, aversion),
        )
    if goal == "floor":
        return (
            partial(mean_variance, mean=mean, min_return=mean @ case.inside),
            lambda x: volatility(x) ** 2 / 2 + cost(x),
            lambda _: case.clarabel(floor=mean @ case.inside),
        )
    if goal == "volatility":
        target = volatility(case.inside) * case.rng.choice([1.001, 1.3, 3])
        return (
            partial(mean_variance, mean=mean, target_volatility=target),
            lambda x: cost(x) - mean @ x if volatility(x) < target * (1 + 1e-9) else np.inf,
            lambda _: case.clarabel(mean, 0.0, volatility=target),
        )
    # A portfolio is tangent if and only if it is optimal at the aversion that it implies.
    return (
        partial(max_sharpe, mean=mean),
        lambda x: (cost(x) - mean @ x) / volatility(x),
        lambda x: case.clarabel(mean, (mean @ x - cost(x)) / volatility(x) ** 2),
    )


def compare(goal, case, variants):
    """Whether Clarabel gave a feasible answer to compare with. It may give up on a thin set."""
    solve, loss, oracle = posed(goal, case)
    x, *others = (solve(risk, **case.arguments(), **more).weights for risk, more in variants)
    for other in others:
        assert_allclose(other, x, rtol=0, atol=1e-9)
    assert case.violation(x) < 1e-9
    assert loss(x) < np.inf
    reference = oracle(x)
    if reference is None or not case.violation(reference) < 1e-10:
        return False
    assert loss(x) <= loss(reference) + 1e-8 * max(abs(loss(reference)), 1e-6 * case.units)
    return True
