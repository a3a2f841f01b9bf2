"""Settings that could defeat each other."""

import numpy as np
import pandas as pd
import pytest

from support.calendars import backtest, cautions, walk
from support.markets import random_prices
from thetafolio.backtest import orders, run
from thetafolio.strategies import RebalanceError, Strategy


def stormy(assets, times):
    returns = random_prices(1, 400, assets).pct_change().fillna(0)
    returns[250:] *= times
    return 100 * (1 + returns).cumprod()


def test_the_band_applies_to_cash():
    rebalance = {"every": "week", "band": 0.02}
    result = backtest(
        stormy(100, 3), length=40, risk={"target_volatility": 0.1}, rebalance=rebalance
    )
    assert result.rebalances["predicted_volatility"].max() < 0.11
    assert result.returns[-80:].std() * 252**0.5 < 0.13


def test_orders_invest_new_cash_though_each_weight_is_within_the_band():
    prices = walk(pd.bdate_range("2020-01-01", periods=40), [f"A{i}" for i in range(100)])
    strategy = Strategy(optimizer="equal_weight", window={"length": 20}, rebalance={"band": 0.01})
    plan = orders(strategy, prices, holdings=(1000 / prices.iloc[-1]).round(), cash=400_000)
    assert (plan.trades["shares"] > 0).sum() == 100


def test_the_band_is_measured_to_the_target_before_the_turnover_limit():
    prices, rebalance = random_prices(4, 600, 20), {"every": "week", "band": 0.02, "lag": 0}
    tables = {"optimizer": "min_variance", "length": 120}
    result = backtest(prices, rebalance=rebalance, constraints={"max_turnover": 0.04}, **tables)
    best = backtest(prices, rebalance=rebalance | {"band": 0}, **tables).weights
    for date in result.rebalances.query("status == 'within_band'")["decision_date"]:
        last = result.weights[:date].iloc[-1]
        held = last * prices.loc[date] / prices.loc[last.name]
        assert (held / held.sum()).sub(best.loc[date], fill_value=0).abs().max() <= 0.02
    assert result.rebalances["traded"].mean() > 0.5


def test_a_volatility_target_that_the_turnover_limit_overrides_is_reported():
    tables = {"risk": {"target_volatility": 0.1}, "constraints": {"max_turnover": 0.2}}
    result = backtest(stormy(10, 4), "min_variance", 40, **tables)
    far = result.rebalances.query("predicted_volatility > 0.11")
    assert set(far["status"]) == {"above_target"}
    assert "above its target" in cautions(result)


def test_a_volatility_target_that_the_band_overrides_is_reported():
    def said(band):
        tables = {"risk": {"target_volatility": 0.1}, "rebalance": {"band": band}}
        return cautions(backtest(stormy(10, 4), length=40, **tables))

    assert "rebalance.band kept holdings" in said(0.4)
    assert "rebalance.band" not in said(0.01)


@pytest.mark.parametrize("optimizer", ["equal_weight", "inverse_volatility"])
def test_a_limit_that_never_binds_changes_no_forecast_of_a_rule(optimizer):
    free, limited = (
        backtest(stormy(10, 2), optimizer, 40, risk={"target_volatility": 0.1}, constraints=limits)
        for limits in ({}, {"max_turnover": 2})
    )
    np.testing.assert_allclose(limited.weights, free.weights, atol=1e-9)
    np.testing.assert_allclose(*(r.rebalances["predicted_volatility"] for r in (limited, free)))


def test_a_window_that_was_never_set_gets_no_warning():
    strategy = Strategy(optimizer="equal_weight", estimator="none")
    assert "[window]" not in cautions(run(strategy, stormy(3, 1)))


def test_a_function_that_names_a_deposit_is_told_why_it_cannot_hold_it():
    prices = walk(pd.bdate_range("2020-01-01", periods=40)).assign(B=1.0)
    with pytest.raises(RebalanceError, match=r"B, which may not be held \(the price does not move"):
        backtest(prices, lambda window: {"A": 0.5, "B": 0.5})


@pytest.mark.parametrize("volatility", [1e-5, 1e-3, 1e-2])
def test_no_trade_is_smaller_than_its_fee(volatility):
    prices = walk(pd.bdate_range("2020-01-01", periods=200), "ABC", volatility=volatility)
    result = backtest(prices, capital=10_000, costs={"fee": 5}, rebalance={"every": "week"})
    assert result.trades["value"].abs().min() > 5
    assert (len(result.trades) == 3) == (volatility == 1e-5)
    assert result.table("returns")["cash"].min() >= 0
    assert "smaller than their fees" in cautions(result)


def test_an_expected_return_in_the_wrong_units_is_named(tmp_path):
    (file := tmp_path / "means.csv").write_text("asset,return\nA,216\nB,0.05\nC,0.06\nD,0.07\n")
    prices = walk(pd.bdate_range("2020-01-01", periods=60), "ABCD")
    result = backtest(prices, "max_sharpe", expected_returns={"path": file})
    assert "for A (21,600%)" in cautions(result)
    assert np.isfinite(result.nav).all()
