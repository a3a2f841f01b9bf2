"""Black-Litterman in backtests, against the textbook formula on each decision's window."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.everyday import MOMENTUM, write_side_files
from support.markets import assert_same_results, random_prices
from thetafolio.backtest import BacktestError, orders, run, sweep
from thetafolio.data import DataError
from thetafolio.strategies import ConfigError, Strategy

BARS = 40
PRICES = random_prices(3, 150, 6)
ASSETS = PRICES.columns
PAIR = {"assets": {"A0": 1, "A1": -1}, "return": 0.04, "confidence": 0.3}


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_side_files(tmp_path, PRICES)


def with_views(views, means=None, **tables):
    defaults = {
        "data": {"groups": "sectors.csv", "benchmark_weights": "benchmark.csv", "cash_rate": 0.03},
        "window": {"length": BARS},
        "estimator": "sample",
        "optimizer": {"kind": "mean_variance", "risk_aversion": 2.5},
        "constraints": {"min_weight": -4},
        "expected_returns": {"kind": "black_litterman", "views": views} | (means or {}),
    }
    return Strategy(**defaults | tables)


def from_file(text, **keys):
    Path("views.csv").write_text(text, "utf-8")
    return with_views({"path": "views.csv"} | keys)


def textbook(date, market, views, chosen=ASSETS):
    """The best fully invested weights, for views of (portfolio, return, confidence)."""
    covariance = 252 * PRICES.pct_change().loc[:date].iloc[-BARS:].cov().to_numpy()
    precision = np.linalg.inv(0.05 * covariance)
    pull = precision @ (2.5 * covariance @ market)
    for portfolio, excess, confidence in views:
        p = pd.Series(portfolio).reindex(ASSETS, fill_value=0.0).to_numpy()
        omega = 0.05 * (p @ covariance @ p) * (1 / confidence - 1)
        precision, pull = precision + np.outer(p, p) / omega, pull + p * excess / omega
    mean, kept = np.linalg.solve(precision, pull), ASSETS.isin(chosen)
    inverse = np.linalg.inv(2.5 * covariance[np.ix_(kept, kept)])
    weights, least = inverse @ mean[kept], inverse.sum(axis=1)
    return weights + (1 - weights.sum()) * least / least.sum()


@pytest.mark.parametrize(
    "tables",
    [{}, {"optimizer": "max_sharpe"}, {"constraints": {"min_weight": -4, "net": {"max": 2}}}],
)
def test_without_views_the_optimum_is_the_benchmark(files, tables):
    weights = run(with_views([], **tables), PRICES).weights
    assert_allclose(weights, files["benchmark"].asof(weights.index), atol=1e-8)


def test_dated_views_on_assets_and_groups(files):
    sectors = {"groups": {"S0": 1, "S1": -1}, "return": -0.03}
    views = [
        PAIR | {"end": "2020-04-30"},
        sectors | {"start": "2020-03-31"},
        sectors | {"date": "2020-06-01", "return": 0.05},
        {"assets": "S2", "return": 0.1, "start": "2020-06-30", "confidence": 0.9},
    ]
    weights = run(with_views(views, {"confidence": 0.6}), PRICES).weights
    assert len(weights) == 6
    for date, found in weights.iterrows():
        market = files["benchmark"].asof(date)
        inside = market / market.groupby(files["sectors"]).transform("sum")
        spread = inside * files["sectors"].map({"S0": 1, "S1": -1, "S2": 0})
        held = [(PAIR["assets"], 0.04, 0.3)] * (date.month <= 4)
        held += [(spread, 0.05 if date.month >= 6 else -0.03, 0.6)] * (date.month >= 3)
        held += [(inside * (files["sectors"] == "S2"), 0.1, 0.9)] * (date.month >= 6)
        assert_allclose(found, textbook(date, market, held), atol=1e-8)


def test_a_selection_changes_no_expected_return(files):
    tables = {"signals": {"m": MOMENTUM}, "select": {"by": "m", "top": 3}}
    for date, found in run(with_views([PAIR], **tables), PRICES).weights.iterrows():
        market, held = files["benchmark"].asof(date), found[found != 0]
        expected = textbook(date, market, [(PAIR["assets"], 0.04, 0.3)], held.index)
        assert_allclose(held, expected, atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "date,asset,versus,return,confidence,end\n2020-03-02,A0,A1,0.04,0.3,2020-05-31\n"
        "2020-04-01,S2,,0.1,,\n",
        "Date;View;Ticker;Sector;Weight;Return (%);Confidence;Note\n2020-03-02;x;A0;;1;4,0;30%;hm\n"
        "2020-03-02;x;a1;;-1;;;\n2020-04-01;y;;s2;;10;;\n2020-06-01;x;A0;;1;;0%;\n",
    ],
)
def test_a_file_says_the_same_as_the_strategy(files, text):
    views = [PAIR | {"start": "2020-03-02", "end": "2020-05-31"}]
    views += [{"groups": "S2", "return": 0.1, "start": "2020-04-01"}]
    result = run(from_file(text), PRICES)
    assert_same_results(result, run(with_views(views), PRICES))
    assert result.info["data"]["warnings"] == []


@pytest.mark.parametrize(
    "text",
    [
        "date,asset,versus,return\n2020-03-02,a0,A1,0.04\n2020-05-01,A0,A1,0.01\n",
        "date,asset,versus,return\n2020-03-02,A0,A1,0.04\n2020-05-01,A1,A0,-0.01\n",
        "date,view,asset,weight,return\n2020-03-02,X,A0,1,0.04\n2020-03-02,x,A1,-1,\n"
        "2020-05-01,x,A0,2,0.02\n2020-05-01,x,A1,-2,\n",
    ],
)
def test_a_view_ends_the_last_on_its_subject_however_that_is_written(files, text):
    first = {"assets": PAIR["assets"], "return": 0.04, "start": "2020-03-02", "end": "2020-04-30"}
    second = {"assets": PAIR["assets"], "return": 0.01, "start": "2020-05-01"}
    expected = run(with_views([first, second]), PRICES).weights
    assert_allclose(run(from_file(text), PRICES).weights, expected, rtol=0, atol=1e-10)


def test_a_table_of_dates_by_assets_has_a_view_in_each_cell(files):
    views = [("A0", 0.04, "2020-01-31"), ("A0", 0.07, "2020-04-30"), ("A3", -0.02, "2020-04-30")]
    stated = with_views([dict(zip(("assets", "return", "date"), v, strict=True)) for v in views])
    wide = from_file("date,A0,A3\n2020-01-31,0.04,\n2020-04-30,0.07,-0.02\n")
    assert_same_results(run(wide, PRICES), run(stated, PRICES))


def test_a_view_that_cannot_be_used_is_owned_up_to(files):
    prices = PRICES.copy()
    prices.iloc[:50, 1] = np.nan
    result = run(with_views([PAIR]), prices)
    early = result.rebalances["eligible"] == 5
    assert 0 < early.sum() < len(early)
    assert (result.rebalances["status"] == "view_left_out").equals(early)
    assert "A0 against A1 (A1 is not eligible)" in result.rebalances["detail"][0]
    text = (
        "date,asset,return,confidense\n2020-01-31,A0,0.1,1\n2020-01-31,ZZ,0.1,\n2021-01-29,A2,0,\n"
    )
    warnings = " ".join(run(from_file(text), PRICES).info["data"]["warnings"])
    for words in ("confidense", "the views on ZZ", "1 view from 2021-01-29"):
        assert words in warnings
    assert "holds no views" in run(from_file("asset,return\n"), PRICES).info["data"]["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"means": {"tau": 0.05}}, "tau has no effect"),
        ({"optimizer": "min_variance"}, "[expected_returns] has no effect"),
    ],
)
def test_idle_keys_are_warned_of(files, arguments, words):
    assert words in run(with_views([PAIR], **arguments), PRICES).info["data"]["warnings"][0]


def test_a_run_resumes_after_new_views_and_not_after_changed_ones(files):
    header, settings = "date,asset,return,end\n", {"out": "out", "report": False}
    run(from_file(f"{header}2020-03-02,A0,0.04,\n"), PRICES.iloc[:90], **settings)
    with pytest.raises(BacktestError, match="views changed for A0"):
        run(from_file(f"{header}2020-03-02,A0,0.041,\n"), PRICES, resume=True, **settings)
    later = from_file(f"{header}2020-03-02,A0,0.04,2020-06-01\n2020-06-15,A2,0.1,\n")
    assert_same_results(run(later, PRICES, resume=True, **settings), run(later, PRICES))

    run(with_views([PAIR]), PRICES.iloc[:90], overwrite=True, **settings)
    with pytest.raises(BacktestError, match=r"expected_returns\.views was"):
        run(with_views([PAIR | {"return": 0.05}]), PRICES, resume=True, **settings)
    resumed = run(with_views([PAIR]), PRICES, resume=True, **settings)
    assert_same_results(resumed, run(with_views([PAIR]), PRICES))


def test_orders_and_sweeps(files):
    strategy, today = with_views([PAIR]), PRICES.index[-1]
    trades = orders(strategy, PRICES, holdings={}, cash=1e9).trades.set_index("asset")
    expected = textbook(today, files["benchmark"].asof(today), [(PAIR["assets"], 0.04, 0.3)])
    assert_allclose(trades["value"][ASSETS] / 1e9, expected, atol=1e-6)
    for key, values in {"views": [[], [PAIR]], "kind": ["shrunk", "black_litterman"]}.items():
        grid = {f"expected_returns.{key}": values}
        growth = sweep(strategy, PRICES, out=key, grid=grid, report=False).summary["cagr"]
        assert growth.nunique() == 2
        assert run(strategy, PRICES).metrics["cagr"] in growth.tolist()


@pytest.mark.parametrize(
    ("views", "message"),
    [
        ([PAIR, {"assets": "A0"}], "view 2: return: this key is required"),
        ([PAIR | {"return": 4}], "write 0.04"),
        ([PAIR | {"confidence": 60}], "0.6 for 60%"),
        ([PAIR | {"assets": {}}], "needs assets or groups"),
        ([PAIR | {"assets": {"A00": 1}}], "did you mean 'A0'"),
        ([PAIR | {"start": "2020-02-01", "end": "2020-01-01"}], "is before start"),
        ("asset,return\nA0,4\n", 'units = "percent"'),
        ("asset,return\nA0,\n", "has no return"),
        ("asset,return,confidence\nA0,0.1,60\n", "write 0.6"),
        ("view,asset,return\nx,A0,0.1\nx,A1,0.2\n", "more than one return"),
        ("view,asset,weight,return\nx,A0,#N/A,0.1\nx,A1,-0.5,\n", "no weight for A0"),
        ("A0,0.1\n", "needs a header"),
    ],
)
def test_bad_views_are_refused(files, views, message):
    with pytest.raises((ConfigError, DataError), match=message):
        run(from_file(views) if isinstance(views, str) else with_views(views), PRICES)


def test_the_prior_needs_a_benchmark():
    with pytest.raises(ConfigError, match=r"needs data\.benchmark_weights"):
        Strategy(optimizer="max_sharpe", expected_returns="black_litterman")
