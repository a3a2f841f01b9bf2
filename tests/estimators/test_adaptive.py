import numpy as np
import pytest

from support.estimators import assert_same_covariance, dense, factor_returns
from thetafolio.data import simulate_market
from thetafolio.estimators import AdaptiveFactorModel, ShrinkageFactorModel
from thetafolio.optimizers import FactorModel, min_variance


def plain_adaptive(returns):
    """The formulas of the manual, on dense matrices."""
    bars, n = returns.shape
    sigma = returns.std(axis=0, ddof=1)
    z = (returns - returns.mean(axis=0)) / sigma
    limit = 3 * np.maximum(np.sqrt((z**2).mean(axis=1, keepdims=True)), 1)
    z = np.clip(z, -limit, limit)
    age = np.arange(bars)[::-1]
    volatility = sigma * np.sqrt(np.average(z**2, 0, 0.5 ** (age / 42)) * bars / (bars - 1))
    y = z * np.sqrt(0.5 ** (age / max(84, bars / 3)))[:, None]
    y /= np.linalg.norm(y, axis=0)
    market = np.linalg.svd(y, full_matrices=False)[0][:, 0]
    b = market @ y
    e = y - np.outer(market, b)
    rest, pairs = e.T @ e, ~np.eye(n, dtype=bool)
    s = min(1, ((e**2).T @ e**2)[pairs].sum() / (rest**2)[pairs].sum())
    b += min(1, (n - 3) * (market**2 @ e**2).mean() / (n * b.var())) * (b.mean() - b)
    return (np.outer(b, b) + rest * (1 - s * pairs)) * np.outer(volatility, volatility)


@pytest.mark.parametrize("shape", [(60, 150), (100, 70), (400, 25), (36, 3)], ids=str)
def test_the_model_is_that_of_its_formulas(shape):
    returns = factor_returns(*shape)
    assert_same_covariance(AdaptiveFactorModel().fit(returns), plain_adaptive(returns), 1e-10)


def test_a_crash_counts_in_full_and_a_lone_jump_does_not():
    returns = factor_returns(252, 100)
    returns[-5] = 0.0
    crash, jump = returns.copy(), returns.copy()
    crash[-5] = jump[-5, 0] = -0.3
    calm, crashed, jumped = (dense(AdaptiveFactorModel().fit(x)) for x in (returns, crash, jump))
    weights = 0.5 ** (np.arange(252) / 42)
    added = np.mean(crashed.diagonal() - calm.diagonal())
    assert added == pytest.approx(0.3**2 * weights[4] / weights.sum(), rel=0.03)
    assert jumped[0, 0] - calm[0, 0] < 0.1 * added


def test_a_hedge_among_few_assets_keeps_its_sign():
    rng = np.random.default_rng(0)
    market = rng.normal(0, 0.01, (252, 1))
    returns = market * [1, 1, 1, 1, -0.5, -0.5] + rng.normal(0, 0.004, (252, 6))
    covariance = dense(AdaptiveFactorModel().fit(returns))
    scale = np.sqrt(covariance.diagonal())
    assert np.abs(covariance / np.outer(scale, scale) - np.corrcoef(returns.T)).max() < 0.06


def test_it_realises_less_risk_than_ledoit_wolf_on_the_simulated_market():
    returns = simulate_market(200, 2000, seed=1).prices.pct_change().iloc[1:].dropna(axis=1).values

    def realised(estimator):
        earned = []
        for stop in range(252, len(returns), 42):
            model = estimator.fit(returns[stop - 252 : stop])
            weights = min_variance(FactorModel(model.loadings_, model.specific_variance_)).weights
            earned.extend(returns[stop : stop + 42] @ weights)
        return np.std(earned)

    assert realised(AdaptiveFactorModel()) < realised(ShrinkageFactorModel())
