"""Forecasts of risk in whole backtests, and the calibration that corrects them."""

import json

import numpy as np
import pandas as pd
import pytest
from skfolio.moments import LedoitWolf
from sklearn.covariance import MinCovDet
from sklearn.decomposition import FactorAnalysis

from support.markets import random_prices
from thetafolio.backtest import run
from thetafolio.estimators import ScikitLearnAdapter
from thetafolio.strategies import Strategy
from thetafolio.strategies._policies.volatility import Calibration


def ratios(returns, forecast, periods=252):
    calibration, found = Calibration(periods), []
    for bar_return in returns:
        calibration.observe(float(bar_return), forecast)
        found.append(calibration.ratio)
    return np.array(found)


def plain_ratios(returns, forecast, periods=252):
    decay, weight = 0.5 ** (1 / max(2 * periods, 24)), periods / 2
    squares, found = weight * 1.2**2, []
    for bar_return in returns:
        squares = decay * squares + periods * (float(bar_return) / forecast) ** 2
        weight = decay * weight + 1
        found.append((squares / weight) ** 0.5)
    return np.array(found)


def daily_returns(bars=1000):
    return np.random.default_rng(0).normal(0, 0.1 / 252**0.5, bars)


@pytest.mark.parametrize("periods", [1, 12, 52, 252])
@pytest.mark.parametrize("bias", [0.3, 1.0, 3.0])
def test_ordinary_returns_count_in_full(periods, bias):
    noise = np.random.default_rng(periods).standard_normal(max(60, 10 * periods))
    returns = 0.1 * (0.4 / periods + noise / periods**0.5)
    found, plain = (f(returns, 0.1 / bias, periods) for f in (ratios, plain_ratios))
    np.testing.assert_allclose(found, plain, rtol=1e-14)


@pytest.mark.parametrize("crash", [[-0.2], [-0.2, 0.05, 0.09], [-0.095, 0.093, -0.12], [0.06]])
def test_a_crash_or_a_rally_counts_in_full(crash):
    returns = daily_returns()
    returns[800 : 800 + len(crash)] = crash
    np.testing.assert_allclose(ratios(returns, 0.1), plain_ratios(returns, 0.1), rtol=1e-14)


@pytest.mark.parametrize("spike", [[9, -0.9], [-0.9, 9], [0.09, -0.09 / 1.09], [0.45, 0.0]])
@pytest.mark.parametrize("bar", [0, 30, 800])
def test_a_bad_print_is_forgotten_two_bars_later(spike, bar):
    clean = daily_returns()
    found = ratios(np.insert(clean, bar, spike), 0.1)
    np.testing.assert_allclose(found[bar + 2 :], plain_ratios(clean, 0.1)[bar:], rtol=0.03)


def test_the_state_can_be_stored_on_any_bar():
    returns = daily_returns(60)
    returns[20:22], returns[30:45] = (9, -0.9), 1e-5
    state, found = Calibration(252).state(), []
    for bar_return in returns:
        calibration = Calibration(252)
        calibration.restore(json.loads(json.dumps(state)))
        calibration.observe(float(bar_return), 0.1)
        state = calibration.state()
        found.append(calibration.ratio)
    assert found == ratios(returns, 0.1).tolist()


def test_a_state_of_squares_and_weight_alone_is_continued():
    calibration = Calibration(252)
    calibration.restore([400.0, 100.0])
    assert calibration.ratio == 2
    calibration.observe(0.2 / 252**0.5, 0.1)
    assert calibration.ratio == pytest.approx(2)


@pytest.mark.parametrize(("frequency", "periods"), [("ME", 12), ("B", 252)])
def test_interest_is_not_risk(frequency, periods):
    dates = pd.date_range("2000-01-01", periods=10 * periods, freq=frequency)
    noise = np.random.default_rng(0).standard_normal(len(dates))
    bills = pd.DataFrame({"BILLS": 0.05 / periods + 0.0019 * noise / periods**0.5}, dates)
    strategy = Strategy(
        data={"kind": "returns"}, window={"length": 3 * periods}, risk={"calibrate": True}
    )
    predicted = run(strategy, bills).rebalances["predicted_volatility"]
    assert predicted.iloc[12:].mean() == pytest.approx(0.0019, rel=0.12)
    assert predicted.iloc[12:].max() < 0.0026


@pytest.mark.parametrize("estimator", ["pca", "adaptive"])
@pytest.mark.parametrize("assets", [4, 20])
def test_a_target_is_met_again_a_year_after_a_bad_print(estimator, assets):
    prices = random_prices(2, 1300, assets)
    prices.iloc[500, 1] *= 10
    strategy = Strategy(
        estimator=estimator,
        optimizer="equal_weight",
        risk={"target_volatility": 0.1, "calibrate": True},
    )
    returns = run(strategy, prices).returns.loc[prices.index[780] :]
    for year in (returns[:252], returns[252:]):
        assert year.std() * 252**0.5 == pytest.approx(0.1, rel=0.12)


def test_two_assets_that_hedge_each_other_meet_their_target():
    covariance = np.array([[1, -0.4], [-0.4, 1]]) * np.outer([0.012, 0.009], [0.012, 0.009])
    draws = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 2500)
    returns = pd.DataFrame(draws, pd.bdate_range("2010-01-01", periods=2500), ["SPY", "TLT"])
    strategy = Strategy(
        data={"kind": "returns"},
        optimizer="risk_parity",
        risk={"target_volatility": 0.1, "max_leverage": 3},
    )
    assert run(strategy, returns).returns.std() * 252**0.5 == pytest.approx(0.1, rel=0.04)


def test_a_late_bond_keeps_its_correlation_in_an_expanding_window():
    rng = np.random.default_rng(0)
    bonds = rng.multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], 2000) * 0.004
    draws = np.hstack([bonds, rng.normal(0, 0.01, (2000, 3))])
    draws[:-350, 0] = np.nan
    returns = pd.DataFrame(draws, pd.bdate_range("2010-01-01", periods=2000), list("ABCDE"))
    strategy = Strategy(
        data={"kind": "returns"},
        window={"expanding": True},
        optimizer={"kind": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}},
        rebalance={"on_failure": "hold"},
    )
    predicted = run(strategy, returns).rebalances["predicted_volatility"].iloc[-1]
    assert predicted == pytest.approx(0.004 * (252 * 1.95 / 2) ** 0.5, rel=0.04)


@pytest.mark.parametrize("estimator", [MinCovDet(), FactorAnalysis(3), LedoitWolf()], ids=repr)
@pytest.mark.parametrize("untidy", [False, True])
def test_another_librarys_estimator_is_adapted_with_or_without_gaps(estimator, untidy):
    prices = random_prices(1, untidy=untidy)
    bare, adapted = (
        run(Strategy(estimator=one, window={"length": 60}), prices).weights
        for one in (estimator, ScikitLearnAdapter(estimator))
    )
    pd.testing.assert_frame_equal(bare, adapted, check_exact=True)


def test_a_random_estimator_of_the_users_repeats():
    class Noisy(MinCovDet):
        def fit(self, X, y=None):
            noise = np.random.default_rng(self.random_state).random(X.shape[1])
            self.covariance_ = np.diag(1 + noise)

    strategy = Strategy(estimator=Noisy(), window={"length": 60})
    assert run(strategy, random_prices()).weights.equals(run(strategy, random_prices()).weights)
