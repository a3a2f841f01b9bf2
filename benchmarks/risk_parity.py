"""Risk parity: how often each method finds the global solution, and the time on real stocks."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from ffn.core import _erc_weights_ccd
from scipy.optimize import minimize
from skfolio import RiskMeasure
from skfolio.optimization import RiskBudgeting

from thetafolio.backtest import run
from thetafolio.estimators import PCAFactorModel, ShrinkageFactorModel
from thetafolio.optimizers import FactorModel, risk_parity

from ._harness import best_time, duration, print_table, ratio, require_within
from ._panels import FACTORS, WINDOW, stock_panel, write_strategy
from ._peer_backtests import ArpackPrior, fitted_prior, unit_scale
from .solve import random_model

# The paper's sizes, and how many matrices are drawn for each.
DRAWS = dict.fromkeys((5, 10, 20, 50), 50) | {100: 20, 200: 10, 300: 10}
DRAWS |= dict.fromkeys((500, 750, 1000, 1250), 4)
SLSQP_LIMIT = 100
CAP = 1.5  # times the equal weight


def parity_error(x, risk):
    """The largest relative distance of a risk contribution from their mean."""
    B, delta = risk.loadings, risk.specific_variance
    contributions = x * (B @ (x @ B) + delta * x)
    return np.abs(contributions / contributions.mean() - 1).max()


def draw(n, seed):
    rng = np.random.default_rng([n, seed])
    return FactorModel(rng.normal(0.1, 0.3, (n, 10)), rng.uniform(0.5, 1.5, n))


def slsqp(risk, start):
    covariance, n = risk.to_dense(), len(risk)
    unit = (covariance.mean() / n) ** 2 * n

    def objective(x):
        marginal = covariance @ x
        errors = x * marginal - x @ marginal / n
        return errors @ errors / unit, 2 * (errors * marginal + covariance @ (errors * x)) / unit

    return minimize(
        objective,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * n,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-12, "maxiter": 2000},
    ).x


def ours(risk, start):
    return risk_parity(risk, warm_start=start).weights


def decomposition(risk, start, line_search):
    return risk_parity(risk, method="decomposition", line_search=line_search, start=start).weights


METHODS = {
    "Default": ours,
    "Armijo": partial(decomposition, line_search="armijo"),
    "Exact": partial(decomposition, line_search="exact"),
    "SLSQP": slsqp,
}


def experiment_row(n, draws, start):
    row = {"Assets": f"{n:,}", "Matrices": draws}
    risks = [draw(n, seed) for seed in range(draws)]
    for name, method in METHODS.items():
        if method is slsqp and n > SLSQP_LIMIT:
            continue
        runs = [best_time(partial(method, risk, start), repeats=1) for risk in risks]
        errors = np.array([parity_error(x, risk) for (_, x), risk in zip(runs, risks, strict=True)])
        row[name] = f"{np.mean(errors < 1e-3):.0%}, {duration(np.median([t for t, _ in runs]))}"
        if name == "Default":
            require_within(errors.max(), 1e-9, f"At n = {n}, our distance from parity")
    return row


def experiment(quick):
    sizes = {5: 10, 20: 10, 100: 2} if quick else DRAWS
    print(
        "The experiment of Cassioli et al.: the share of runs that reach the convex optimum (every "
        "risk contribution within 0.1% of their mean), and the median time. Each matrix is "
        "BBᵀ + Δ, with 10 factors, loadings from N(0.1, 0.3²) and Δ from U(0.5, 1.5), so over a "
        "third of the correlations are negative. Armijo and Exact are the decomposition with each "
        "line search. The default method takes the start as its warm start.\n"
    )
    print("From equal weights:\n")
    print_table([experiment_row(n, draws, np.full(n, 1 / n)) for n, draws in sizes.items()])
    print("From (1, 0, ..., 0):\n")
    print_table([experiment_row(n, draws, np.eye(1, n)[0]) for n, draws in sizes.items()])


def ffn_descent(covariance):
    """The solver inside calc_erc_weights, from that function's start and at its tolerance."""
    start, n = covariance.diagonal() ** -0.5, len(covariance)
    return _erc_weights_ccd(start / start.sum(), covariance, np.full(n, 1 / n), 100, 1e-8)


