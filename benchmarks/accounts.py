"""What flows, dividends, currencies and whole lots add to the time of a plain run."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from thetafolio.backtest import run
from thetafolio.strategies import Strategy

from ._harness import best_time, duration, print_table, ratio
from ._panels import stock_panel

QUICK_BARS = 1000
PLAIN = {"capital": 1e6, "estimator": "none", "optimizer": "equal_weight", "costs": {"bps": 5}}


def accounts(prices, folder):
    """The dividends and the exchange rate are invented."""
    (0.005 * prices[5::63]).to_parquet(folder / "dividends.parquet")
    moves = np.random.default_rng(0).normal(0, 0.005, len(prices))
    pd.DataFrame({"EURUSD": np.exp(moves.cumsum())}, prices.index).to_csv(folder / "fx.csv")
    flows = {"saving": {"amount": 5000, "every": "month"}}
    paying = {"dividends": folder / "dividends.parquet"}
    abroad = {"currencies": "USD", "fx": folder / "fx.csv"}
    euros, lots = {"currency": "EUR"}, {"whole_lots": True}
    return {
        "Plain": {},
        "Monthly deposits": {"flows": flows},
        "Quarterly dividends": {"data": paying},
        "Another currency": {"data": abroad, "account": euros},
        "Whole lots": {"account": lots},
        "All four": {"flows": flows, "data": paying | abroad, "account": euros | lots},
    }


def main(quick):
    name, prices, _ = stock_panel()
    prices = prices[-QUICK_BARS if quick else 0 :]
    print(f"{name}: {prices.shape[1]} assets, {len(prices):,} bars, equal weights each month.\n")
    with tempfile.TemporaryDirectory() as folder:
        times = {
            title: best_time(lambda tables=tables: run(Strategy(**PLAIN | tables), prices))[0]
            for title, tables in accounts(prices, Path(folder)).items()
        }
    print_table(
        [
            {"Account": title, "Time": duration(time), "Against plain": ratio(time, times["Plain"])}
            for title, time in times.items()
        ]
    )
