"""Golden runs: every estimator, objective and command, as a release answered them.

To record a release, put its source first on the path and run `python -m support.golden FILE.zip`
in tests/. The archive holds the inputs and all that the commands wrote. It is never edited.
"""

import contextlib
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from support.markets import cli, random_prices

STRATEGY = """
capital = 100_000
data = { path = "prices.csv", groups = "groups.csv" }
window = { length = 40 }
rebalance = { every = 15 }
costs = { bps = 10 }
sweep = { "estimator.factors" = [1, 3], "costs.bps" = [0, 20] }
"""
ESTIMATORS = {
    "pca": ["estimator.factors=2"],
    "pca_weighted": ["estimator={factors='auto', correlation=true, half_life=20.0}"],
    "adaptive": ["estimator.kind=adaptive"],
    "ledoit_wolf": ["estimator.kind=shrinkage"],
    "oas": ["estimator={kind='shrinkage', method='oas'}"],
    "constant_correlation": ["estimator={kind='shrinkage', target='constant_correlation'}"],
    "sample": ["estimator.kind=sample"],
    "regression": ["estimator={kind='regression', factor_returns='factors.csv'}"],
    "sklearn": ["estimator.kind=sklearn"],
}
OBJECTIVES = {
    "equal_weight": ["optimizer.kind=equal_weight", "constraints.assets={A0={max=0.02}}"],
    "fixed_weights": ["optimizer={kind='fixed_weights', weights={A0=0.6, A4=0.4}}"],
    "hierarchical": ["optimizer.kind=hierarchical_risk_parity"],
    "inverse_volatility": ["optimizer.kind=inverse_volatility", "constraints.max_weight=0.11"],
    "max_diversification": ["optimizer.kind=max_diversification"],
    "max_sharpe": ["optimizer.kind=max_sharpe", "rebalance.on_failure=min_variance"],
    "risk_aversion": [
        "optimizer={kind='mean_variance', risk_aversion=50}",
        "expected_returns.kind=shrunk",
    ],
    "own_means": [
        "optimizer={kind='mean_variance', target_return=0.07}",
        "expected_returns.path=means.csv",
    ],
    "tracking": [
        "optimizer.kind=min_tracking_error",
        "data.benchmark_weights=index.csv",
        "constraints.max_weight=0.12",
    ],
    "risk_parity": ["optimizer={kind='risk_parity', group_budgets={G0=2, G1=1, G2=1}}"],
}
SETTINGS = {
    "long_short": ["constraints={min_weight=-0.2, max_gross=1.3, groups={G1={max=0.2}}}"],
    "turnover": ["constraints.max_turnover=0.1", "rebalance.lag=0"],
    "cost_weight": ["optimizer.cost_weight=4", "rebalance={every=2, lag=3}"],
    "band": ["rebalance={every='week', band=0.08}"],
    "volatility_target": ["risk={target_volatility=0.1, max_leverage=1.5, calibrate=true}"],
    "expanding": ["window.expanding=true", "rebalance.every=month"],
    "benchmark": ["data.benchmark={path='prices.csv', asset='A1'}"],
    "impact": ["data.volumes=volumes.csv", "costs.impact=1"],
    "hold": ["constraints.min_return=0.45", "rebalance.on_failure=hold"],
    "few_holdings": ["constraints.max_holdings=4"],
    "gaps": ["data.path=untidy.csv"],
    "interest": ["data.cash_rate=0.05", "risk.target_volatility=0.05"],
    "fees": ["costs.fee=5", "costs.borrow=0.02", "constraints.min_weight=-0.2"],
}
RUNS = ESTIMATORS | OBJECTIVES | SETTINGS
COMMANDS = {
    "sweep": "sweep strategy.toml --out {}/sweep --no-report",
    "frontier": "frontier strategy.toml --out {}/frontier --set estimator.factors=2",
    "orders": "orders strategy.toml --holdings holdings.csv --cash 5000 --to {}/orders.csv "
    "--set estimator.factors=2",
    "check": "check untidy.csv --to {}/check.parquet",
}


def run_arguments(name, out, *flags):
    # A release may be right to change how many factors it takes by default; these runs choose.
    settings = RUNS[name] if name in ESTIMATORS else ["estimator.factors=2", *RUNS[name]]
    sets = [word for setting in settings for word in ("--set", setting)]
    return ["run", "strategy.toml", "--out", out, "--no-report", *sets, *flags]


def succeed(*arguments):
    done = cli(*arguments)
    assert done.status == 0, (arguments, done.err)
    return done


def _write_inputs():
    rng, prices = np.random.default_rng(1), random_prices(1, 140, 10).round(4)
    assets = prices.columns.rename("asset")
    prices.to_csv("prices.csv")
    random_prices(1, 140, 10, untidy=True).round(4).to_csv("untidy.csv")
    (prices * 0 + rng.integers(10_000, 90_000, prices.shape)).to_csv("volumes.csv")
    prices.pct_change().mean(axis=1).dropna().round(6).rename("market").to_csv("factors.csv")
    pd.Series([f"G{i % 3}" for i in range(10)], assets, name="group").to_csv("groups.csv")
    pd.Series(np.arange(1, 11) / 55, assets, name="weight").to_csv("index.csv")
    pd.Series(np.arange(2, 12) / 100, assets, name="expected_return").to_csv("means.csv")
    Path("holdings.csv").write_text("asset,shares\nA0,300\nA5,120\n")
    Path("strategy.toml").write_text(STRATEGY)


def record(archive):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        for name in RUNS:
            succeed(*run_arguments(name, f"golden/{name}"))
            succeed(*run_arguments(name, f"shorter/{name}", "--set", "data.end=2020-06-01"))
        for command in COMMANDS.values():
            succeed(*command.format("golden").split())
        succeed(*COMMANDS["sweep"].format("shorter").split(), "--set", "data.end=2020-06-01")
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
            for path in sorted(Path().rglob("*.*")):
                if path.is_file() and path.suffix != ".html":
                    zipped.write(path)


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
