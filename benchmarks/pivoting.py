"""Pivoting: frontiers, warm starts, the paper's experiment and Maros-Meszaros."""

from functools import partial

import cvxcla
import numpy as np

from tests.support import published
from thetafolio.backtest import run
from thetafolio.optimizers import (
    FactorModel,
    OptimizerError,
    efficient_frontier,
    mean_variance,
    solve_qp,
)
from thetafolio.strategies import Strategy

from ._harness import best_time, duration, figure, print_table, ratio, require_within
from ._panels import WINDOW, data_folder, stock_panel
from .solve import random_model

PAPER_PIVOTS = {None: (80, 314), 0.1: (95, 347)}


def critical_line(covariance, mean):
    ones = np.ones(len(mean))
    bounds = {"lower_bounds": 0 * ones, "upper_bounds": ones}
    return cvxcla.CLA(mean=mean, covariance=covariance, a=ones[None], b=ones[:1], **bounds)


def time_frontier(name, risk, forms, mean):
    efficient_frontier(risk, mean)  # compiling would use up the budget
    seconds, frontier = best_time(partial(efficient_frontier, risk, mean), repeats=30, budget=1)
    listing, _ = best_time(lambda: list(frontier.corners))
    runs = [best_time(partial(critical_line, form, mean), repeats=10, budget=1) for form in forms]
    peer_seconds, peer = min(runs, key=lambda timed: timed[0])
    corners = [point.weights for point in peer.turning_points]
    gap = max(np.abs(frontier.at(mean @ weights).weights - weights).max() for weights in corners)
    require_within(gap, 1e-8, f"On {name}, the gap between our weights and cvxcla's")
    return {
        "Problem": name,
        "Corners": len(frontier.corners),
        "thetafolio": duration(seconds),
        "cvxcla's corners": len(corners),
        "cvxcla": f"{duration(peer_seconds)} ({ratio(peer_seconds, seconds)})",
        "With every corner listed": ratio(peer_seconds, seconds + listing),
        "Gap": f"{gap:.0e}",
    }


def frontiers(folder, quick):
    rows = []
    if folder:
        covariance, mean = published.orlib_portfolio(folder, 4)
        forms = [covariance, cvxcla.IncrementalDenseCovariance(covariance)]
        rows.append(time_frontier("port4", covariance, forms, mean))
    n = 200 if quick else 1000
    mean = np.random.default_rng(0).normal(0.05, 0.02, n)
    for name, market in (("market", 0.0), ("market-neutral", 0.55)):
        B, delta = random_model(n, 0)
        B[:, 0] -= market
        form = cvxcla.FactorCovariance(d=delta, u=B, delta=np.ones(B.shape[1]))
        rows.append(time_frontier(f"{n:,} assets, {name}", FactorModel(B, delta), [form], mean))
    print(
        "Long-only frontiers. We trace every attainable return, and cvxcla, in its quickest form, "
        "only those above the minimum variance. Listing builds and checks a Solution for each of "
        "our corners. The gap is the largest difference in a weight at cvxcla's corners.\n"
    )
    print_table(rows)


def warm_starts(quick):
    name, prices, _ = stock_panel()
    days = 30 if quick else 250
    returns = prices.pct_change(fill_method=None).iloc[-(WINDOW + days) :].dropna(axis=1)
    rows = []
    for estimator in ("sample", "pca"):
        warm, cold = (
            run(
                Strategy(
                    data={"kind": "returns"},
                    estimator=estimator,
                    optimizer={"kind": "min_variance", "solver": "pivoting", "warm_start": start},
                    rebalance={"every": "day"},
                ),
                returns,
            )
            for start in (True, False)
        )
        gap = np.abs(warm.returns - cold.returns).max()
        require_within(gap, 1e-12, "The gap between warm and cold daily returns")
        pivots = [result.rebalances["iterations"].mean() for result in (warm, cold)]
        rows.append(
            {
                "Estimator": estimator,
                "Warm": figure(pivots[0]),
                "Cold": figure(pivots[1]),
                "Share": f"{pivots[0] / pivots[1]:.1%}",
                "Gap in returns": f"{gap:.0e}",
            }
        )
    print(
        f"Pivots a day, minimum variance over {days} days of {name}, {returns.shape[1]} assets:\n"
    )
    print_table(rows)


def papers_experiment(folder):
    returns = published.indtrack_returns(folder)
    covariance, mean, rows = np.cov(returns.T), returns.mean(axis=0), []
    for cap, (one, twenty) in PAPER_PIVOTS.items():
        frontier = efficient_frontier(covariance, mean, upper=cap)
        solve = partial(mean_variance, covariance, mean, upper=cap)
        cold, chain = [], [None]
        for target in np.linspace(*frontier.return_range, 20):
            cold.append(solve(target_return=target))
            chain.append(solve(target_return=target, warm_start=chain[-1]))
            require_within(chain[-1].variance / frontier.at(target).variance - 1, 1e-8, "The gap")
        counts = [solution.iterations for solution in cold]
        solutions = [*cold, *chain[1:], *frontier.corners]
        inside = max(((s.weights > 0) & (s.weights < (cap or 1))).sum() for s in solutions)
        rows.append(
            {
                "Cap": cap or "none",
                "One: median (range)": f"{np.median(counts):.0f} ({min(counts)} to {max(counts)})",
                "Paper, one": one,
                "Twenty, warm": sum(solution.iterations for solution in chain[1:]),
                "Paper, twenty": twenty,
                "Corners": len(frontier.corners),
                "Most inside bounds": require_within(inside, len(returns) + 2, "The count inside"),
            }
        )
    print(
        "Pivots for 20 evenly spaced returns, on 1,072 stocks and 69 weekly returns of indtrack7. "
        "The paper's counts are for stocks of its own.\n"
    )
    print_table(rows)


def maros_meszaros(folder, quick):
    optima, rows = published.maros_meszaros_optima(folder), []
    for name, known in optima.query("n < 100" if quick else "n > 0").iterrows():
        problem, constant = published.maros_meszaros(folder, name)
        rows.append({"Problem": name, "Variables": known.n})
        try:
            seconds, result = best_time(partial(solve_qp, **problem), budget=0.3)
        except OptimizerError as error:
            rows[-1]["Refused"] = type(error).__name__
            continue
        miss = abs(result.objective + constant - known.optimum) / max(1, abs(known.optimum))
        require_within(miss, 1e-6, f"The distance from the published optimum of {name}")
        rows[-1] |= {"Pivots": result.pivots, "Time": duration(seconds), "Miss": f"{miss:.0e}"}
    solved = sum("Pivots" in row for row in rows)
    print(f"Maros-Meszaros: {solved} of {len(rows)} reach the published optimum.\n")
    print_table(rows)


def main(quick):
    folder = data_folder()
    frontiers(folder, quick)
    warm_starts(quick)
    if folder:
        papers_experiment(folder)
        maros_meszaros(folder, quick)
    else:
        print("The published problems are left out: THETAFOLIO_TEST_DATA is not set.\n")