def skfolio_solver(returns):
    """RiskBudgeting on the same model, in factor form, estimated before the clock starts."""
    window = returns.to_numpy() * unit_scale(returns)
    prior = fitted_prior(ArpackPrior().fit(window).return_distribution_)
    options = {"prior_estimator": prior, "solver_params": {"direct_solve_method": "qdldl"}}
    model = RiskBudgeting(RiskMeasure.STANDARD_DEVIATION, **options)
    return lambda risk: model.fit(window).weights_


def against_peers(returns):
    pca, shrinkage = PCAFactorModel(FACTORS).fit(returns), ShrinkageFactorModel().fit(returns)
    risk = FactorModel(np.array(pca.loadings_), np.array(pca.specific_variance_))
    shrunk = FactorModel(np.array(shrinkage.loadings_), np.array(shrinkage.specific_variance_))
    rows = []
    for name, model, peer_name, peer, form in (
        ("Ledoit-Wolf, dense", shrunk, "ffn", ffn_descent, shrunk.to_dense()),
        (f"{FACTORS} factors, dense", risk, "ffn", ffn_descent, risk.to_dense()),
        (f"{FACTORS} factors", risk, "skfolio", skfolio_solver(returns), risk),
    ):
        our_seconds, solution = best_time(partial(risk_parity, form), repeats=100, budget=1)
        seconds, weights = best_time(partial(peer, form), repeats=20, budget=2)
        require_within(
            np.abs(weights / solution.weights - 1).max(), 1e-2, f"The gap to {peer_name}"
        )
        error = require_within(parity_error(solution.weights, model), 1e-9, "Our parity error")
        rows.append(
            {
                "Covariance": name,
                "thetafolio": duration(our_seconds),
                "Peer": f"{peer_name}: {duration(seconds)}",
                "Ratio": ratio(seconds, our_seconds),
                "Our error": f"{error:.0e}",
                "Peer's error": f"{parity_error(weights, model):.0e}",
            }
        )
    print_table(rows)
    return {f"{FACTORS} factors": risk, "Ledoit-Wolf, as factors": shrunk}


def with_and_without_a_cap(models):
    rows = []
    for name, risk in models.items():
        cap = CAP / len(risk)
        free_seconds, free = best_time(partial(risk_parity, risk), repeats=20, budget=1)
        seconds, capped = best_time(partial(risk_parity, risk, upper=cap), repeats=20, budget=1)
        require_within(parity_error(free.weights, risk), 1e-9, "Our parity error")
        rows.append(
            {
                "Covariance": name,
                "Assets": f"{len(risk):,}",
                "No cap": duration(free_seconds),
                "Capped": duration(seconds),
                "At the cap": f"{(capped.weights == cap).sum():,}",
            }
        )
    print(f"Cold solves, and the same with weights capped at {CAP} / n:\n")
    print_table(rows)


def backtests(prices):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, constraints in {"No cap": {}, "Cap of 0.4%": {"max_weight": 0.004}}.items():
            tables = {"optimizer": {"kind": "risk_parity"}, "constraints": constraints}
            path = write_strategy(Path(folder, "strategy.toml"), prices, **tables)
            work = partial(run, path, out=Path(folder, str(len(rows))), report=False)
            seconds, result = best_time(work, repeats=1)
            solvers = result.table("rebalances")["solver"]
            rows.append(
                {
                    "Constraint": name,
                    "Rebalances": f"{len(solvers):,}",
                    "At parity": f"{(solvers == 'newton').mean():.0%}",
                    "Whole run": duration(seconds),
                    "Each rebalance": duration(seconds / len(solvers)),
                }
            )
    print("Daily backtests, from the file to Parquet:\n")
    print_table(rows)


def main(quick):
    for method in METHODS.values():
        method(draw(20, 0), np.full(20, 0.05))
    experiment(quick)
    name, prices, _ = stock_panel()
    returns = prices.iloc[-WINDOW - 1 :].dropna(axis=1).pct_change().iloc[1:]
    print(
        f"One cold solve on the last window of {name}, {returns.shape[1]} stocks. The error is the "
        "largest relative distance of a risk contribution from parity.\n"
    )
    models = against_peers(returns)
    models["Simulated"] = FactorModel(*random_model(10_000 if quick else 100_000, 0))
    with_and_without_a_cap(models)
    backtests(prices.iloc[-WINDOW - 100 :] if quick else prices)
