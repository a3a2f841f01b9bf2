"""Prices on untidy calendars, and strategies that need no history."""

import numpy as np
import pandas as pd

from thetafolio.backtest import run
from thetafolio.backtest._analysis.cautions import all_cautions
from thetafolio.strategies import Strategy


def walk(dates, assets="AB", seed=0, volatility=0.01):
    steps = np.random.default_rng(seed).normal(0, volatility, (len(dates), len(assets)))
    return pd.DataFrame(
        100 * np.cumprod(1 + steps, 0), pd.DatetimeIndex(dates, name="date"), list(assets)
    )


def backtest(prices, optimizer="equal_weight", length=20, **tables):
    return run(Strategy(**{"optimizer": optimizer, "window": {"length": length}, **tables}), prices)


def holdings(result, prices):
    """The weights at each close, rebuilt from the trades."""
    flows = result.trades.pivot_table("value", "date", "asset", "sum").reindex(result.nav.index)
    closes = prices.ffill().loc[result.nav.index, flows.columns]
    return ((flows / closes).fillna(0).cumsum() * closes).div(result.nav, axis=0)


def cautions(result):
    return " ".join(text for _, text in all_cautions(result, result.metrics))


def saved(table, path):
    table.rename_axis("date").to_csv(path)
    return path
