"""Small accounts that need no risk model."""

import pandas as pd

from thetafolio.backtest import run
from thetafolio.strategies import Strategy


def strategy(flow=None, weights=None, **tables):
    optimizer = {"kind": "fixed_weights", "weights": weights} if weights else "equal_weight"
    defaults = {
        "capital": 10_000,
        "estimator": "none",
        "optimizer": optimizer,
        "rebalance": {"every": "never", "lag": 0},
        "flows": {"mine": flow} if flow else {},
    }
    return Strategy(**defaults | tables)


def backtest(prices, flow=None, weights=None, *, out=None, resume=False, **tables):
    return run(strategy(flow, weights, **tables), prices, out=out, resume=resume, report=False)


def flat(dates, **moves):
    """Prices of 100, which from the eighth row on are multiplied by `moves`."""
    prices = pd.DataFrame(100.0, dates, ["A", "B", "C"])
    prices.iloc[7:] *= [moves.get(asset, 1.0) for asset in prices]
    return prices


def flows_of(result):
    flows = result.table("returns").set_index("date")["flow"]
    return {f"{day:%Y-%m-%d}": amount for day, amount in flows[flows != 0].items()}


def trades_on(result, day):
    return result.trades[result.trades["date"] == day].set_index("asset")["value"].to_dict()


def warnings_of(result):
    return " ".join(result.info["data"]["warnings"])
