"""Tracking an index with a limited number of stocks, against the first release."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.covariance import ledoit_wolf

from thetafolio.backtest import load

from ._harness import BenchmarkError, duration, print_table, ratio, require_within
from ._panels import WINDOW, stock_panel, write_groups, write_strategy
from ._process import run_in_process
from ._release import COMMIT, unpacked_release

HOLDINGS, DECISIONS, BARS_APART = 100, 48, 21


def write_tracker(path, prices, index, sectors, limits):
    index.rename_axis("asset").rename("weight").to_csv(weights := path.with_suffix(".index.csv"))
    groups = write_groups(path.with_suffix(".groups.csv"), sectors)
    data = {"benchmark_weights": weights.name} | ({"groups": groups.name} if limits else {})
    return write_strategy(
        path,
        prices,
        data={"path": path.with_suffix(".parquet").name} | data,
        estimator={"kind": "shrinkage"},
        optimizer={"kind": "min_tracking_error"},
        rebalance={"every": BARS_APART, "lag": 0},
        **{"constraints": {"max_holdings": HOLDINGS}} | limits,
    )


def timed(strategy, **environment):
    """Seconds for each rebalance, and the weights. The first of two runs loads the kernels."""
    seconds = run_in_process(strategy, strategy, **environment)["seconds"]
    result = load(strategy.with_suffix(""))
    weights, failed = result.weights, result.rebalances["status"] != "ok"
    shutil.rmtree(strategy.with_suffix(""))
    if failed.any() or (weights != 0).sum(axis=1).max() > HOLDINGS:
        raise BenchmarkError(f"{strategy.stem}: a rebalance failed, or holds too many stocks.")
    require_within((weights.sum(axis=1) - 1).abs().max(), 1e-9, "The miss of the net")
    return seconds / len(weights), weights


def tracking_errors(prices, index, *sides):
    """A year's, for each date and side, under scikit-learn's estimate of the same covariance."""
    returns, errors = prices.pct_change(), []
    for date in sides[0].index:
        covariance, _ = ledoit_wolf(returns.loc[:date].iloc[-WINDOW:])
        active = [side.loc[date].reindex(index.index, fill_value=0.0) - index for side in sides]
        errors.append([np.sqrt(252 * x @ covariance @ x) for x in active])
    return np.array(errors).T


def compare(name, strategy, prices, index, release):
    seconds, weights = timed(strategy)
    old_seconds, old_weights = timed(strategy, PYTHONPATH=release)
    ours, old = tracking_errors(prices, index, weights, old_weights)
    require_within(max(ours.mean() / old.mean() - 1, 0), 1e-9, "The rise in tracking error")
    return {
        "Index": name,
        "Release": duration(old_seconds),
        "Now": f"{duration(seconds)} ({ratio(old_seconds, seconds)})",
        "Its tracking error": f"{old.mean():.3%}",
        "Ours": f"{ours.mean():.3%}",
        "Ours over its, on the worst date": f"{(ours / old).max():.3f}",
    }


def main(quick):
    name, prices, sectors = stock_panel()
    decisions = 4 if quick else DECISIONS
    prices = prices.iloc[-(WINDOW + 2 + BARS_APART * (decisions - 1)) :].dropna(axis=1)
    prices = prices.loc[:, (prices.diff() == 0).mean() < 0.05]
    sectors, equal = sectors[prices.columns], pd.Series(1 / prices.shape[1], prices.columns)
    # As in a real index, the largest stock has about 6%, and the median one under 0.1%.
    sizes = equal / (2 + np.random.default_rng(0).permutation(len(equal)))
    sizes /= sizes.sum()
    shares = sizes.groupby(sectors).sum()
    neutral = {f'constraints.groups."{s}"': {"min": w, "max": w} for s, w in shares.items()}
    cases = {
        "Equal weights": (equal, {}),
        "Uneven weights": (sizes, {}),
        "The same, with its sectors": (sizes, neutral),
    }
    with unpacked_release() as release, tempfile.TemporaryDirectory() as folder:
        if release is None:
            print(f"Left out: it needs git, and a clone that has the commit {COMMIT}.\n")
            return
        print(
            f"{HOLDINGS} of {prices.shape[1]} stocks of {name}, on `shrinkage`; time for each of "
            f"{decisions} monthly rebalances, with reading, estimating and writing. The tracking "
            "error is the mean forecast.\n"
        )
        rows = []
        for case, (index, limits) in list(cases.items())[: 1 if quick else None]:
            strategy = write_tracker(Path(folder, "tracker.toml"), prices, index, sectors, limits)
            rows.append(compare(case, strategy, prices, index, release))
    print_table(rows)
