"""A market whose factors are known, and a vendor's files for it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

GROUPS, STYLES = ["Banks", "Mines", "Shops"], ["size", "value"]
FACTORS = ["market", *GROUPS, *STYLES]


def known_market(folder, bars=400, assets=60, seed=0):
    """The styles are drawn anew each month, and are standardised already."""
    rng, names = (
        np.random.default_rng(seed),
        pd.Index([f"S{i:03}" for i in range(assets)], name="asset"),
    )
    dates = pd.bdate_range("2020-01-01", periods=bars, name="date")
    groups = pd.Series([GROUPS[i % 3] for i in range(assets)], names, name="group")
    groups.to_csv(folder / "groups.csv")
    styles, exposures = {}, np.ones((bars, assets, len(FACTORS)))
    exposures[:, :, 1:4] = pd.get_dummies(groups)
    for column, name in enumerate(STYLES, 4):
        draws = rng.uniform(size=(len(dates[::21]), assets))
        draws = (draws - draws.mean(1, keepdims=True)) / draws.std(1, keepdims=True)
        styles[name] = pd.DataFrame(draws, dates[::21], names)
        exposures[:, :, column] = styles[name].reindex(dates).ffill()
    factors = rng.normal(0, [0.01, 0.006, 0.006, 0.006, 0.004, 0.003], (bars, 6))
    factors[:, 1:4] -= factors[:, 1:4].mean(axis=1, keepdims=True)
    specific = rng.uniform(0.006, 0.015, assets)
    noise = rng.normal(0, specific, (bars, assets))
    returns = noise + np.einsum("tik,tk->ti", np.roll(exposures, 1, axis=0), factors)
    covariance = np.diag([0.01, 0.006, 0.006, 0.006, 0.004, 0.003]) ** 2
    covariance[1:4, 1:4] -= 0.006**2 / 3
    return SimpleNamespace(
        returns=pd.DataFrame(returns, dates, names),
        factors=pd.DataFrame(factors, dates, FACTORS),
        exposures=exposures,
        covariance=pd.DataFrame(252 * covariance, pd.Index(FACTORS, name="factor"), FACTORS),
        specific=pd.Series(252 * specific**2, names, name="value"),
        groups=groups,
        tables={
            "data": {"kind": "returns", "groups": folder / "groups.csv"},
            "signals": styles,
            "estimator": {"kind": "cross_sectional", "styles": STYLES},
            "window": {"length": 120},
        },
    )


def exposures_on(market, bar):
    return pd.DataFrame(market.exposures[bar], market.returns.columns, FACTORS)


def true_covariance(market, bar):
    exposures = exposures_on(market, bar)
    return exposures @ market.covariance @ exposures.T + np.diag(market.specific)


def vendor_files(market, folder):
    """The [estimator] table, with dated exposures."""
    dates = market.returns.index
    rows = {dates[bar]: exposures_on(market, bar) for bar in range(0, len(dates), 21)}
    pd.concat(rows, names=["date"]).to_csv(folder / "exposures.csv")
    market.covariance.to_csv(folder / "covariance.csv")
    market.specific.to_csv(folder / "specific.csv")
    return {
        "kind": "given",
        "exposures": folder / "exposures.csv",
        "factor_covariance": folder / "covariance.csv",
        "specific_variance": folder / "specific.csv",
    }


def by_source(result):
    return result.table("attribution").pivot(index="date", columns="source", values="return")
