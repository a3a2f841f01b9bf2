"""Reading prices into returns, beside pandas reading the same file into a table."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from thetafolio.data import read_panel

from ._harness import best_time, duration, figure, print_table, ratio, require_within

# Days by assets. The first of each layout makes a file of about 100 MB.
WIDE = ((5_000, 2_400), (15_000, 2_400), (25_000, 4_800))
LONG = ((5_000, 800),)
IN_MEMORY = (5_000, 5_000)


def random_prices(days, assets):
    steps = np.random.default_rng([days, assets]).normal(0, 0.003, (days, assets))
    values = (90 * np.exp(steps.cumsum(axis=0))).round(4)
    dates = pd.bdate_range("1925-01-01", periods=days, name="date")
    return pd.DataFrame(values, dates, [f"S{i:04}" for i in range(assets)], copy=False)


def write_csv(path, layout, days, assets):
    """Return the last day's returns, to check the readers against."""
    prices = random_prices(days, assets)
    frame = (
        prices
        if layout == "wide"
        else prices.melt(None, None, "ticker", "close", ignore_index=False)
    )
    table = pa.Table.from_pandas(frame, preserve_index=False)
    table = table.add_column(0, "date", pa.array(frame.index).cast(pa.date32()))
    csv.write_csv(table, path, csv.WriteOptions(batch_size=10_000, quoting_style="none"))
    return (prices.iloc[-1] / prices.iloc[-2] - 1).to_numpy()


def pandas_long_returns(path):
    table = pd.read_csv(path).pivot(index="date", columns="ticker", values="close")
    return table.set_axis(pd.to_datetime(table.index)).pct_change().shape


def measure_csv(path, layout, days, assets):
    expected = write_csv(path, layout, days, assets)
    ours, last = best_time(lambda: read_panel(path).returns[-1].copy(), budget=5)
    gap = require_within(np.abs(last - expected).max(), 1e-14, "The error of the last returns")
    theirs, _ = best_time(lambda: pd.read_csv(path).shape, budget=5)
    megabytes = path.stat().st_size / 1e6
    row = {
        "Layout": layout,
        "Days × assets": f"{days:,} × {assets:,}",
        "MB": figure(megabytes),
        "thetafolio": duration(ours),
        "For each 100 MB": duration(100 * ours / megabytes),
        "pandas.read_csv": duration(theirs),
        "Ours / pandas": ratio(ours, theirs),
        "Error": f"{gap:.0e}",
    }
    if layout == "long":
        pivoted, _ = best_time(partial(pandas_long_returns, path), budget=5)
        row["pandas, with pivot"] = f"{duration(pivoted)} (ours: {ratio(ours, pivoted)})"
    return row


def measure_memory(name, source, peer):
    ours, _ = best_time(lambda: read_panel(source).returns.shape)
    theirs, _ = best_time(lambda: peer().pct_change().shape)
    # tracemalloc sees numpy's arrays, and Arrow keeps its own account.
    default_pool = pa.default_memory_pool()
    pa.set_memory_pool(pool := pa.proxy_memory_pool(default_pool))
    tracemalloc.start()
    size = read_panel(source).returns.nbytes
    peak = tracemalloc.get_traced_memory()[1] + pool.max_memory()
    tracemalloc.stop()
    pa.set_memory_pool(default_pool)
    return {
        "Source": name,
        "thetafolio": duration(ours),
        "pandas, with pct_change": duration(theirs),
        "Ours / pandas": ratio(ours, theirs),
        "Peak memory / panel": ratio(peak, size),
    }


def main(quick):
    shrink = 10 if quick else 1
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "prices.csv")
        print("A clean CSV. We also check it and form the returns; pandas only parses it.\n")
        print_table(
            [
                measure_csv(path, layout, days // shrink, assets)
                for layout, sizes in (("wide", WIDE), ("long", LONG))
                for days, assets in sizes
            ]
        )
        prices, path = random_prices(IN_MEMORY[0] // shrink, IN_MEMORY[1]), path.with_suffix(".pq")
        prices.to_parquet(path)
        print(f"Returns from {len(prices):,} × {prices.shape[1]:,} prices:\n")
        print_table(
            [
                measure_memory("DataFrame", prices, lambda: prices),
                measure_memory("Parquet", path, partial(pd.read_parquet, path)),
            ]
        )
