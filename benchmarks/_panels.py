"""The prices that the benchmarks run on, and strategy files for them."""

import json
import os
from pathlib import Path

import pandas as pd

from thetafolio.data import simulate_market

from ._harness import BenchmarkError

WINDOW = 252
FACTORS = 6
PCA = {"kind": "pca", "factors": FACTORS}


def data_folder():
    """The folder of real data, or None."""
    folder = os.environ.get("THETAFOLIO_TEST_DATA")
    return Path(folder) if folder else None


def stock_panel():
    """Return the name, prices and sectors of about 500 stocks over 20 years, real if at hand."""
    if not (folder := data_folder()):
        market = simulate_market(500, 20 * 261)
        return "the simulated market", market.prices, market.sectors
    path = Path(folder, "panels", "sp500_2004_2024.parquet")
    if not path.exists():
        raise BenchmarkError(f"{path} is missing. Correct THETAFOLIO_TEST_DATA, or unset it.")
    sectors = pd.read_csv(path.with_name(f"{path.stem}_sectors.csv"), index_col="ticker")
    return path.stem, pd.read_parquet(path), sectors["sector"]


def write_groups(path, sectors):
    sectors.rename_axis("asset").rename("group").to_csv(path)
    return path


def write_strategy(path, prices, **tables):
    """Write a strategy file with `prices` beside it as Parquet, and return its path.

    It is daily long-only minimum variance on PCA, except where `tables` replace its TOML tables.
    """
    prices_path = path.with_suffix(".parquet")
    prices.to_parquet(prices_path)
    defaults = {
        "data": {"path": prices_path.name},
        "window": {"length": WINDOW},
        "estimator": PCA,
        "rebalance": {"every": "day"},
    }
    with path.open("w", encoding="utf-8") as file:
        for name, table in (defaults | tables).items():
            print(f"[{name}]", file=file)
            for key, value in table.items():
                print(f"{json.dumps(key)} = {json.dumps(value)}", file=file)
    return path
