import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from support.markets import random_prices
from thetafolio.backtest import load, report, run, sweep
from thetafolio.data import DataError
from thetafolio.strategies import Strategy

PRICES = random_prices(4, bars=900)
RETURNS = PRICES.pct_change()[1:]
FACTORS = pd.DataFrame(
    {"Mkt-RF": RETURNS.mean(axis=1), "<b>Size": RETURNS["A0"] - RETURNS["A1"], "RF": 1e-4}
)


def monthly(returns):
    return (1 + returns).resample("ME").prod() - 1


@pytest.fixture
def regressed(tmp_path):
    def regressed(factors=FACTORS, prices=PRICES, keys=(), **options):
        factors.to_csv(tmp_path / "factors.csv")
        strategy = Strategy(
            data={"factors": {"path": tmp_path / "factors.csv", **dict(keys)}, "cash_rate": 0.05},
            optimizer={"kind": "fixed_weights", "weights": {"A0": 0.7, "A2": 0.3}},
            estimator="none",
            rebalance={"lag": 0},
            costs={"bps": 10},
        )
        return run(strategy, prices, **options)

    return regressed


def earned(result):
    """The first trade's cost belongs to the first period."""
    nav = result.nav.copy()
    nav.iloc[0] = 1.0
    return nav.pct_change()[1:]


def assert_agrees(result, excess, factors, per_year):
    excess, factors = excess.dropna().align(factors.dropna(), "inner", axis=0)
    lags = int(4 * (len(excess) / 100) ** (2 / 9))
    fit = sm.OLS(excess, sm.add_constant(factors)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    found, scale = result.table("factor_regression"), [per_year] + [1] * factors.shape[1]
    assert list(found["term"]) == ["alpha", *factors]
    assert len(result.table("factor_sample")) == len(excess)
    expected = [fit.params * scale, fit.bse * scale, fit.tvalues, fit.pvalues]
    columns = ["estimate", "standard_error", "t_statistic", "p_value"]
    np.testing.assert_allclose(found[columns].T, expected, rtol=1e-8, atol=1e-12)
    assert found["contribution"].sum() == pytest.approx(excess.mean() * per_year)
    assert result.metrics["factor_r_squared"] == pytest.approx(fit.rsquared)
    assert result.metrics["factor_alpha"] == pytest.approx(fit.params.iloc[0] * per_year)


def test_daily_factors_agree_with_statsmodels(regressed):
    result = regressed()
    assert_agrees(result, earned(result) - 1e-4, FACTORS.drop(columns="RF"), 252)
    assert "data.factors" not in str(result.info["data"]["warnings"])


def test_without_rf_the_runs_cash_is_used_and_columns_choose(regressed):
    result = regressed(100 * FACTORS.iloc[:, :2], keys={"columns": ["Mkt-RF"], "units": "percent"})
    cash = result.table("returns").set_index("date")["cash_return"]
    assert_agrees(result, earned(result) - cash, FACTORS[["Mkt-RF"]], 252)


@pytest.mark.parametrize("label", ["ME", "MS"])
def test_a_daily_run_is_compounded_into_the_whole_months_of_the_factors(regressed, label):
    months = monthly(FACTORS).drop("2021-05-31")
    result = regressed(months.resample(label).last().dropna())
    whole = months[1:-1].drop("2021-06-30")
    assert_agrees(result, monthly(earned(result)) - whole["RF"], whole.drop(columns="RF"), 12)


@pytest.mark.parametrize("factors", [FACTORS, monthly(FACTORS)], ids=["daily", "monthly"])
def test_a_monthly_run_dated_on_the_first_meets_its_own_months(regressed, factors):
    result, months = regressed(factors, PRICES[:"2023-05"].resample("MS").last()), monthly(FACTORS)
    assert_agrees(result, monthly(earned(result)) - months["RF"], months.drop(columns="RF"), 12)


def test_holidays_of_either_side_are_joined_to_the_next_day_and_holes_are_not(regressed):
    def without(returns, days):
        growth = (1 + returns).cumprod().drop(days)
        return growth / growth.shift(fill_value=1.0) - 1

    theirs, ours, hole = RETURNS.index[20::50], RETURNS.index[35::50], RETURNS.index[300:420]
    result = regressed(without(FACTORS, theirs).drop(hole, errors="ignore"), PRICES.drop(ours))
    both = without(FACTORS, theirs.union(ours)).drop(hole, errors="ignore")
    excess = without(earned(result), theirs) - both["RF"]
    excess[RETURNS.index[421]] = earned(result)[RETURNS.index[421]] - both["RF"][RETURNS.index[421]]
    assert_agrees(result, excess, both.drop(columns="RF"), 252)
    assert "covers only a part of the run" in str(result.info["data"]["warnings"])


@pytest.mark.parametrize(
    ("factors", "keys", "words"),
    [
        (FACTORS, {"columns": ["Mkt-RG"]}, "did you mean 'Mkt-RF'"),
        (FACTORS.shift(-9000, "D"), {}, "give factors for the data's dates"),
        (FACTORS[["RF"]], {}, "only the cash rate"),
        (100 * FACTORS, {}, "percent"),
        (PRICES, {}, "prices"),
        (FACTORS.rename(columns={"Mkt-RF": "alpha"}), {}, "rename it"),
    ],
)
def test_a_bad_file_is_refused_before_the_run(regressed, factors, keys, words):
    with pytest.raises(DataError, match=words):
        regressed(factors, keys=keys)


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        (FACTORS.assign(Twice=2 * FACTORS["Mkt-RF"]), "Mkt-RF, Twice cannot be told apart"),
        (FACTORS.assign(Flat=0.0), "Flat never varies"),
        (FACTORS[:8], "8 whole periods in common"),
    ],
)
def test_a_regression_that_cannot_be_made_leaves_the_run_and_says_why(regressed, factors, words):
    result = regressed(factors)
    assert words in str(result.info["data"]["warnings"])
    assert "factor_alpha" not in result.metrics


def test_it_resumes_on_a_revised_file_and_is_reported_from_the_folder(regressed, tmp_path):
    regressed(1.1 * FACTORS[:500], PRICES[:600], out=tmp_path / "run", report=False)
    resumed = regressed(out=tmp_path / "run", resume=True, report=False)
    pd.testing.assert_frame_equal(
        resumed.table("factor_regression"), regressed().table("factor_regression")
    )
    (tmp_path / "factors.csv").unlink()
    page = report(tmp_path / "run").read_text("utf-8")
    assert "They leave an alpha of" in page
    assert "<b>Size" not in page
    assert len(load(tmp_path / "run").figure("factor_loadings").data) == 1


def test_it_can_be_swept(tmp_path):
    FACTORS.to_csv(tmp_path / "f.csv")
    strategy = Strategy(data={"factors": {"path": tmp_path / "f.csv"}}, window={"length": 30})
    grid = {"data.factors.columns": [["Mkt-RF"], ["Mkt-RF", "<b>Size"]]}
    summary = sweep(strategy, PRICES, out=tmp_path / "out", grid=grid, report=False).summary
    assert 0.3 < summary["factor_r_squared"][0] < summary["factor_r_squared"][1]
