"""Estimates made on two threads."""

import threading

from threadpoolctl import threadpool_limits

from support.markets import assert_same_results, random_prices
from thetafolio.backtest import run
from thetafolio.estimators import AdaptiveFactorModel
from thetafolio.strategies import Strategy


def test_two_threads_give_the_results_of_one(monkeypatch):
    prices = random_prices(3, bars=300, assets=400, untidy=True)
    strategy = Strategy(estimator="adaptive", rebalance={"every": 2}, costs={"bps": 5})
    estimate, threads = AdaptiveFactorModel.estimate, set()

    def watched(self, window):
        threads.add(threading.get_ident())
        return estimate(self, window)

    monkeypatch.setattr(AdaptiveFactorModel, "estimate", watched)
    results = []
    for allowed in (1, 2):
        threads.clear()
        with threadpool_limits(allowed):
            results.append(run(strategy, prices))
        assert len(threads) == allowed
    assert_same_results(*results)
