"""Periods and their labels, and interest by calendar days."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.accounts import strategy
from support.calendars import backtest, cautions, saved, walk
from support.markets import assert_same_figures, assert_same_results
from thetafolio.backtest import orders, run
from thetafolio.data import read_panel
from thetafolio.estimators import RegressionFactorModel
from thetafolio.strategies import ConfigError, Strategy

DAILY = walk(pd.bdate_range("2010-01-01", "2017-12-31"), "ABC")
NOW = {"lag": 0}


def closes(daily, period, label="last traded"):
    periods = daily.index.to_period(period)
    table = daily.groupby(periods).last()
    traded = daily.index.to_series().groupby(periods)
    labels = {
        "first": table.index.start_time,
        "first traded": traded.first(),
        "last traded": traded.last(),
        "last": table.index.end_time.normalize(),
    }
    return table.set_axis(pd.DatetimeIndex(labels[label], name="date"))


def in_cash(window):
    return {}


LABELS = st.sampled_from(["first", "first traded", "last traded", "last"])
PERIODS = st.sampled_from(["W", "M", "Q"])


@settings(max_examples=12)
@given(PERIODS, LABELS, LABELS, st.booleans(), st.integers(0, 99))
def test_dating_the_same_periods_another_way_changes_no_figure(
    tmp_path_factory, period, ours, theirs, daily_files, seed
):
    folder, rng = tmp_path_factory.mktemp("files"), np.random.default_rng(seed)
    daily = walk(DAILY.index.delete(rng.choice(len(DAILY), 40))[5:], "ABC", seed)
    weights = pd.Series(rng.normal(0.4, 0.6, 3), daily.columns)

    def figures(own_label, label):
        side = daily if daily_files else closes(daily, period, label)
        returns = side.pct_change().dropna()
        rates = closes(daily["A"].to_frame("rate") / 3000, period, label)
        data = {
            "benchmark": saved(side["B"], folder / "benchmark.csv"),
            "volumes": {"path": saved(side * 1e4, folder / "volumes.csv"), "kind": "value"},
            "cash_rate": {"path": saved(rates, folder / "rates.csv"), "units": "decimal"},
        }
        result = backtest(
            closes(daily, period, own_label),
            lambda window: weights,
            12,
            capital=1e5,
            data=data,
            estimator={
                "kind": "regression",
                "factor_returns": saved(returns["C"], folder / "f.csv"),
            },
            costs={"impact": 0.5, "borrow": 0.03},
            rebalance={"every": "quarter"},
        )
        numbers = {k: v for k, v in result.metrics.items() if not isinstance(v, str | None)}
        # XIRR counts the days between the closes, as a spreadsheet would.
        return {k: v for k, v in numbers.items() if not k.endswith("money_weighted_return")}

    assert_same_figures(figures(ours, theirs), figures("last traded", "last traded"))


@settings(max_examples=15)
@given(PERIODS, LABELS, st.one_of(st.none(), LABELS), st.integers(0, 2))
def test_an_asset_that_is_its_own_benchmark_has_a_beta_of_1(
    tmp_path_factory, period, ours, theirs, lag
):
    own = DAILY[["A"]]
    file = saved(
        own if theirs is None else closes(own, period, theirs),
        tmp_path_factory.mktemp("b") / "b.csv",
    )
    result = backtest(
        closes(own, period, ours), length=8, data={"benchmark": file}, rebalance={"lag": lag}
    )
    rows = result.table("returns")
    np.testing.assert_allclose(rows["benchmark"], rows["return"], atol=1e-13)
    assert result.metrics["beta"] == pytest.approx(1)


@settings(max_examples=10)
@given(PERIODS, LABELS, LABELS, st.integers(0, 99))
def test_cutting_weekly_or_slower_data_changes_nothing_earlier(
    tmp_path_factory, period, ours, theirs, seed
):
    rng, side = np.random.default_rng(seed), closes(DAILY, period, theirs)
    prices, folder = closes(DAILY, period, ours)[:60], tmp_path_factory.mktemp("files")
    prices.iloc[rng.integers(12, len(prices), 3), 1] = np.nan
    weights = pd.Series(rng.normal(0.4, 0.5, 3), prices.columns)
    rates = saved(side["A"].rename("rate") / 3000, folder / "rates.csv")
    data = {
        "benchmark": saved(side["B"], folder / "benchmark.csv"),
        "cash_rate": {"path": rates, "units": "decimal"},
    }
    cut = rng.integers(14, len(prices))
    whole, part = (
        backtest(rows, lambda window: weights[window.columns], 6, data=data, costs={"borrow": 0.02})
        for rows in (prices, prices[:cut])
    )
    assert_same_results(whole, part, until=prices.index[cut - 2])


@pytest.mark.parametrize("period", ["M", "Q", "Y"])
@pytest.mark.parametrize("label", ["first", "last traded"])
def test_cash_at_r_earns_r_in_longer_bars(period, label):
    result = backtest(closes(DAILY, period, label), in_cash, 2, data={"cash_rate": 0.05})
    per_year = result.metrics["periods_per_year"]
    assert result.nav.iloc[-1] / result.nav.iloc[-1 - int(per_year)] == pytest.approx(1.05)


def test_daily_factors_explain_months_that_are_dated_at_their_start():
    factors = DAILY["A"].pct_change().dropna()
    prices = DAILY.mul(DAILY["A"], axis=0)
    first, last = (closes(prices, "M", label).pct_change().dropna() for label in ("first", "last"))
    fits = [RegressionFactorModel(factors).fit(one).loadings_ for one in (first, last)]
    np.testing.assert_allclose(*fits)
    shares = [
        backtest(
            closes(prices, "M", label), length=36, estimator=RegressionFactorModel(factors)
        ).rebalances["factor_share"]
        for label in ("first", "last")
    ]
    np.testing.assert_allclose(*shares)
    assert shares[0].min() > 0.5


def test_a_key_says_that_prices_really_are_of_the_first_of_the_month(tmp_path):
    firsts = DAILY[["A"]].groupby(DAILY.index.to_period("M")).head(1)
    data = {"benchmark": saved(DAILY["A"], tmp_path / "b.csv")}
    assert 'data.dates = "exact"' in cautions(backtest(firsts, data=data))
    exact = backtest(firsts, data=data | {"dates": "exact"})
    assert exact.metrics["beta"] == pytest.approx(1)
    assert "data.dates" not in cautions(exact)


def test_a_benchmark_that_is_a_bar_off_gets_a_warning(tmp_path):
    data = {"benchmark": saved(DAILY["A"], tmp_path / "b.csv")}
    mondays = closes(DAILY, "W", "first")
    assert "one bar" not in cautions(backtest(mondays, data=data))
    sundays_before = mondays.shift(-1, freq="D")
    assert "benchmark moves one bar after the data" in cautions(backtest(sundays_before, data=data))
    assert "one bar" not in cautions(backtest(sundays_before[["B", "C"]], data=data))


def test_an_extra_row_for_today_completes_the_last_week(tmp_path):
    own = DAILY[["A"]][:"2017-12-20"]
    mondays = closes(own[:-1], "W", "first")
    data = {"benchmark": saved(closes(own, "W"), tmp_path / "b.csv")}
    result = backtest(pd.concat([mondays, own[-1:]]), data=data)
    assert result.metrics["beta"] == pytest.approx(1)
    assert result.metrics["tracking_error"] == pytest.approx(0, abs=1e-12)
    assert result.returns.index[-2:].strftime("%F").tolist() == ["2017-12-11", "2017-12-20"]


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize("label", ["first", "last traded"])
def test_two_labels_for_one_month_are_one_bar(label, kind):
    parts = [closes(DAILY[["A"]], "M", "last"), closes(DAILY[["B"]], "M", label)]
    parts = [one.pct_change().dropna() for one in parts] if kind == "returns" else parts
    panel = read_panel(pd.concat(parts, axis=1, sort=True), kind)
    np.testing.assert_allclose(panel.returns, closes(DAILY[["A", "B"]], "M").pct_change()[1:])


def test_daily_volumes_are_summed_over_a_month(tmp_path):
    volumes, costs = DAILY * 0 + 1e6, []
    for table in (volumes, volumes.resample("ME").sum()):
        data = {"volumes": saved(table, tmp_path / "volumes.csv")}
        result = backtest(closes(DAILY, "M"), capital=1e6, data=data, costs={"impact": 1})
        costs.append(result.trades["cost"])
    np.testing.assert_allclose(*costs)


def test_no_trade_escapes_market_impact(tmp_path):
    prices = walk(pd.bdate_range("2021-01-04", "2021-03-10"))
    prices.loc[:"2021-01-28", "B"] = np.nan  # it is bought at its first price
    data = {"volumes": saved(prices * 0 + 1e4, tmp_path / "volumes.csv")}
    mine = strategy(data=data, costs={"impact": 1}, rebalance={"lag": 0})
    first = run(mine, prices).trades.set_index(["date", "asset"]).loc["2021-01-29", "B"]
    sigma = np.sqrt((prices["A"].pct_change()[:"2021-01-29"] ** 2).mean())
    traded = 1e4 * prices.loc["2021-01-29", "B"]
    assert first["cost"] == pytest.approx(first["value"] ** 1.5 * sigma / traded**0.5)
    assert run(mine, prices).trades["cost"].all()
    prices.iloc[-1, 0] = np.nan
    assert orders(mine, prices, holdings={}, cash=1e4, quotes={"A": 100}).trades["cost"].all()


def test_a_benchmark_with_a_holiday_on_the_second_row_keeps_its_first_return(tmp_path):
    prices = walk(pd.bdate_range("2021-01-04", "2021-03-10"))
    prices.iloc[1, 0] = np.nan
    data = {"benchmark": saved(prices["A"], tmp_path / "b.csv")}
    figures = run(strategy(weights={"A": 1}, data=data), prices).metrics
    assert figures["benchmark_total_return"] == pytest.approx(figures["total_return"])


@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_a_hole_in_a_daily_benchmark_leaves_its_months_empty(kind, tmp_path):
    daily = walk(pd.bdate_range("2019-12-02", "2020-12-31"), "A")
    index = daily if kind == "prices" else daily.pct_change()[1:]
    path = saved(index.drop(index["2020-06-04":"2020-07-20"].index), tmp_path / "b.csv")
    mine = strategy(
        {"amount": 100, "every": "month"}, data={"benchmark": {"path": path, "kind": kind}}
    )
    result = run(mine, closes(daily, "M"))
    theirs = result.table("returns").set_index("date")["benchmark"][1:]
    assert theirs.index[theirs.isna()].month.tolist() == ([6] if kind == "prices" else [6, 7])
    if kind == "prices":
        assert result.metrics["beta"] == pytest.approx(1)
    assert result.metrics["benchmark_final_value"] is None


def test_a_benchmark_that_is_shut_on_the_first_trade_earns_nothing_from_before_it(tmp_path):
    prices = pd.DataFrame({"A": [100, 101, 100, 110, 111, 112, 111, 110]}, DAILY.index[:8])
    data = {"benchmark": saved(prices.drop(prices.index[3]), tmp_path / "b.csv")}
    result = backtest(prices, length=2, data=data, rebalance={"every": "year"})
    assert result.metrics["benchmark_total_return"] == pytest.approx(0, abs=1e-12)
    assert "no close on the day of the first trade" in cautions(result)


@pytest.mark.parametrize("label", ["first", "last traded", "last"])
def test_the_rf_of_kenneth_french_is_earned_in_its_own_month(tmp_path, label):
    months = pd.period_range("2010-01", "2017-12", freq="M")
    rf = pd.Series(np.random.default_rng(0).integers(0, 90, len(months)) / 100, months)
    lines = [
        f"{month.strftime('%Y%m')}, 1.00, 0.20, 0.30, {rate:.2f}" for month, rate in rf.items()
    ]
    title = "This file was created by CMPT_ME_BEME_RETS using the 202401 CRSP database.\n\n"
    (file := tmp_path / "ff.csv").write_text(title + ",Mkt-RF,SMB,HML,RF\n" + "\n".join(lines))
    earned = backtest(closes(DAILY, "M", label), in_cash, data={"cash_rate": file}).returns[1:]
    np.testing.assert_allclose(earned, rf[earned.index.to_period("M")] / 100, atol=1e-14)
    daily = backtest(DAILY, in_cash, data={"cash_rate": file}).nav
    assert daily["2015-07-31"] / daily["2015-06-30"] - 1 == pytest.approx(rf["2015-07"] / 100)


@pytest.mark.parametrize("prices", [DAILY, closes(DAILY, "M", "first")], ids=["daily", "monthly"])
def test_a_monthly_average_discount_is_earned_as_a_yield_from_the_next_month(tmp_path, prices):
    rates = pd.Series(0.0, pd.date_range("2009-12-01", "2017-12-01", freq="MS"), name="TB3MS")
    rates["2015-03-01":] = 16.0
    rates.rename_axis("observation_date").to_csv(tmp_path / "TB3MS.csv")
    nav = backtest(prices, in_cash, data={"cash_rate": tmp_path / "TB3MS.csv"}).nav
    assert nav[:"2015-03"].max() == 1 < nav["2015-04"].min()
    assert nav["2017-05"].iloc[-1] / nav["2016-05"].iloc[-1] == pytest.approx(1.180, abs=3e-4)


@settings(max_examples=20)
@given(
    st.sampled_from(["1111100", "1111110", "1111111", "1111001", "1010100"]),
    st.floats(-0.01, 0.2),
    st.integers(0, 99),
)
def test_cash_at_r_earns_r(week, rate, seed):
    days = pd.bdate_range("2018-10-01", "2021-01-20", freq="C", weekmask=week)
    days = days[np.random.default_rng(seed).random(len(days)) > 0.04]
    days = days.union(pd.to_datetime(["2018-12-31", "2019-12-31", "2020-12-31"]))
    result = backtest(walk(days), in_cash, data={"cash_rate": rate})
    year_ends = result.nav[["2018-12-31", "2019-12-31", "2020-12-31"]]
    np.testing.assert_allclose(year_ends.pct_change()[1:], rate, atol=1e-12)
    assert result.metrics["cagr"] == pytest.approx(rate, rel=2e-3, abs=1e-12)


@pytest.mark.parametrize(("week", "count"), [("1111100", 252), ("1111110", 313), ("1111111", 365)])
@pytest.mark.parametrize("length", [2, 5])
def test_the_bars_in_a_year_do_not_depend_on_the_window(week, count, length):
    days = pd.bdate_range("2020-04-08", periods=300, freq="C", weekmask=week)
    result = backtest(walk(days if count == 365 else days.drop("2020-04-10")), length=length)
    assert result.info["data"]["periods_per_year"] == count


def test_the_default_window_on_monthly_data_is_pointed_out_with_a_remedy_that_works():
    prices = walk(pd.date_range("1990-01-31", periods=300, freq="ME"))
    assert "21 years" in cautions(run(Strategy(), prices))
    with pytest.raises(ConfigError, match=r'21 years.*window\.length = "5y"'):
        run(Strategy(), prices[:100])
    result = run(Strategy(window={"length": "5y"}), prices[:100])
    assert result.weights.index[0] == prices.index[60]
    assert "21 years" not in cautions(result)


def test_mistakes_with_dates_and_benchmarks_get_remedies(tmp_path):
    with pytest.raises(ConfigError, match="such as 2015-01-31"):
        Strategy(data={"start": "10/12/2026"})
    file = saved(DAILY, tmp_path / "p.csv")
    with pytest.raises(ConfigError, match=r'path = "p\.csv", asset = "A"'):
        run(Strategy(data={"path": file, "benchmark": "A"}))
