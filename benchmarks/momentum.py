"""Monthly top-50 momentum, from prices in memory to a result."""

import bt
import numpy as np
import pandas as pd
import vectorbt as vbt

from thetafolio.backtest import run
from thetafolio.strategies import Strategy

from ._harness import best_time, duration, print_table, ratio, require_within
from ._panels import stock_panel

TOP, LENGTH, SKIP = 50, 252, 21
QUICK_BARS = 1000
TOLERANCE = 1e-10


def ours(prices):
    strategy = Strategy(
        signals={"momentum": {"kind": "momentum", "length": LENGTH, "skip": SKIP}},
        select={"by": "momentum", "top": TOP},
        estimator="none",
        optimizer="equal_weight",
        rebalance={"lag": 0},
    )
    return run(strategy, prices).nav


def ready_weights(prices):
    """On the first full bar and at each month's end."""
    scores = (prices.shift(SKIP) / prices.shift(LENGTH))[LENGTH:]
    is_due = np.append(np.diff(scores.index.month) != 0, False)
    is_due[0] = True
    return (scores[is_due].rank(axis=1, ascending=False, method="first") <= TOP) / TOP


def with_vectorbt(prices, weights):
    """`weights` has a row for every bar, which is empty where nothing is traded."""
    portfolio = vbt.Portfolio.from_orders(
        prices,
        weights,
        size_type="targetpercent",
        cash_sharing=True,
        group_by=True,
        call_seq="auto",
        init_cash=1e6,
    )
    return portfolio.value() / 1e6


def with_bt(prices, weights):
    strategy = bt.Strategy("momentum", [bt.algos.WeighTarget(weights), bt.algos.Rebalance()])
    backtest = bt.Backtest(strategy, prices, integer_positions=False, progress_bar=False)
    backtest.run()
    return backtest.strategy.values / 1e6


def main(quick):
    name, prices, _ = stock_panel()
    # The peers cannot hold an asset through a gap, so its last price stands for all three.
    prices = prices[-QUICK_BARS if quick else 0 :].ffill().dropna(axis=1, how="all")
    weights = ready_weights(prices)
    every_bar = weights.reindex(prices.index)
    print(
        f"{name}: {prices.shape[1]} assets, {len(prices):,} bars, {len(weights)} rebalances. Our "
        "time includes checking the prices, the signal, the ranking, the metrics and the result's "
        "files in memory. The peers are given ready weights, and give only the value.\n"
    )
    ours(prices[: 2 * LENGTH])
    with_vectorbt(prices[: 2 * LENGTH], every_bar[: 2 * LENGTH])
    seconds, value = best_time(lambda: ours(prices), repeats=7)
    rows = [{"Engine": "thetafolio", "Time": duration(seconds)}]
    peers = {
        "vectorbt": lambda: with_vectorbt(prices, every_bar),
        "bt": lambda: with_bt(prices, weights),
    }
    for peer, work in peers.items():
        their_seconds, theirs = best_time(work, repeats=7, budget=15)
        gap = (pd.Series(theirs).loc[value.index] / value - 1).abs().max()
        require_within(gap, TOLERANCE, f"The relative gap in value to {peer}")
        rows.append(
            {
                "Engine": peer,
                "Time": duration(their_seconds),
                "Against ours": ratio(their_seconds, seconds),
                "Gap in value": f"{gap:.0e}",
            }
        )
    print_table(rows)
