"""How time and memory grow, with signals, flows and currencies on."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from thetafolio.backtest import load
from thetafolio.data import simulate_market

from ._harness import duration, figure, print_table, ratio, require_within
from ._process import run_in_process

STRATEGY = """
capital = 1e6

[data]
path = "{name}.parquet"
currencies = {{ "*1" = "EUR", "*2" = "GBP", "*" = "USD" }}
fx = "{name}_fx.parquet"

[account]
currency = "EUR"

[flows.saving]
amount = 1000
every = "month"

[signals.momentum]
kind = "momentum"
skip = 21

[select]
by = "momentum"
top = {top}

[optimizer]
kind = "{optimizer}"

[rebalance]
every = "{every}"

[costs]
bps = 5
"""
WARM_UP = 252


def write(folder, name, n_assets, n_bars, optimizer="min_variance", top=0.2, every="day"):
    """Give the strategy file, and the size of its panel in bytes."""
    prices = simulate_market(n_assets, WARM_UP + n_bars).prices
    prices.to_parquet(folder / f"{name}.parquet")
    moves = np.random.default_rng(0).normal(0, 0.005, (len(prices), 2))
    rates = pd.DataFrame(np.exp(moves.cumsum(axis=0)), prices.index, ["EURUSD", "EURGBP"])
    rates.to_parquet(folder / f"{name}_fx.parquet")
    path = folder / f"{name}.toml"
    path.write_text(STRATEGY.format(name=name, optimizer=optimizer, top=top, every=every))
    return path, prices.to_numpy().nbytes


def main(quick):
    long = 1000 if quick else 5040
    cases = {
        "Daily, the best fifth by momentum": (500, long // 10),
        "Ten times the bars": (500, long),
        "And ten times the assets": (5000, long),
        "The same, but nearly all held equally, monthly": (
            5000,
            long,
            "equal_weight",
            0.99,
            "month",
        ),
    }
    print("The simulated market, in three currencies, with a monthly deposit and PCA:\n")
    rows, before = [], None
    with tempfile.TemporaryDirectory() as folder:
        warm_up, _ = write(Path(folder), "warm_up", 300, 150)
        run_in_process(warm_up)  # or the compiler's memory would count as a run's
        for title, case in cases.items():
            strategy, panel_bytes = write(Path(folder), "case", *case)
            measured = run_in_process(warm_up, strategy)
            seconds, peak = measured["seconds"], measured["peak_bytes"]
            # No peer reaches these sizes, so the answers are held to their own conditions.
            residuals = load(strategy.with_suffix("")).rebalances["kkt_residual"]
            require_within(residuals.max(), 1e-9, "The largest KKT residual")
            rows.append(
                {
                    "Run": title,
                    "Assets": f"{case[0]:,}",
                    "Bars": f"{case[1]:,}",
                    "Time": duration(seconds),
                    "Against the row above": ratio(seconds, before) if before else "",
                    "Peak above imports": f"{figure(peak / 1e6)} MB",
                    "Against the panel": ratio(peak, panel_bytes) if case[0] > 500 else "",
                }
            )
            before = seconds
    print_table(rows)
