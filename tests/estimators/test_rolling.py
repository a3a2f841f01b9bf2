import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.covariance import OAS, LedoitWolf

from support.estimators import (
    ESTIMATORS,
    assert_same_covariance,
    dense,
    factor_returns,
    scikit_learn_pca,
)
from thetafolio.estimators import (
    EstimationError,
    PCAFactorModel,
    SampleCovariance,
    ShrinkageFactorModel,
)

updating = pytest.mark.parametrize(
    "estimator", [PCAFactorModel(), ShrinkageFactorModel(), SampleCovariance()], ids=repr
)
wide_and_tall = pytest.mark.parametrize(("length", "n_assets"), [(45, 70), (90, 37), (50, 53)])


def ragged_returns(n_bars, n_assets):
    returns = factor_returns(n_bars, n_assets)
    rng = np.random.default_rng(2)
    returns[rng.random(returns.shape) < 0.001] = np.nan
    for asset, listing in enumerate(rng.integers(0, n_bars, 5)):
        returns[:listing, asset] = np.nan
        returns[n_bars - listing // 2 :, asset + 5] = np.nan
    return returns


def follow(estimator, returns, windows, tolerance=1e-11):
    """Roll over (start, stop) pairs, and compare each model with a fresh fit."""
    dates = pd.bdate_range("2020-01-01", periods=len(returns))
    rolling = estimator.rolling(dates)
    for start, stop in windows:
        window = returns[start:stop]
        seen = ~np.isnan(window)
        columns = np.flatnonzero((seen.mean(axis=0) > 0.5) & seen[-2:].any(axis=0))
        # What lies beyond `past` in memory is spoilt, in case a kernel reads it.
        panel = returns.copy()
        panel[stop:] = np.inf
        fresh = clone(estimator).fit(pd.DataFrame(window[:, columns], dates[start:stop]))
        assert_same_covariance(rolling.update(panel[:stop], start, columns), fresh, tolerance)


@updating
@wide_and_tall
@pytest.mark.parametrize("step", [1, 5, 21, 100])
def test_rolling_equals_a_fresh_fit(estimator, length, n_assets, step):
    starts = range(0, 100 if step == 1 else 300, step)
    returns = ragged_returns(starts[-1] + length, n_assets)
    follow(estimator, returns, [(start, start + length) for start in starts])


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_every_estimator_rolls_on_the_past_alone(estimator):
    follow(estimator, ragged_returns(120, 40), [(s, s + 60) for s in range(0, 60, 7)], 1e-9)


@updating
@pytest.mark.parametrize("step", [1, 7])
def test_an_expanding_window_outgrows_the_assets(estimator, step):
    follow(estimator, ragged_returns(140, 75), [(0, stop) for stop in range(30, 140, step)])


@updating
def test_windows_may_repeat_go_back_and_change_length(estimator):
    windows = [(0, 50), (0, 50), (0, 51), (1, 52), (0, 51), (0, 44), (9, 50), (9, 52), (10, 53)]
    follow(estimator, ragged_returns(60, 60), windows)


@updating
@wide_and_tall
@pytest.mark.parametrize("delisted", [False, True])
def test_a_huge_outlier_leaves_no_trace(estimator, length, n_assets, delisted):
    returns = ragged_returns(2 * length + 20, n_assets)
    returns[length + 3, 20] = 1e7
    if delisted:
        returns[length + 5 :, 20] = np.nan
    rolling, gone = estimator.rolling(), length + (7 if delisted else length + 4)
    for stop in range(length, gone + 3):
        seen = ~np.isnan(returns[stop - length : stop])
        columns = np.flatnonzero((seen.mean(axis=0) > 0.5) & seen[-2:].any(axis=0))
        model = rolling.update(returns[:stop], stop - length, columns)
        if stop >= gone:
            fresh = clone(estimator).fit(returns[stop - length : stop, columns])
            assert_same_covariance(model, fresh)


@updating
def test_an_empty_bar_passes_through_the_window(estimator):
    returns = ragged_returns(100, 50)
    returns[45] = np.nan
    follow(estimator, returns, [(start, start + 40) for start in range(55)])


@updating
def test_rolling_goes_on_after_a_refusal(estimator):
    returns = factor_returns(120, 50)
    returns[10:52, 4] = 0.0
    rolling, columns, refused = estimator.rolling(), np.arange(50), []
    for start in range(20):
        try:
            model = rolling.update(returns[: start + 40], start, columns)
        except EstimationError as error:
            refused.append((start, error.asset))
        else:
            assert_same_covariance(model, clone(estimator).fit(returns[start : start + 40]))
    assert refused == ([] if estimator._accepts_constant_returns() else [(10, 4), (11, 4), (12, 4)])


@updating
def test_an_update_does_not_change_earlier_answers(estimator):
    returns, rolling, columns = factor_returns(50, 60), estimator.rolling(), np.arange(60)
    first = rolling.update(returns[:40], 0, columns)
    before = dense(first).copy()
    rolling.update(returns[:41], 1, columns)
    assert np.array_equal(dense(first), before)


@pytest.mark.parametrize("columns", [[], [2, 1], [1, 1], [0, 5], [-1, 0]])
def test_columns_are_checked(columns):
    with pytest.raises(EstimationError, match="column"):
        PCAFactorModel().rolling().update(factor_returns(20, 5), 0, np.array(columns, int))


@pytest.mark.parametrize(("length", "n_assets"), [(60, 90), (120, 40)])
@pytest.mark.parametrize(
    ("estimator", "oracle"),
    [
        (PCAFactorModel(), scikit_learn_pca),
        (ShrinkageFactorModel(), LedoitWolf().fit),
        (ShrinkageFactorModel("oas"), OAS().fit),
    ],
    ids=["pca", "ledoit_wolf", "oas"],
)
def test_scikit_learn_is_matched_after_5000_windows(estimator, oracle, length, n_assets):
    returns = factor_returns(5000 + length, n_assets)
    rolling, columns = estimator.rolling(), np.arange(n_assets)
    for start in range(5001):
        model = rolling.update(returns[: start + length], start, columns)
    assert_same_covariance(model, oracle(returns[-length:]))


def test_real_windows_need_no_lapack_and_match_it(shared_data, monkeypatch):
    prices = pd.read_parquet(shared_data / "panels" / "sp500_2004_2024.parquet")
    returns = np.ascontiguousarray(prices.pct_change().to_numpy())
    rolling = PCAFactorModel().rolling()
    with monkeypatch.context() as patch:
        patch.delattr("scipy.linalg.eigh")
        for stop in range(3900, 4200):
            columns = np.flatnonzero(~np.isnan(returns[stop - 252]))
            model = rolling.update(returns[:stop], stop - 252, columns)
    assert_same_covariance(model, scikit_learn_pca(returns[stop - 252 : stop, columns]))
