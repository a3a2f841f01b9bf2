import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import LedoitWolf

from support.models import quadprog_long_only
from thetafolio.backtest import run
from thetafolio.strategies import Strategy


@pytest.mark.parametrize("panel", ["sp500_2004_2024", "sp500_members_2013_2018"])
@pytest.mark.parametrize("estimator", ["pca", "shrinkage"])
def test_warm_and_cold_runs_agree(shared_data, panel, estimator):
    warm = Strategy(
        data={"path": shared_data / "panels" / f"{panel}.parquet", "end": "2015-12-31"},
        estimator=estimator,
        rebalance={"every": "day"},
    ).with_changes({"data.start": "2013-01-01"})
    result, cold = run(warm), run(warm, overrides={"optimizer.warm_start": False})
    np.testing.assert_allclose(result.weights, cold.weights, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.weights.sum(axis=1), 1, rtol=1e-12)
    assert result.rebalances["kkt_residual"].max() < 1e-10
    assert result.rebalances["warm_started"][1:].all()
    assert not cold.rebalances["warm_started"].any()
    if estimator == "pca":
        assert result.rebalances["iterations"].mean() <= 3


def test_weights_match_scikit_learn_with_quadprog():
    from skfolio.datasets import load_sp500_dataset

    prices = load_sp500_dataset().loc["2018":]
    result = run(Strategy(estimator="shrinkage", rebalance={"every": "quarter"}), prices)
    for date, weights in result.weights.reindex(columns=prices.columns, fill_value=0).iterrows():
        window = prices.pct_change().loc[: pd.Timestamp(date)].iloc[-252:]
        expected = quadprog_long_only(LedoitWolf().fit(window).covariance_)
        np.testing.assert_allclose(weights, expected, rtol=0, atol=1e-9)
