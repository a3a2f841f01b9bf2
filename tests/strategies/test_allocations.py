"""Risk parity and the allocations that it is compared with, from a strategy to a backtest."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypfopt import HRPOpt

import thetafolio.strategies
from support.markets import random_prices
from support.models import quadprog_long_only
from support.parity import least_squares, shares_of_risk, violation
from thetafolio.backtest import run
from thetafolio.estimators import PCAFactorModel
from thetafolio.strategies import ConfigError, RebalanceError, Strategy

WINDOW = 40
PRICES = random_prices(bars=110, assets=6)
SIXTY_FORTY = {"kind": "fixed_weights", "weights": {"A0": 0.6, "A1": 0.4}}


@pytest.fixture
def backtest(tmp_path):
    def targets(optimizer, prices=PRICES, groups=None, **tables):
        """The weights and the solver's name at each decision."""
        if groups:
            lines = [f"{asset},{group}" for group in groups for asset in groups[group].split()]
            (tmp_path / "groups.csv").write_text("\n".join(["asset,group", *lines]))
            tables["data"] = {"groups": tmp_path / "groups.csv"}
        tables = {"window": {"length": WINDOW}, "estimator": "sample"} | tables
        result = run(Strategy(optimizer=optimizer, **tables), data=prices, report=False)
        solvers = result.table("rebalances").set_index("decision_date")["solver"]
        weights = result.table("weights").pivot(index="decision_date", columns="asset")["weight"]
        return weights.reindex(solvers.index, columns=prices.columns).fillna(0.0), solvers

    return targets


def windows(weights, prices=PRICES):
    """Each decision's weights and sample covariance, for the assets that it holds or could hold."""
    assert len(weights) > 2
    for day, x in weights.iterrows():
        covariance = prices.pct_change().loc[:day].iloc[-WINDOW:].dropna(axis=1).cov()
        yield x[covariance.index], covariance


def ending(asset):
    return PRICES.assign(**{asset: PRICES[asset][:70]})


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [1, 1, 1, 1, 1, 1]),
        ({"budgets": {"A3": 4, "A0": 0}, "other_budget": 1}, [0, 1, 1, 4, 1, 1]),
        ({"group_budgets": "equal", "other_budget": 1}, [2, 2, 2, 3, 3, 6]),
        ({"group_budgets": {"y": 2, "x": 6}, "other_budget": 0}, [2, 2, 2, 1, 1, 0]),
        ({"group_budgets": {"y": 2}, "other_budget": 1}, [1, 1, 1, 4, 4, 1]),
    ],
)
def test_risk_budgets(backtest, keys, expected):
    groups = {"x": "A0 A1 A2", "y": "A3 A4"}
    weights, solvers = backtest({"kind": "risk_parity", **keys}, groups=groups)
    assert set(solvers) == {"newton"}
    for x, covariance in windows(weights):
        assert_allclose(shares_of_risk(x, covariance), np.divide(expected, sum(expected)), 1e-9)


def test_a_cap_shows_in_the_solver_and_the_warm_start_changes_nothing(backtest):
    tables = {"constraints": {"max_weight": 0.18}, "rebalance": {"every": "day"}}
    warm, solvers = backtest("risk_parity", **tables)
    cold, _ = backtest({"kind": "risk_parity", "warm_start": False}, **tables)
    assert_allclose(warm, cold, atol=1e-12, rtol=0)
    assert ((solvers == "decomposition_approached") == (warm.max(axis=1) == 0.18)).all()
    assert (solvers != "newton").mean() > 0.5


@pytest.mark.parametrize("keys", [{"budgets": {"A5": 2}}, {"group_budgets": {"last": 0.4}}])
def test_a_budget_that_cannot_be_held(backtest, keys):
    optimizer, groups = {"kind": "risk_parity", "other_budget": 1, **keys}, {"last": "A5"}
    with pytest.raises(RebalanceError, match=r"2020-04-30.* (A5|last),.*if_ineligible"):
        backtest(optimizer, ending("A5"), groups)
    weights, solvers = backtest(optimizer | {"if_ineligible": "rescale"}, ending("A5"), groups)
    assert solvers.iloc[0] == "newton" and solvers.iloc[-1] == "newton_rescaled"
    *_, (x, covariance) = windows(weights, ending("A5"))
    assert_allclose(shares_of_risk(x, covariance), [0.2] * 5)


def test_inverse_volatility(backtest):
    for x, covariance in windows(backtest("inverse_volatility")[0]):
        inverse = np.diag(covariance) ** -0.5
        assert_allclose(x, inverse / inverse.sum())
    capped = backtest("inverse_volatility", constraints={"assets": {"A2": {"max": 0.05}}})[0]
    for x, covariance in windows(capped):
        inverse = np.delete(np.diag(covariance), 2) ** -0.5
        assert_allclose(x, np.insert(0.95 * inverse / inverse.sum(), 2, 0.05))


def test_maximum_diversification_is_minimum_variance_in_the_correlations(backtest):
    for x, covariance in windows(backtest("max_diversification")[0]):
        volatility = np.diag(covariance) ** 0.5
        correlation = covariance.to_numpy() / np.outer(volatility, volatility)
        expected = quadprog_long_only(correlation) / volatility
        assert_allclose(x, expected / expected.sum(), atol=1e-9)
    limits = {"groups": {"x": {"max": 0.2}}}
    weights = backtest("max_diversification", groups={"x": "A0 A1 A2"}, constraints=limits)[0]
    assert_allclose(weights[["A0", "A1", "A2"]].sum(axis=1), 0.2)


