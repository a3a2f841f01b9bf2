"""Daily PCA models are made many days at a time, and must equal a fresh fit of each window."""

import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from thetafolio.backtest import run
from thetafolio.data import simulate_market
from thetafolio.estimators import PCAFactorModel
from thetafolio.estimators._window.moving import MovingWindow
from thetafolio.strategies import Strategy
from thetafolio.strategies._estimates import stream


class FittedAfresh(PCAFactorModel):
    def fit(self, X, y=None):
        return super().fit(X)


def untidy_prices():
    prices = simulate_market(70, 260, seed=4).prices
    prices.iloc[:90, 0] = prices.iloc[120:123, 1] = prices.iloc[200:, 2] = np.nan
    prices.iloc[150] = np.nan
    prices.iloc[100:, 3] *= 4  # when this return leaves the window, the sums are worn
    return prices


def daily(estimator):
    return Strategy(estimator=estimator, window={"length": 40}, rebalance={"every": "day"})


@pytest.mark.parametrize("threads", [1, 2])
def test_each_day_equals_a_fresh_fit(threads, monkeypatch):
    ahead, seen = MovingWindow.components_ahead, []

    def counted(self, panel, days):
        loadings, variances = ahead(self, panel, days)
        seen.append((len(loadings), threading.current_thread() is threading.main_thread()))
        return loadings, variances

    monkeypatch.setattr(MovingWindow, "components_ahead", counted)
    monkeypatch.setattr(stream, "_RETURNS_WORTH_A_THREAD", 0)
    before = threading.active_count()
    with threadpool_limits(threads):
        result = run(daily({"kind": "pca", "factors": 3}), untidy_prices())
    assert threading.active_count() == before
    assert sum(days for days, _ in seen) > 80
    assert {is_main for _, is_main in seen} == {threads == 1}
    expected = run(daily(FittedAfresh(3)), untidy_prices())
    np.testing.assert_allclose(result.weights, expected.weights, rtol=0, atol=1e-9)


@pytest.mark.parametrize("setting", [{"half_life": 20}, {"james_stein": True}])
def test_any_other_setting_is_honoured(setting):
    prices = untidy_prices()[:90]
    found, expected = (
        run(daily(kind(3, **setting)), prices) for kind in (PCAFactorModel, FittedAfresh)
    )
    np.testing.assert_allclose(found.weights, expected.weights, rtol=0, atol=1e-9)
