"""The cross-sectional model: its realised risk, and its speed beside skfolio's."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from thetafolio.backtest import run
from thetafolio.strategies import Strategy

from ._harness import BenchmarkError, duration, print_table, ratio
from ._panels import WINDOW, data_folder, stock_panel, write_groups

STYLES = {
    "momentum": {"kind": "momentum", "length": WINDOW, "skip": 21},
    "volatility": {"kind": "volatility", "length": WINDOW},
    "beta": {"kind": "beta", "length": WINDOW},
}
CAP = 0.05


def strategy(groups, styles, cap=CAP, every="month"):
    """Ledoit-Wolf if `styles` is None."""
    return Strategy(
        data={"groups": groups},
        signals={name: STYLES[name] for name in styles or ()},
        estimator="shrinkage" if styles is None else {"kind": "cross_sectional", "styles": styles},
        constraints={"max_weight": cap},
        rebalance={"every": every},
    )


def compare_risk(name, prices, groups):
    for cap in (CAP, 1.0):
        models = {"Ledoit-Wolf": None, "Market and sectors": [], "With three styles": list(STYLES)}
        returns = {
            model: run(strategy(groups, styles, cap), prices, report=False).returns.iloc[1:]
            for model, styles in models.items()
        }
        risk = pd.DataFrame(returns).dropna().std() * 252**0.5
        yield {"Panel": name, "Cap": f"{cap:.0%}", **{key: f"{x:.2%}" for key, x in risk.items()}}


def skfolio_model(prices, sectors):
    """The same factors and equal regression weights. It is handed the styles ready-made."""
    from skfolio.containers import AssetPanel
    from skfolio.descriptor import Passthrough
    from skfolio.factor_exposure import FixedWeightedFactor, GlobalFactor, OneHotCategoricalFactors
    from skfolio.prior import CharacteristicsFactorModel

    returns = prices.pct_change()
    market, rolling = returns.mean(axis=1), returns.rolling(WINDOW)
    fields = {
        "returns": returns,
        "momentum": prices.shift(21) / prices.shift(WINDOW) - 1,
        "volatility": rolling.std(),
        "beta": rolling.cov(market).div(market.rolling(WINDOW).var(), axis=0),
    }
    arrays = {name: table.to_numpy()[WINDOW:].copy() for name, table in fields.items()}
    panel = AssetPanel(arrays, prices.index[WINDOW:].to_numpy(), prices.columns.to_numpy())
    codes, levels = sectors[prices.columns].factorize()
    panel.add_categorical_field("sector", np.tile(codes, (len(panel), 1)), levels=list(levels))
    styles = [(x, FixedWeightedFactor(descriptors=[(x, Passthrough(x))])) for x in STYLES]
    industries = OneHotCategoricalFactors(category="sector", family="industry")
    model = CharacteristicsFactorModel(
        factors=[("market", GlobalFactor()), ("sector", industries), *styles],
        constrained_families=[("industry", None)],
        benchmark_mcap_power=0.0,
        regression_mcap_power=0.0,
        max_history=WINDOW,
    )
    return model, panel


def skfolio_weights(model):
    from skfolio.optimization import MeanRisk

    from ._peer_backtests import fitted_prior

    optimizer = MeanRisk(prior_estimator=fitted_prior(model.return_distribution_), max_weights=CAP)
    return optimizer.fit(model.return_distribution_.returns[-2:]).weights_


def compare_speed(prices, sectors, groups, days):
    prices = prices.iloc[-(2 * WINDOW + 500) :].dropna(axis=1)
    daily = strategy(groups, list(STYLES), every="day")
    run(daily, prices.iloc[: 2 * WINDOW], report=False)  # imports and compiles
    began = time.process_time()
    result = run(daily, prices, report=False)
    ours = (time.process_time() - began) / len(result.rebalances)

    estimating = ours * result.info["seconds"]["estimation"] / sum(result.info["seconds"].values())

    model, panel = skfolio_model(prices, sectors)
    stop, times = len(panel) - 1, []
    model.fit(characteristics=panel[: stop - days])
    for day in range(stop - days, stop):
        began = time.process_time()
        model.partial_fit(characteristics=panel[day : day + 1])
        fitted = time.process_time()
        their_weights = skfolio_weights(model)
        times.append((fitted - began, time.process_time() - began))

    # The two weight their windows differently, so their portfolios are alike and not the same.
    weights = result.weights.iloc[-1].reindex(prices.columns, fill_value=0.0)
    alike = np.corrcoef(their_weights, weights)[0, 1]
    if not alike > 0.3:
        raise BenchmarkError(f"The last portfolios have a correlation of only {alike:.2f}.")
    print(f"{prices.shape[1]} stocks, daily. The last weights have a correlation of {alike:.2f}.\n")
    parts = {
        "The model; partial_fit": estimating,
        "Our whole backtest; partial_fit and MeanRisk": ours,
    }
    print_table(
        [
            {"A day": part, "Ours": duration(x), "skfolio": duration(y), "Faster": ratio(y, x)}
            for (part, x), y in zip(parts.items(), np.median(times, axis=0), strict=True)
        ]
    )


def main(quick):
    name, prices, sectors = stock_panel()
    with tempfile.TemporaryDirectory() as folder:
        groups = write_groups(Path(folder, "groups.csv"), sectors)
        compare_speed(prices, sectors, groups, 5 if quick else 40)
        rows = list(compare_risk(name, prices.iloc[-800:] if quick else prices, groups))
    if not quick and (data := data_folder()):
        path = Path(data, "panels", "sp500_members_2013_2018.parquet")
        rows += compare_risk(
            path.stem, pd.read_parquet(path), path.with_name(f"{path.stem}_sectors.csv")
        )
    print("Volatility of monthly long-only minimum variance, on the same dates.\n")
    print_table(rows)
