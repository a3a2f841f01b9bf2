import json

import empyrical
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from support.markets import random_prices
from thetafolio.backtest import run
from thetafolio.backtest._analysis.metrics import drawdowns, return_metrics
from thetafolio.backtest._analysis.track import growth
from thetafolio.strategies import Strategy

FREQUENCIES = [("B", 252), ("W-FRI", 52), ("ME", 12)]


def backtest(prices, **tables):
    return run(Strategy(**{"window": {"length": 30}, "costs": {"bps": 20}} | tables), prices)


def prices_every(step, bars=160):
    return random_prices(3, bars).set_axis(pd.date_range("2001-01-01", periods=bars, freq=step))


def held_alone(values, dates):
    """Metrics of one asset that is bought at the first of `dates`, after a warm-up."""
    earlier = dates[0] - (dates[1] - dates[0]) * np.arange(6, 0, -1)
    prices = pd.Series(
        [*(values[0] * np.array([1.01, 0.98, 1.03] * 2)), *values], [*earlier, *dates]
    )
    tables = {
        "optimizer": "equal_weight",
        "costs": {},
        "window": {"length": 5},
        "rebalance": {"every": 10_000},
    }
    result = backtest(prices.to_frame("A"), **tables)
    assert result.returns.index[0] == dates[0]
    return result.metrics


def periods(result):
    """Period returns from the values alone, with the first cost in the first period."""
    values = result.nav.to_numpy().copy()
    values[0] = result.info["config"]["capital"]
    return pd.Series(values, result.nav.index).pct_change().iloc[1:]


@pytest.mark.parametrize("cash_rate", [0.0, 0.04])
@pytest.mark.parametrize(("step", "count"), FREQUENCIES)
def test_metrics_match_empyrical(step, count, cash_rate):
    result = backtest(prices_every(step), data={"cash_rate": cash_rate}, capital=5e4)
    rows = result.table("returns").set_index("date").iloc[1:]
    r, cash, benchmark = periods(result), rows["cash_return"], rows["benchmark"]
    assert cash.mean() * count == pytest.approx(cash_rate, rel=0.06)
    year = {"annualization": count}
    alpha, beta = empyrical.alpha_beta(r - cash, benchmark - cash, **year)
    expected = {
        "periods_per_year": count,
        "total_return": empyrical.cum_returns_final(r),
        "annual_return": empyrical.annual_return(r, **year),
        "volatility": empyrical.annual_volatility(r, **year),
        "sharpe": empyrical.sharpe_ratio(r, cash, **year),
        "sortino": empyrical.sortino_ratio(r, cash, **year),
        "calmar": empyrical.calmar_ratio(r, **year),
        "max_drawdown": empyrical.max_drawdown(r),
        "value_at_risk": empyrical.value_at_risk(r),
        "conditional_value_at_risk": empyrical.conditional_value_at_risk(r),
        "alpha": alpha,
        "beta": beta,
        "tracking_error": empyrical.annual_volatility(r - benchmark, **year),
        "information_ratio": empyrical.excess_sharpe(r, benchmark) * count**0.5,
        "benchmark_sharpe": empyrical.sharpe_ratio(benchmark, cash, **year),
        "benchmark_max_drawdown": empyrical.max_drawdown(benchmark),
    }
    assert {name: result.metrics[name] for name in expected} == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    "dates",
    [
        pd.bdate_range("2019-03-04", "2020-03-04"),
        pd.bdate_range("2021-03-04", "2022-03-04"),
        pd.date_range("2021-03-05", periods=52, freq="7D").append(pd.DatetimeIndex(["2022-03-05"])),
        pd.date_range("2019-02-28", "2020-02-29", freq="ME"),
        pd.date_range("2020-02-29", "2021-02-28", freq="ME"),
    ],
)
def test_doubling_in_a_year_is_a_cagr_of_100_percent(dates):
    assert held_alone(np.geomspace(1, 2, len(dates)), dates)["cagr"] == pytest.approx(1, abs=1e-12)


def test_cagr_counts_part_of_a_year_by_its_days():
    dates = pd.date_range("2018-01-01", "2020-07-02")  # 183 of a leap year's 366 days
    metrics = held_alone(np.geomspace(1, 1.1**2.5, len(dates)), dates)
    assert metrics["cagr"] == pytest.approx(0.1, abs=1e-12)


def test_a_fall_counts_from_the_starting_value():
    metrics = held_alone([1, 0.9, 0.75], pd.date_range("2020-01-06", periods=3))
    assert metrics["max_drawdown"] == pytest.approx(-0.25, abs=1e-15)
    moments = [metrics[f"max_drawdown_{name}"] for name in ("peak", "trough", "recovery")]
    assert moments == ["2020-01-06", "2020-01-08", None]


