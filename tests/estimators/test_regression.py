import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from support.estimators import assert_same_covariance, dense, factor_returns
from thetafolio.estimators import EstimationError, RegressionFactorModel

DAYS = pd.bdate_range("2015-01-01", "2017-12-20")
PANEL = pd.DataFrame(factor_returns(len(DAYS), 12), DAYS)
RETURNS, FACTORS = PANEL.iloc[:, :9], PANEL.iloc[:, 9:].set_axis(["Mkt", "SMB", "HML"], axis=1)


def least_squares(returns, factors):
    fit = LinearRegression().fit(factors, returns)
    residuals = returns - fit.predict(factors)
    return fit.coef_ @ factors.cov().values @ fit.coef_.T + np.diag(residuals.var())


def monthly(returns, on_trading_days):
    months = (1 + returns).resample("ME").prod() - 1
    last_days = returns.index.to_series().resample("ME").last()
    return months.set_axis(pd.DatetimeIndex(last_days)) if on_trading_days else months


def test_factors_are_matched_by_date():
    returns, factors = RETURNS.iloc[100:200], FACTORS.drop(DAYS[[120, 199]])
    model = RegressionFactorModel(factors.sample(frac=1, random_state=0)).fit(returns)
    shared = returns.index.intersection(factors.index)
    assert_same_covariance(model, least_squares(returns.loc[shared], factors.loc[shared]))


def test_the_default_factor_is_the_mean_return():
    expected = least_squares(RETURNS, RETURNS.mean(axis=1).to_frame())
    assert_same_covariance(RegressionFactorModel().fit(RETURNS), expected)


def test_columns_are_chosen_and_rf_is_subtracted():
    rate = pd.Series(np.linspace(0, 0.01, len(DAYS)), DAYS)
    for columns in (None, ["HML"]):
        model = RegressionFactorModel(FACTORS.assign(RF=rate), columns=columns).fit(RETURNS)
        expected = least_squares(RETURNS.sub(rate, axis=0), FACTORS[columns or FACTORS.columns])
        assert_same_covariance(model, expected)


def test_a_repeated_or_constant_factor_adds_nothing():
    model = RegressionFactorModel(FACTORS.assign(twin=2 * FACTORS.Mkt, flat=0.001)).fit(RETURNS)
    assert_same_covariance(model, least_squares(RETURNS, FACTORS))


def test_a_time_zone_and_an_hour_of_the_close_do_not_matter():
    closes = RETURNS.set_axis((DAYS + pd.Timedelta(hours=16)).tz_localize("America/New_York"))
    model = RegressionFactorModel(FACTORS.Mkt).fit(closes)
    assert_same_covariance(model, least_squares(RETURNS, FACTORS[["Mkt"]]))


@pytest.mark.parametrize("on_trading_days", [False, True])
def test_daily_factors_are_compounded_over_monthly_bars(on_trading_days):
    returns, factors = (monthly(table, on_trading_days) for table in (RETURNS, FACTORS))
    model = RegressionFactorModel(FACTORS).fit(returns.iloc[:30])
    assert_same_covariance(model, least_squares(returns.iloc[1:30], factors.iloc[1:30]))


def test_months_match_however_they_are_dated():
    returns = monthly(RETURNS, on_trading_days=True)
    model = RegressionFactorModel(monthly(FACTORS, on_trading_days=False)).fit(returns)
    # The last month's factors are dated after the last bar.
    expected = least_squares(returns.iloc[:-1], monthly(FACTORS, on_trading_days=True).iloc[:-1])
    assert_same_covariance(model, expected)


@pytest.mark.parametrize("returns", [RETURNS, monthly(RETURNS, True)], ids=["daily", "monthly"])
def test_later_factor_returns_are_never_seen(returns):
    spoilt = FACTORS.copy()
    spoilt[spoilt.index > returns.index[29]] = 0.5
    models = [
        RegressionFactorModel(factors).rolling(returns.index).update(returns.values[:30], 5, [0, 3])
        for factors in (FACTORS, spoilt, FACTORS.loc[: returns.index[29]])
    ]
    assert all(np.array_equal(dense(model), dense(models[0])) for model in models)
    assert_same_covariance(
        models[0], RegressionFactorModel(FACTORS).fit(returns.iloc[5:30, [0, 3]])
    )


@pytest.mark.parametrize(
    ("settings", "returns", "message"),
    [
        ({"factor_returns": FACTORS}, RETURNS.values, "date index"),
        ({"factor_returns": FACTORS.values}, RETURNS, "date index"),
        ({"factor_returns": FACTORS.iloc[:50]}, RETURNS, "cover 50 of"),
        ({"factor_returns": FACTORS.iloc[:50]}, RETURNS.iloc[300:], "cover 0 of"),
        ({"factor_returns": monthly(FACTORS, True)}, RETURNS, "as frequent"),
        ({"factor_returns": FACTORS * 100}, RETURNS, "decimals"),
        ({"factor_returns": FACTORS.iloc[[0, 0, 1]]}, RETURNS, "repeated"),
        ({"factor_returns": FACTORS, "columns": ["Mom"]}, RETURNS, "SMB"),
        ({"factor_returns": FACTORS.assign(RF=0.0), "columns": ["RF"]}, RETURNS, "never"),
        ({"columns": ["Mkt"]}, RETURNS, "not given"),
    ],
)
def test_unusable_factors_are_refused(settings, returns, message):
    with pytest.raises(EstimationError, match=message):
        RegressionFactorModel(**settings).fit(returns)