def test_hierarchical_risk_parity(backtest):
    weights = backtest({"kind": "hierarchical_risk_parity", "linkage": "ward"})[0]
    for x, covariance in windows(weights):
        assert x.to_dict() == pytest.approx(HRPOpt(cov_matrix=covariance).optimize("ward"))


def test_sixty_forty_does_not_quietly_become_all_of_one_asset(backtest):
    prices = ending("A1")[["A0", "A1"]]
    with pytest.raises(RebalanceError, match=r"2020-04-30.* A1,.*if_ineligible"):
        backtest(SIXTY_FORTY, prices, estimator="pca")
    for choice, last, name in (("cash", 0.6, "with_cash"), ("rescale", 1.0, "rescaled")):
        optimizer = SIXTY_FORTY | {"if_ineligible": choice}
        weights, solvers = backtest(optimizer, prices, estimator="pca")
        assert weights.iloc[[0, -1]].to_numpy().tolist() == [[0.6, 0.4], [last, 0.0]]
        assert solvers.iloc[[0, -1]].tolist() == ["fixed_weights", f"fixed_weights_{name}"]


def test_daily_fixed_weights_earn_the_weighted_return():
    rebalance = {"every": "day", "lag": 0}
    strategy = Strategy(optimizer=SIXTY_FORTY, window={"length": 5}, rebalance=rebalance)
    returns = run(strategy, data=PRICES, report=False).table("returns").set_index("date")["return"]
    expected = PRICES[["A0", "A1"]].pct_change() @ [0.6, 0.4]
    assert_allclose(returns[1:], expected[returns.index[1:]], atol=1e-14)


@pytest.mark.parametrize(
    ("optimizer", "constraints"),
    [
        ("risk_parity", {"groups": {"x": {"max": 0.2}}}),
        ("risk_parity", {"max_turnover": 0.1}),
        ("inverse_volatility", {"max_holdings": 3}),
        ("hierarchical_risk_parity", {"min_holding": 0.03}),
        (SIXTY_FORTY, {"max_holdings": 1}),
    ],
)
def test_a_constraint_that_cannot_be_honoured_is_refused(optimizer, constraints):
    with pytest.raises(ConfigError, match=f"constraints.{next(iter(constraints))} cannot be"):
        Strategy(optimizer=optimizer, constraints=constraints, data={"groups": "groups.csv"})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"budgets": {"A0": -1}}, "optimizer.budgets.A0: must be greater"),
        ({"group_budgets": {"x": -1}}, "optimizer.group_budgets.x: must be greater"),
        ({"group_budgets": "even"}, 'optimizer.group_budgets: .*"equal"'),
        ({"budgets": {}}, "is empty"),
        ({"budgets": {"A0": 0}}, "all zero"),
        ({"budgets": {"A0": 1}}, "does not cover A1.*other_budget"),
        ({"budgets": {"A00": 1}}, "did you mean 'A0'"),
        ({"budgets": {"A0": 1}, "group_budgets": "equal"}, "not both"),
        ({"other_budget": 1}, "needs budgets"),
        ({"group_budgets": {"xx": 1}}, "did you mean 'x'"),
        ({"group_budgets": {"x": 1}}, "does not cover A2"),
        ({"group_budgets": "equal"}, "overlap at A1"),
        ({"kind": "fixed_weights"}, "optimizer.weights: this key is required"),
        (SIXTY_FORTY | {"weights": {"A0": 60, "A1": 40}}, "sum to 100"),
        (SIXTY_FORTY | {"weights": {"A00": 1}}, "did you mean 'A0'"),
    ],
)
def test_mistakes(backtest, keys, words):
    with pytest.raises(ConfigError, match=words):
        backtest({"kind": "risk_parity", **keys}, groups={"x": "A0 A1", "y": "A1 A2"})


def test_group_budgets_need_groups(backtest):
    with pytest.raises(ConfigError, match=r"needs data\.groups"):
        backtest({"kind": "risk_parity", "group_budgets": "equal"})


@pytest.mark.parametrize("name", ["risk_parity", "sixty_forty"])
def test_the_examples_run_on_two_assets(name):
    prices = random_prices(bars=330, assets=2).set_axis(["SPY", "AGG"], axis=1)
    path = Path(thetafolio.strategies.__file__).with_name(f"{name}.toml")
    weights = run(path, data=prices, report=False).table("weights")
    assert_allclose(
        weights.groupby("decision_date")["weight"].agg(["sum", "count"]) - [1, 2], 0, atol=1e-12
    )


@pytest.mark.parametrize("cap", [None, 0.004])
def test_daily_through_the_crash_of_2020(backtest, shared_data, cap):
    prices = pd.read_parquet(shared_data / "panels" / "sp500_2004_2024.parquet")
    prices = prices.loc["2019-02-01":"2020-04-30"].dropna(axis=1)
    tables = {"window": {}, "estimator": "pca", "rebalance": {"every": "day"}}
    weights, solvers = backtest("risk_parity", prices, constraints={"max_weight": cap}, **tables)
    assert set(solvers) == {"decomposition_approached" if cap else "newton"}
    for day, x in weights.iloc[::20].iterrows():
        model = PCAFactorModel(6).fit(prices.pct_change().loc[:day].iloc[-252:].to_numpy())
        covariance = model.loadings_ @ model.loadings_.T + np.diag(model.specific_variance_)
        if cap:
            gradient = least_squares(x.to_numpy(), covariance, np.ones(len(x)))[1]
            assert x.max() == cap
            assert violation(x, gradient, 0, cap) < 1e-6 * np.abs(gradient).max()
        else:
            assert_allclose(shares_of_risk(x, covariance), 1 / len(x), rtol=1e-7)
