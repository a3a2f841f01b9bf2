"""Everyday strategies on a small market with side files, and a plain loop that holds weights."""

import json

import numpy as np
import pandas as pd

from support.markets import random_prices
from thetafolio.strategies import Strategy

MOMENTUM = {"kind": "momentum", "length": 30, "skip": 5}
TREND = {"kind": "trend", "length": 20}
AT_ONCE = {"lag": 0}


def no_risk(**tables):
    return Strategy(**{"estimator": "none", "optimizer": "equal_weight", **tables})


def month_ends(dates):
    return dates[:-1][dates.month[:-1] != dates.month[1:]]


def decisions(dates, first):
    return month_ends(dates[first:]).union(dates[[first]])


def value_of(prices, targets):
    """Shares are bought at the close of each date of `targets`, and the rest is cash."""
    shares, cash, values = pd.Series(0.0, prices.columns), 1.0, {}
    for date, price in prices.loc[targets.index[0] :].iterrows():
        values[date] = cash + (shares * price).sum()
        if date in targets.index:
            wanted = targets.loc[date].reindex(prices.columns).fillna(0) * values[date]
            shares, cash = wanted / price, values[date] - wanted.sum()
    return pd.Series(values)


def assert_targets(result, expected, tolerance=1e-12):
    assert result.weights.index.tolist() == expected.index.tolist()
    found = result.weights.reindex(columns=expected.columns, fill_value=0.0)
    np.testing.assert_allclose(found, expected.fillna(0), rtol=0, atol=tolerance)


def write_side_files(folder, prices, seed=0):
    """Dated scores, sectors, benchmark weights and target weights."""
    rng, assets = np.random.default_rng(seed), prices.columns
    dates = prices.index[::17]

    def table(values):
        return pd.DataFrame(values, dates, assets).rename_axis(columns="asset")

    files = {
        "scores": table(rng.normal(size=(len(dates), len(assets)))),
        "benchmark": table(rng.dirichlet(np.full(len(assets), 5.0), len(dates))),
        "targets": table(rng.normal(0.06, 0.12, (len(dates), len(assets))).round(3)),
    }
    for name, frame in files.items():
        frame.to_csv(folder / f"{name}.csv")
    files["sectors"] = pd.Series([f"S{i % 3}" for i in range(len(assets))], assets, name="sector")
    files["sectors"].rename_axis("asset").to_csv(folder / "sectors.csv")
    return files


def everyday(folder):
    """The tables of one strategy for each option, by name."""
    signals = {"momentum": MOMENTUM, "trend": TREND}
    value = {"value": {"kind": "file", "path": folder / "scores.csv"}}
    sides = {"groups": folder / "sectors.csv", "benchmark_weights": folder / "benchmark.csv"}
    none, risk = {"estimator": "none", "optimizer": "equal_weight"}, {"window": {"length": 40}}
    fixed = {"kind": "fixed_weights", "weights": {"A4": 0.6, "A5": 0.4}}
    best = {"signals": {"momentum": MOMENTUM}, "select": {"by": "momentum", "top": 4}}
    return {
        "sixty_forty": none | {"optimizer": fixed},
        "held": none | {"optimizer": fixed, "rebalance": {"every": "never"}},
        "top": none | best,
        "keep": none | best | {"select": {"by": "momentum", "top": 3, "keep": 6}},
        "trend": none
        | {
            "signals": {"trend": TREND},
            "select": {"hold_while": {"trend": {"min": 0}}, "otherwise": "A7"},
            "constraints": {"max_turnover": 0.5},
        },
        "combined": none
        | {
            "data": sides,
            "signals": signals
            | value
            | {
                "calm": {"kind": "volatility", "length": 25, "reverse": True, "within": "group"},
                "all": {"kind": "combined", "weights": {"momentum": 1, "value": 1, "calm": 2}},
            },
            "select": {"by": "all", "top": 0.3, "require": {"trend": {"min": -0.05}}},
        },
        "long_short": none | {"signals": value, "select": {"by": "value", "top": 3, "bottom": 3}},
        "neutral": risk
        | {
            "signals": value | {"beta": {"kind": "beta", "length": 40}},
            "select": {"by": "value", "top": 0.4, "bottom": 0.4},
            "constraints": {"exposures": {"beta": {"min": -0.05, "max": 0.05}}},
            "risk": {"target_volatility": 0.05},
        },
        "given": {
            "optimizer": {
                "kind": "given_weights",
                "path": folder / "targets.csv",
                "if_ineligible": "cash",
            },
            "constraints": {"max_weight": 0.2, "max_turnover": 1.0},
        },
        "relative": risk
        | best
        | {
            "data": sides,
            "select": {"by": "momentum", "top": 9},
            "constraints": {"groups": {"*": {"min": -0.05, "max": 0.05, "relative": True}}},
        },
        "hrp": risk
        | {
            "data": sides,
            "optimizer": "hierarchical_risk_parity",
            "constraints": {
                "max_weight": 0.13,
                "groups": {"S0": {"max": 0.3}},
                "max_turnover": 0.2,
            },
        },
        "blend": {
            "rebalance": {"every": "quarter"},
            "blend": {
                "best": {"share": 0.5, "strategy": none | best},
                "held": {
                    "share": 0.4,
                    "strategy": none | {"optimizer": fixed, "rebalance": {"every": "never"}},
                },
            },
        },
        "alpha": risk
        | {
            "data": sides,
            "signals": value,
            "expected_returns": {"kind": "signal", "signal": "value", "ic": 0.05},
            "optimizer": {"kind": "mean_variance", "risk_aversion": 2},
            "constraints": {"net": {"min": 0.5, "max": 1}, "max_active_weight": 0.08},
        },
    }


def small_market(folder, *, untidy=False, assets=12):
    prices = random_prices(3, 200, assets, untidy=untidy)
    return prices, write_side_files(folder, prices)


def as_toml(tables, path):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{text(key)} = {text(x)}" for key, x in value.items()) + "}"
        return json.dumps(value, default=str)

    path.write_text("".join(f"{key} = {text(value)}\n" for key, value in tables.items()))
    return path
