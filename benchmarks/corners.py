"""Every estimator against every objective."""

import tempfile
import time
from pathlib import Path

from thetafolio.backtest import run
from thetafolio.strategies import Strategy

from ._harness import figure, print_table
from ._panels import WINDOW, stock_panel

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


def estimators(prices, folder):
    prices.pct_change(fill_method=None).mean(axis=1).rename("market").to_csv(folder / "market.csv")
    return {
        "pca": {},
        "adaptive": {},
        "shrinkage": {},
        "sample": {},
        "regression": {"path": folder / "market.csv"},
        "cross_sectional": {},
    }


def seconds_a_rebalance(strategy, prices):
    run(strategy, prices[: WINDOW + 4])  # loads the kernels
    began = time.process_time()
    decisions = len(run(strategy, prices).rebalances)
    return (time.process_time() - began) / decisions


def main(quick):
    name, prices, sectors = stock_panel()
    days = 20 if quick else 120
    prices, rows = prices[-(WINDOW + days) :], []
    print(f"Milliseconds a rebalance, for {days} days of {name} with a cap of 5%:\n")
    with tempfile.TemporaryDirectory() as folder:
        sectors.to_csv(groups := Path(folder, "sectors.csv"))
        models = estimators(prices, Path(folder))
        for objective, keys in OBJECTIVES.items():
            rows.append({"Objective": f"`{objective}`"})
            for estimator, settings in models.items():
                strategy = Strategy(
                    data={"groups": groups, "benchmark_weights": "equal"},
                    estimator={"kind": estimator, **settings},
                    optimizer={"kind": objective, **keys},
                    constraints={"max_weight": 0.05},
                    rebalance={"every": "day"},
                )
                rows[-1][f"`{estimator}`"] = figure(1e3 * seconds_a_rebalance(strategy, prices))
    print_table(rows)
