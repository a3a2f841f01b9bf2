import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

from support.estimators import ESTIMATORS, assert_same_covariance, dense, factor_returns
from thetafolio import estimators
from thetafolio.estimators import EstimationError, ExpectedReturns, FactorEstimator, Window

ALL = [*ESTIMATORS, ExpectedReturns()]
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)


def dated(returns):
    dates = pd.bdate_range("2020-01-01", periods=len(returns))
    return pd.DataFrame(returns, dates).add_prefix("A")


def test_every_exported_estimator_is_tested():
    exported = {getattr(estimators, name) for name in estimators.__all__}
    assert exported - {EstimationError, FactorEstimator, Window} == set(map(type, ALL))


@pytest.mark.filterwarnings("ignore:These look like prices")
@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_scikit_learn_contract(estimator):
    check_estimator(estimator, on_skip=None)


@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_prices_in_place_of_returns_get_a_warning(estimator):
    returns = dated(factor_returns(60, 4))
    prices = (1 + returns).cumprod()
    prices.iloc[:9, 0] = np.nan
    for table in (prices, 1 + returns, 80 * prices.to_numpy(), returns.assign(A2=prices["A2"])):
        with pytest.warns(UserWarning, match="look like prices.*pct_change") as caught:
            clone(estimator).fit(table)
        assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_returns_that_are_always_positive_are_not_taken_for_prices():
    bills = dated(0.05 + factor_returns(60, 1) / 10)
    assert ExpectedReturns().fit(bills).mean_.iloc[0] > 0


@every_estimator
@pytest.mark.parametrize("shape", [(60, 1), (36, 3), (3, 5), (24, 80), (200, 40)], ids=str)
def test_any_shape_gives_a_labelled_model_in_any_units(estimator, shape):
    returns = dated(factor_returns(*shape))
    model = clone(estimator).fit(returns)
    if hasattr(model, "loadings_"):
        assert model.loadings_.index.equals(returns.columns)
        assert (model.specific_variance_[returns.columns] > 0).all()
    else:
        assert model.covariance_.columns.equals(returns.columns)
    assert np.linalg.eigvalsh(dense(model))[0] > -1e-15
    assert_same_covariance(dense(clone(estimator).fit(100 * returns)) / 1e4, model, 1e-8)


@every_estimator
def test_the_order_of_assets_and_of_dated_rows_does_not_matter(estimator):
    returns = dated(factor_returns(80, 40))
    backwards = dense(clone(estimator).fit(returns.iloc[::-1, ::-1]))
    assert_same_covariance(backwards[::-1, ::-1], clone(estimator).fit(returns), 1e-9)


@every_estimator
@pytest.mark.parametrize(
    ("rows", "value", "problem"),
    [(slice(None), 0.1, "vary"), (slice(1, None), np.nan, "vary"), (7, np.inf, "infinite")],
)
def test_an_unusable_asset_is_named(estimator, rows, value, problem):
    returns = factor_returns(40, 8)
    returns[3, 0] = np.nan
    returns[rows, 5] = value
    if value == 0.1 and estimator._accepts_constant_returns():
        assert clone(estimator).fit(returns).specific_variance_[5] > 0
        return
    with pytest.raises(EstimationError, match=f"'A5' .*{problem}"):
        clone(estimator).fit(dated(returns))


@every_estimator
@pytest.mark.parametrize("pattern", ["late listing", "scattered"])
def test_gaps_do_not_make_an_asset_look_safe(estimator, pattern):
    returns = factor_returns(400, 120)
    gappy = returns.copy()
    if pattern == "late listing":
        gappy[:200, :30] = np.nan
    else:
        gappy[:, :30][np.random.default_rng(1).random((400, 30)) < 0.5] = np.nan
    whole, seen = (dense(clone(estimator).fit(panel)) for panel in (returns, gappy))
    # Zeros in the gaps would halve both.
    variance = seen.diagonal()[:30].sum() / whole.diagonal()[:30].sum()
    covariance_with_the_rest = seen[:30, 30:].sum() / whole[:30, 30:].sum()
    assert 0.9 < variance < 1.1
    assert 0.9 < covariance_with_the_rest < 1.1


@every_estimator
def test_a_bar_without_any_return_is_left_out(estimator):
    returns = dated(factor_returns(60, 12))
    returns.iloc[[0, 17]] = np.nan
    assert_same_covariance(clone(estimator).fit(returns), clone(estimator).fit(returns.dropna()))


@pytest.mark.parametrize("estimator", [ESTIMATORS[0], ExpectedReturns()], ids=repr)
def test_a_malformed_frame_is_refused_in_plain_words(estimator):
    returns = dated(factor_returns(30, 3))
    with pytest.raises(EstimationError, match="'index' holds times"):
        clone(estimator).fit(returns.reset_index())
    with pytest.raises(EstimationError, match="'A0' has two columns"):
        clone(estimator).fit(returns[["A0", "A1", "A0"]])
    with pytest.raises(EstimationError, match="names"):
        clone(estimator).fit(returns.rename(columns={"A0": 0}))


@pytest.mark.parametrize("method", ["exponential", "momentum"])
def test_expected_returns_read_dated_rows_in_order(method):
    returns = dated(factor_returns(60, 4))
    expected = ExpectedReturns(method).fit(returns.to_numpy()).mean_
    for frame in (returns, returns.to_period("D")):
        assert np.array_equal(ExpectedReturns(method).fit(frame.iloc[::-1]).mean_, expected)
