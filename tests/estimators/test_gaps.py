import numpy as np
import pytest
from sklearn.base import clone

from support.estimators import ESTIMATORS, assert_same_covariance, dense, factor_returns
from thetafolio.estimators import SampleCovariance, ScikitLearnAdapter


def bonds_and_stocks(n_stocks, n_bonds=2, n_bars=2000):
    """The bonds come first, and have a correlation of 0.95 with each other."""
    rng = np.random.default_rng(3)
    rates, own = rng.standard_normal((n_bars, 1)), rng.standard_normal((n_bars, n_bonds))
    bonds = 0.004 * (0.95**0.5 * rates + 0.05**0.5 * own)
    return np.hstack([bonds, factor_returns(n_bars, n_stocks)])


def correlations(estimator, returns):
    covariance = dense(clone(estimator).fit(returns))
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def listed_for(returns, histories):
    late = returns.copy()
    for asset, bars in enumerate(histories):
        late[:-bars, asset] = np.nan
    return late


@pytest.mark.parametrize("n_stocks", [1, 5, 80])
@pytest.mark.parametrize(
    "histories", [[1950], [1000], [350], [30], [350, 350], [350, 351], [60, 900]], ids=str
)
def test_a_late_bond_keeps_its_correlation_and_volatility(histories, n_stocks):
    returns = listed_for(bonds_and_stocks(n_stocks), histories)
    found = correlations(SampleCovariance(), returns)
    assert found[0, 1] == pytest.approx(0.95, abs=0.03)
    assert np.abs(found[:2, 2:]).max() < 4 / min(histories) ** 0.5  # standard errors
    assert dense(SampleCovariance().fit(returns))[0, 0] ** 0.5 == pytest.approx(0.004, rel=0.15)


@pytest.mark.filterwarnings("ignore:Determinant has increased")  # MinCovDet, on the exact fills
@pytest.mark.parametrize("estimator", [*ESTIMATORS, ScikitLearnAdapter("MinCovDet")], ids=repr)
@pytest.mark.parametrize("histories", [[350], [350, 350], [350, 500]], ids=str)
def test_every_estimator_sees_a_late_bond_as_it_would_with_its_whole_history(estimator, histories):
    returns = bonds_and_stocks(4)
    found = correlations(estimator, listed_for(returns, histories))
    assert found[0, 1] == pytest.approx(correlations(estimator, returns)[0, 1], abs=0.04)


def test_a_late_fund_of_two_assets_follows_both():
    returns = bonds_and_stocks(8)
    returns[:, 0] = 0.8 * returns[:, 1] + 0.2 * returns[:, 2]
    assert_same_covariance(
        SampleCovariance().fit(listed_for(returns, [100])), np.cov(returns.T), 0.02
    )


def test_an_unrelated_asset_gets_no_peer_by_chance():
    returns = listed_for(np.random.default_rng(0).normal(0, 0.01, (1000, 300)), [25])
    assert np.abs(correlations(SampleCovariance(), returns)[0, 1:]).max() < 0.15


def test_long_gaps_do_not_depend_on_the_order_of_the_assets():
    returns = listed_for(bonds_and_stocks(8, 4, 300), [80, 80, 150, 200, 150])
    backwards = dense(SampleCovariance().fit(returns[:, ::-1]))
    assert_same_covariance(backwards[::-1, ::-1], SampleCovariance().fit(returns))


def test_assets_that_all_have_long_gaps_keep_their_covariances():
    returns = factor_returns(1000, 40)
    gappy = np.where(np.random.default_rng(0).random(returns.shape) < 0.2, np.nan, returns)
    found, whole = dense(SampleCovariance().fit(gappy)), np.cov(returns.T)
    assert found.trace() == pytest.approx(whole.trace(), rel=0.05)
    assert found.sum() == pytest.approx(whole.sum(), rel=0.1)


@pytest.mark.parametrize("listed", [100, 330])
def test_rolling_among_many_assets_equals_a_fresh_fit(listed):
    returns = listed_for(bonds_and_stocks(80, 3, 400), [listed, listed + 7])
    rolling = SampleCovariance().rolling()
    for stop in range(320, 400, 3):
        found = rolling.update(returns[:stop], stop - 300, np.arange(83))
        assert_same_covariance(found, SampleCovariance().fit(returns[stop - 300 : stop]))
