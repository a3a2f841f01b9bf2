import numpy as np
import pandas as pd
import pytest

from support.markets import random_prices
from thetafolio.backtest import run
from thetafolio.estimators import ExpectedReturns
from thetafolio.strategies import ConfigError, RebalanceError, Strategy

PRICES = random_prices(6, bars=200)
RETURNS = PRICES.pct_change()[1:]


def backtest(optimizer, prices=PRICES, **tables):
    return run(Strategy(window={"length": 60}, optimizer=optimizer, **tables), prices)


def windows(result):
    for date, weights in result.weights.reindex(columns=PRICES.columns, fill_value=0).iterrows():
        yield RETURNS.loc[:date][-60:], weights


def test_estimators_match_pandas():
    def fitted(*arguments, **keywords):
        return ExpectedReturns(*arguments, **keywords).fit(RETURNS).mean_

    np.testing.assert_allclose(fitted(), RETURNS.mean())
    exponential = RETURNS.ewm(halflife=20).mean().iloc[-1]
    np.testing.assert_allclose(fitted("exponential", half_life=20), exponential)
    growth = (PRICES.iloc[-20] / PRICES.iloc[0]) ** (1 / 180) - 1
    np.testing.assert_allclose(fitted("momentum", skip=19), growth)
    gaps = RETURNS.mean() - RETURNS.mean().mean()
    intensity = 10 / (10 + ((gaps / RETURNS.sem()) ** 2).sum())
    np.testing.assert_allclose(fitted("shrunk"), RETURNS.mean() - intensity * gaps)


def test_a_gap_or_a_late_listing_does_not_change_a_steady_mean():
    returns = np.full((10, 3), 0.01)
    returns[:4, 1] = returns[3:6, 2] = np.nan
    returns[6, 2] = 0.04
    np.testing.assert_allclose(ExpectedReturns().fit(returns).mean_, 0.01)


def test_targets_are_per_year():
    shorts = {"constraints": {"min_weight": -5.0}, "estimator": "sample"}
    for window, w in windows(backtest({"kind": "mean_variance", "target_return": 0.2}, **shorts)):
        assert 252 * window.mean() @ w == pytest.approx(0.2)
    result = backtest({"kind": "mean_variance", "target_volatility": 0.25}, **shorts)
    for window, w in windows(result):
        assert (window @ w).std() * 252**0.5 == pytest.approx(0.25)
    np.testing.assert_allclose(result.rebalances["predicted_volatility"], 0.25)
    for window, w in windows(backtest({"kind": "mean_variance", "risk_aversion": 30}, **shorts)):
        assert np.ptp(window.mean() - 30 * window.cov() @ w) < 1e-12


def test_a_return_floor_is_the_same_as_a_constraint_or_an_objective():
    limits = {"min_weight": -2.0}
    objective = backtest({"kind": "mean_variance", "min_return": 0.3}, constraints=limits)
    constraint = backtest("min_variance", constraints=limits | {"min_return": 0.3})
    pd.testing.assert_frame_equal(objective.weights, constraint.weights, atol=1e-9)


def test_max_sharpe_is_measured_over_cash():
    prices = PRICES.mul(1.004 ** np.arange(200), axis=0)
    result = backtest("max_sharpe", prices, estimator="sample", data={"cash_rate": 0.1})
    for date, w in result.weights.iterrows():
        window = prices.pct_change().loc[:date, w.index[w > 0]][-60:]
        direction = np.linalg.solve(window.cov(), window.mean() - (1.1 ** (1 / 252) - 1))
        np.testing.assert_allclose(w[w > 0], direction / direction.sum(), atol=1e-8)


def test_a_target_out_of_reach_stops_or_takes_the_declared_fallback():
    falling = PRICES.mul(0.99 ** np.arange(200), axis=0)
    for optimizer in ("max_sharpe", {"kind": "mean_variance", "target_return": 0.5}):
        with pytest.raises(RebalanceError, match="2020-03-25"):
            backtest(optimizer, falling)
        result = backtest(optimizer, falling, rebalance={"on_failure": "min_variance"})
        assert result.events["date"].tolist() == result.rebalances["decision_date"].tolist()
        pd.testing.assert_frame_equal(result.weights, backtest("min_variance", falling).weights)


def test_a_dated_file_is_used_from_its_dates_on(tmp_path):
    views = pd.DataFrame(0.05, PRICES.index[[0, 120]], PRICES.columns[::-1])
    views.loc[views.index[0], "A1"] = views.loc[views.index[1], "A6"] = 0.1
    views.to_csv(tmp_path / "views.csv")
    weights = backtest(
        {"kind": "mean_variance", "target_return": 0.09},
        expected_returns={"path": tmp_path / "views.csv"},
        rebalance={"every": 20},
    ).weights
    np.testing.assert_allclose(weights["A1"][:3], 0.8)
    np.testing.assert_allclose(weights["A6"][3:], 0.8)


@pytest.mark.parametrize("keys", [{}, {"target_return": 0.1, "risk_aversion": 2}])
def test_mean_variance_needs_exactly_one_goal(keys):
    with pytest.raises(ConfigError, match="one of"):
        Strategy(optimizer={"kind": "mean_variance", **keys})
