"""Realised risk of minimum variance under each risk model, ours beside skfolio's and others."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

from thetafolio.backtest import run
from thetafolio.data import read_panel, simulate_market
from thetafolio.strategies import Strategy

from ._harness import duration, print_table, require_within
from ._panels import WINDOW, data_folder

BASELINE = "shrinkage (Ledoit-Wolf)"
SAME_AS_BASELINE = "skfolio LedoitWolf"
OURS = {
    BASELINE: {"kind": "shrinkage"},
    "adaptive": {"kind": "adaptive"},
    "pca": {"kind": "pca"},
    "pca, auto, correlation, half-lives": {
        "factors": "auto",
        "correlation": True,
        "half_life": 126,
        "volatility_half_life": 42,
    },
    "pca, James-Stein": {"james_stein": True},
    "pca, specific_shrinkage 0.2": {"specific_shrinkage": 0.2},
    "shrinkage, OAS": {"kind": "shrinkage", "method": "oas"},
    "shrinkage, single index": {"kind": "shrinkage", "target": "single_index"},
    "shrinkage, constant correlation": {"kind": "shrinkage", "target": "constant_correlation"},
    "sample": {"kind": "sample"},
    "regression on the mean return": {"kind": "regression"},
    "sklearn, ShrunkCovariance": {"kind": "sklearn", "estimator": "ShrunkCovariance"},
}


class PyPortfolioOptShrinkage:
    def __init__(self, target):
        self.target = target

    def fit(self, returns):
        from pypfopt.risk_models import CovarianceShrinkage

        shrinkage = CovarianceShrinkage(returns, returns_data=True, frequency=1)
        self.covariance_ = shrinkage.ledoit_wolf(self.target)
        return self


def peers():
    from skfolio import moments

    # Their repair of singular matrices is slow, and our solver does not need it.
    return {
        SAME_AS_BASELINE: moments.LedoitWolf(store_precision=False, nearest=False),
        "skfolio EWCovariance": moments.EWCovariance(nearest=False),
        "PyPortfolioOpt single factor": PyPortfolioOptShrinkage("single_factor"),
    }


def panels(quick):
    """Yield each panel's name, its returns, and a cap that leaves the optimizer a choice."""
    from skfolio.datasets import load_sp500_dataset

    folder = data_folder()
    if folder:
        files = {"sp500_members_2013_2018": "prices"}
        if not quick:
            files |= {"sp500_2004_2024": "prices", "industries_1991_2024": "returns"}
        for name, kind in files.items():
            yield name, read_panel(Path(folder, "panels", f"{name}.parquet"), kind).to_frame(), 0.05
    else:
        prices = simulate_market(300, 1260 if quick else 2520).prices
        yield "the simulated market", read_panel(prices).to_frame(), 0.05
    if not quick:
        yield "skfolio's 20 stocks", read_panel(load_sp500_dataset()).to_frame(), 0.25


def backtest(estimator, returns, cap, bps=0):
    strategy = Strategy(
        data={"kind": "returns"},
        # The peers take no gaps, so every model gets full windows.
        window={"length": WINDOW, "min_history": WINDOW},
        estimator=estimator,
        constraints={"max_weight": cap} if cap else {},
        rebalance={"every": 21},
        costs={"bps": bps},
        risk={"calibrate": True},
    )
    return run(strategy, data=returns, report=False)


def forecast_error(result, column):
    """The standard deviation of each day's return over the forecast for the weights then held."""
    forecasts = result.rebalances.dropna(subset="trade_date").set_index("trade_date")[column]
    returns = result.returns
    in_force = forecasts.reindex(returns.index).ffill().shift()
    bars_per_year = (result.metrics["volatility"] / returns.std()) ** 2
    return (returns / in_force).std() * np.sqrt(bars_per_year)


def forecast_columns(result):
    return {
        "Return / raw forecast": f"{forecast_error(result, 'raw_predicted_volatility'):.2f}",
        "/ calibrated": f"{forecast_error(result, 'predicted_volatility'):.2f}",
    }


def compare_models(returns, cap):
    rows, volatility = [], {}
    for name, estimator in (OURS | peers()).items():
        backtest(estimator, returns.iloc[: WINDOW + 22], cap)  # imports and compiles
        began = time.process_time()
        result = backtest(estimator, returns, cap)
        seconds = time.process_time() - began
        volatility[name] = result.metrics["volatility"]
        rows.append(
            {
                "Model": name,
                "Volatility": f"{volatility[name]:.2%}",
                "Against Ledoit-Wolf": f"{volatility[name] / volatility[BASELINE] - 1:+.1%}",
                **forecast_columns(result),
                "Turnover": f"{result.rebalances['turnover'].iloc[1:].mean():.2f}",
                "Time a rebalance": duration(seconds / len(result.rebalances)),
            }
        )
    gap = volatility[SAME_AS_BASELINE] / volatility[BASELINE] - 1
    require_within(gap, 1e-7, "The gap between the two Ledoit-Wolf backtests")
    print_table(rows)


def compare_after_costs(returns, cap):
    rows = []
    for limit in (cap, None):
        for name in (BASELINE, "adaptive"):
            result = backtest(OURS[name], returns, limit, bps=5)
            rows.append(
                {
                    "After 5 bps": name,
                    "Cap": f"{limit:.0%}" if limit else "none",
                    "Volatility": f"{result.metrics['volatility']:.2%}",
                    "Growth a year": f"{result.metrics['cagr']:.2%}",
                    **forecast_columns(result),
                    "In stocks about to leave": f"{share_in_leavers(result, returns):.1%}",
                }
            )
    print_table(rows)


def share_in_leavers(result, returns):
    """The mean weight in assets whose prices end within half a year, often pinned by a bid."""
    last_priced = returns.notna().iloc[::-1].idxmax()
    weights = result.table("weights")
    ends = weights["asset"].astype(str).map(last_priced)
    leaves = (ends < returns.index[-1]) & (ends - weights["decision_date"] < pd.Timedelta(days=183))
    return weights["weight"][leaves].sum() / weights["decision_date"].nunique()


def main(quick):
    for name, returns, cap in panels(quick):
        print(f"{name}: long-only, at most {cap:.0%} each, {WINDOW}-day window, every 21 days.\n")
        compare_models(returns, cap)
        compare_after_costs(returns, cap)
