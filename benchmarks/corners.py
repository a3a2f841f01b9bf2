"""Every estimator against every objective."""

import tempfile
from pathlib import Path

from thetafolio.backtest import run
from thetafolio.strategies import Strategy

from ._harness import best_time, figure, print_table, require_within
from ._panels import WINDOW, stock_panel, write_groups

OBJECTIVES = {
    "min_variance": {},
    "mean_variance": {"risk_aversion": 10},
    "max_sharpe": {},
    "min_tracking_error": {},
    "max_diversification": {},
    "risk_parity": {},
    "inverse_volatility": {},
    "hierarchical_risk_parity": {},
    "equal_weight": {},
    "min_risk": {"measure": "cvar"},
    "max_ratio": {"measure": "cvar"},
}
ESTIMATORS = ("pca", "adaptive", "shrinkage", "sample", "regression", "cross_sectional")


def seconds_a_rebalance(strategy, prices):
    """The better of two runs, since the first may have to compile."""
    seconds, result = best_time(lambda: run(strategy, prices), repeats=2)
    residual = result.rebalances["kkt_residual"].max()
    require_within(residual, 1e-7, "The largest KKT residual")
    return seconds / len(result.rebalances)


def main(quick):
    name, prices, sectors = stock_panel()
    days = 20 if quick else 250
    prices, rows = prices[-(WINDOW + days) :], []
    print(f"Milliseconds a rebalance, for {days} days of {name} with a cap of 5%:\n")
    with tempfile.TemporaryDirectory() as folder:
        groups = write_groups(Path(folder, "sectors.csv"), sectors)
        for objective, keys in OBJECTIVES.items():
            rows.append({"Objective": f"`{objective}`"})
            for estimator in ESTIMATORS:
                strategy = Strategy(
                    data={"groups": groups, "benchmark_weights": "equal"},
                    estimator=estimator,
                    optimizer={"kind": objective, **keys},
                    constraints={"max_weight": 0.05},
                    rebalance={"every": "day"},
                )
                rows[-1][f"`{estimator}`"] = figure(1e3 * seconds_a_rebalance(strategy, prices))
    print_table(rows)
