import numpy as np
import pandas as pd
import pytest
from scipy import stats

from support.markets import random_prices
from thetafolio.backtest import BacktestError, compare, report, run
from thetafolio.backtest._analysis import bootstrap
from thetafolio.strategies import Strategy

PRICES = random_prices(3, bars=800)


def strategy(**tables):
    return Strategy(window={"length": 40}, data={"cash_rate": 0.03}, costs={"bps": 20}, **tables)


@pytest.fixture(scope="module")
def runs():
    equal = strategy(name="Equal <b>", optimizer="equal_weight")
    return run(strategy(name="Calm"), PRICES), run(equal, PRICES)


def pairs(trials, bars, *, tails=False, reaction=0.0, memory=0.0, echo=0.0, seed=0):
    """Two correlated series with one law. Each has its own GARCH volatility."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((bars + 200, 2, trials))
    shocks[:, 1] = 0.6 * shocks[:, 0] + 0.8 * shocks[:, 1]
    if tails:
        shocks *= np.sqrt(3 / rng.chisquare(5, (len(shocks), 1, trials)))
    variance, last = np.ones((2, trials)), 0.0
    for row in shocks:
        news = np.sqrt(variance) * row
        variance = 1 - reaction - memory + reaction * news**2 + memory * variance
        row[:] = last = echo * last + news
    return 0.01 * (shocks[200:].T + 0.05)


def dated(values, freq="B"):
    return pd.Series(values, pd.date_range("2001-01-01", periods=len(values), freq=freq))


@pytest.mark.parametrize(
    "law",
    [
        {"bars": 120},
        {"bars": 250, "tails": True},
        {"bars": 250, "echo": 0.3},
        {"bars": 1000, "tails": True, "reaction": 0.08, "memory": 0.88},
    ],
    ids=str,
)
def test_equal_series_are_told_apart_one_time_in_twenty(law, monkeypatch):
    monkeypatch.setattr(bootstrap, "_HISTORIES", 99)
    trials = pairs(500, **law)
    low, high = stats.binom.interval(0.999, len(trials), 0.05)
    for test in (bootstrap.sharpe_p_value, bootstrap.volatility_p_value):
        assert low <= sum(test(a, b) <= 0.05 for a, b in trials) <= high


def test_on_normal_returns_it_agrees_with_the_classical_tests():
    """Jobson and Korkie's, as Memmel corrected it, and Pitman and Morgan's."""
    for a, b in pairs(6, 2000, seed=1):
        a = 1.02 * a + 2e-4
        found = compare(dated(a), dated(b))
        x, y, rho = a.mean() / a.std(), b.mean() / b.std(), np.corrcoef(a, b)[0, 1]
        error = np.sqrt((2 - 2 * rho + (x * x + y * y - 2 * x * y * rho**2) / 2) / len(a))
        assert stats.norm.isf(found.sharpe_p_value / 2) == pytest.approx(
            abs(x - y) / error, 0.25, 0.05
        )
        classical = stats.norm.isf(stats.pearsonr(a + b, a - b).pvalue / 2)
        assert stats.norm.isf(found.volatility_p_value / 2) == pytest.approx(classical, 0.25, 0.05)


def test_real_differences_are_found_and_the_order_only_turns_them_round():
    ((a, b),) = pairs(1, 2500, tails=True, reaction=0.05, memory=0.8)
    a, b = dated(1.4 * a + 0.002), dated(b)
    found, reverse = compare(a, b), compare(b, a)
    sharpe = (a.mean() / a.std() - b.mean() / b.std()) * 252**0.5
    assert found.sharpe_difference == pytest.approx(sharpe) == -reverse.sharpe_difference
    assert found.volatility_ratio == pytest.approx(a.std() / b.std())
    for name in ("sharpe_p_value", "volatility_p_value"):
        assert found[name] == reverse[name] < 0.01
    assert str(found).count("unlikely to be chance") == 2


def test_results_folders_and_series_give_the_runs_own_figures(runs, tmp_path):
    found, (calm, equal) = compare(*runs), (one.metrics for one in runs)
    assert found.sharpe_difference == pytest.approx(calm["sharpe"] - equal["sharpe"], rel=1e-10)
    assert found.volatility_ratio == pytest.approx(calm["volatility"] / equal["volatility"])
    run(strategy(), PRICES, out=tmp_path, report=False)
    assert dict(compare(tmp_path, runs[1])) == pytest.approx(dict(found))
    # The Series is charged the result's cash rate. It lacks only the first trade's cost.
    itself = compare(runs[0], runs[0].returns)
    assert -0.01 < itself.sharpe_difference < 0
    assert itself.periods == calm["periods"]


def test_a_multiple_has_the_same_sharpe_ratio_and_a_constant_has_none():
    a = dated(pairs(1, 100)[0, 0])
    assert list(compare(a, a).values()) == [0, 1, 1, 1, 100]
    doubled = compare(2 * a, a)
    assert (doubled.sharpe_p_value, doubled.volatility_p_value < 0.001) == (1, True)
    assert np.isnan(compare(a, 0 * a + 0.001).sharpe_p_value)
    assert "never vary" in str(compare(a, 0 * a))


@pytest.mark.parametrize("label", ["ME", "BME", "MS", "period"])
def test_a_month_is_the_same_however_it_is_dated(label):
    daily = dated(pairs(1, 1045)[0, 0])[:"2004"]
    months = (1 + daily).groupby(daily.index.to_period("M")).prod() - 1
    labelled = months if label == "period" else dated(months.to_numpy(), label)
    for other in (daily, dated(months.to_numpy(), "BME"), dated(months.to_numpy(), "ME")[5:]):
        found = compare(labelled, other)
        assert (found.sharpe_difference, found.volatility_ratio) == pytest.approx((0, 1), abs=1e-9)
        assert found.periods >= 42


def test_series_are_matched_by_date_and_missing_returns_are_left_out(caplog):
    a, b = map(dated, pairs(1, 200)[0])
    expected = compare(a[30:], b[30:])
    assert compare(a[::-1].tz_localize("Asia/Tokyo"), b[30:].rename(str)) == pytest.approx(expected)
    a.iloc[50] = np.nan
    assert compare(a, b).volatility_ratio == pytest.approx(a.std() / b.drop(b.index[50]).std())
    assert "missing in 1 period" in caplog.text
    assert compare(a.reset_index(drop=True), b.reset_index(drop=True)) == compare(a, b)
    assert "no dates" in caplog.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x[:10], "10 returns in common"),
        (lambda x: x.shift(900, "D"), "no period in common"),
        (lambda x: (1 + x).cumprod(), "looks like prices"),
        (lambda x: pd.concat([x, x]), "several returns for 2001-01-01"),
        (lambda x: x * np.nan, "empty"),
        (lambda x: x.map("{:%}".format), "not numbers"),
        (lambda x: x.to_frame(), "not DataFrame"),
        (lambda x: x.reset_index(drop=True), "only one of the two has dates"),
        (lambda x: "no/such/run", "does not exist"),
    ],
)
def test_bad_input_is_named(change, words):
    a = dated(pairs(1, 100)[0, 0])
    with pytest.raises(BacktestError, match=words):
        compare(a, change(a))


def test_the_comparison_report_says_it_in_words(runs, tmp_path):
    found, page = compare(*runs), report(runs, tmp_path / "both.html").read_text("utf-8")
    assert f"Calm has a Sharpe ratio {abs(found.sharpe_difference):.2f} " in page
    assert f"Equal &lt;b&gt;, which may well be chance (p = {found.sharpe_p_value:.2f})" in page
    short = [run(strategy(), PRICES[:55]), runs[1]]
    assert "too few to tell" in report(short, tmp_path / "short.html").read_text("utf-8")