def test_drawdowns_match_a_plain_loop():
    values = growth(np.random.default_rng(1).normal(0.002, 0.01, 2000))
    expected, peak = [], 0
    for now in range(1, len(values) + 1):
        if now == len(values) or values[now] >= values[peak]:
            trough = peak + values[peak:now].argmin()
            if trough > peak:
                recovery = now if now < len(values) else None
                expected.append((values[trough] / values[peak] - 1, peak, trough, recovery))
            peak = now
    assert len(expected) > 100
    assert drawdowns(values, 1000) == sorted(expected)


def test_the_standard_error_is_the_spread_of_sharpe_ratios_over_samples():
    shocks = stats.skewnorm.rvs(-8, size=(1500, 400), random_state=2)
    samples = 0.02 + 0.02 * (shocks - shocks.mean()) / shocks.std()
    metrics = pd.DataFrame([return_metrics(sample, 12) for sample in samples])
    assert metrics["sharpe_standard_error"].mean() == pytest.approx(metrics["sharpe"].std(), 0.04)


@pytest.mark.parametrize("returns", [[], [0.01], [0.0] * 5, [0.1] * 7, [-1.0, 0.0], [1e3] * 3])
def test_undefined_figures_are_null(returns):
    metrics = return_metrics(np.array(returns), 252)
    json.dumps(metrics, allow_nan=False)
    assert (metrics["sharpe"] is None) == (len(set(returns)) < 2)


def test_a_run_of_two_rows_has_flat_metrics():
    result = backtest(random_prices(bars=33))
    assert (len(result.returns), result.metrics["volatility"]) == (2, None)
    assert result.metrics["total_return"] == pytest.approx(result.nav.iloc[-1] - 1, abs=1e-15)
    assert list(result.metrics) == list(backtest(random_prices()).metrics)
    assert all(x is None or type(x) in (int, float, str) for x in result.metrics.values())


def test_the_benchmark_itself_has_no_information_ratio():
    metrics = backtest(random_prices(), optimizer="equal_weight", costs={}, capital=7e5).metrics
    assert (metrics["beta"], metrics["information_ratio"]) == (pytest.approx(1), None)


def test_trading_figures_follow_from_trades_and_weights():
    prices = prices_every("W-FRI")
    result, free = backtest(prices, capital=1e6), backtest(prices, costs={})
    trades = result.trades.assign(value=lambda x: x["value"].abs()).groupby("date").sum()
    shares = (trades["value"] / (result.nav + trades["cost"])).dropna().iloc[1:]
    weights = result.weights
    expected = {
        "turnover": shares.sum() * 52 / (len(result.nav) - 1),
        "cost_drag": free.metrics["annual_return"] - result.metrics["annual_return"],
        "holdings": (weights != 0).sum(axis=1).mean(),
        "effective_holdings": (1 / (weights**2).sum(axis=1)).mean(),
    }
    assert {name: result.metrics[name] for name in expected} == pytest.approx(expected, abs=1e-12)


def test_each_return_meets_the_forecast_that_was_traded_before_it():
    result = backtest(random_prices(), rebalance={"every": "week", "lag": 2})
    made = result.rebalances.set_index("trade_date")["predicted_volatility"]
    r = periods(result)
    forecast = np.array([made[made.index < date].iloc[-1] for date in r.index])
    predicted = np.sqrt(np.mean(forecast**2))
    assert result.metrics["predicted_volatility"] == pytest.approx(predicted)
    assert result.metrics["volatility_ratio"] == pytest.approx(r.std() * 252**0.5 / predicted)
    assert result.metrics["bias_statistic"] == pytest.approx((r / forecast).std() * 252**0.5)


def test_a_benchmark_with_gaps_is_met_on_its_own_dates(tmp_path):
    """The strategy holds the benchmark, so any slip in time shows as tracking error."""
    prices = random_prices()[["A0"]]
    known = prices.iloc[60:140].drop(prices.index[[80, 81, 100]])
    known.to_csv(tmp_path / "index.csv")
    data = {"benchmark": tmp_path / "index.csv"}
    metrics = backtest(prices, data=data, optimizer="equal_weight", costs={}).metrics
    assert (metrics["beta"], metrics["tracking_error"]) == pytest.approx((1, 0), abs=1e-12)
    assert metrics["benchmark_total_return"] == pytest.approx(
        known.iloc[-1, 0] / known.iloc[0, 0] - 1
    )
