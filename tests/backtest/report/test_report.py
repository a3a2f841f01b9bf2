import base64
import html
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from support.markets import cli, random_prices
from thetafolio.backtest import BacktestError, load, report, run, sweep
from thetafolio.backtest._report import run_page as _run_page
from thetafolio.backtest._report.sections.scores import cut_off, scores
from thetafolio.data import simulate_market
from thetafolio.optimizers import FactorModel
from thetafolio.strategies import Strategy


def backtest(prices=None, out=None, **tables):
    strategy = Strategy(**{"window": {"length": 30}, "costs": {"bps": 10}} | tables)
    return run(strategy, random_prices() if prices is None else prices, out=out)


def body(path):
    page = path.read_text("utf-8")
    return page[page.index("<body>") : page.index("</footer>")]


def words(path):
    """What a reader sees, without the charts."""
    text = re.sub(r"<script.*?</script>|<[^>]*>", " ", body(path), flags=re.S)
    return " ".join(html.unescape(text).split())


def traces(path, name):
    def unpack(entry):
        packed = "bdata" in entry
        return np.frombuffer(base64.b64decode(entry["bdata"]), "<f4") if packed else entry

    found = re.search(rf'id="chart-{name}".*?json">(.*?)</script>', body(path), re.S)
    return {x.get("name"): x for x in json.loads(found[1], object_hook=unpack)["data"]}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def groups(tmp_path):
    (tmp_path / "groups.csv").write_text("asset,group\nA0,x\nA1,x\nA2,y\nA3,y\nA4,y\nA5,z\n")
    return tmp_path / "groups.csv"


def test_the_command_rebuilds_the_report_without_the_data():
    backtest(out="a")
    path = Path("a/report.html")
    written = path.read_bytes()
    path.unlink()
    done = cli("report", "a")
    assert (done.status, str(path) in done.out, path.read_bytes() == written) == (0, True, True)
    assert cli("report", "a", "a", "--to", "new/both.html").status == 0
    assert "Strategy (1)" in words(Path("new/both.html"))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [(["absent"], "absent does not exist"), (["a", "--to", "a/returns.parquet"], ".html")],
)
def test_a_mistake_gets_one_message(arguments, said):
    backtest(out="a")
    done = cli("report", *arguments)
    assert (done.status, said in done.err, done.err.count("\n")) == (2, True, 1)
    assert len(load("a").returns) == 129


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_failing_report_does_not_lose_the_run(monkeypatch, caplog, failure):
    def fail(result):
        raise failure("no ink")

    monkeypatch.setattr(_run_page, "run_page", fail)
    if failure is KeyboardInterrupt:
        with pytest.raises(failure):
            backtest(out="a")
    else:
        backtest(out="a")
        assert "no ink" in caplog.text
    assert (len(load("a").returns), Path("a/report.html").exists()) == (129, False)


def test_reading_a_result_imports_no_page_library():
    backtest(out="a")
    script = (
        "import sys; from thetafolio.backtest import load, report;"
        "from thetafolio.backtest._analysis import metrics;"
        "metrics.measure(load('a')); print(*sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert {"plotly", "jinja2", "pandas"} & set(printed.split()) == {"pandas"}


def test_contributions_add_up_to_the_total_return(groups):
    result = backtest(
        random_prices(untidy=True),
        capital=3e5,
        data={"groups": groups, "cash_rate": 0.05, "delisting_return": -0.3},
        constraints={"min_weight": -0.2},
        risk={"target_volatility": 0.06},
        costs={"bps": 30, "borrow": 0.02, "fee": 1},
    )
    for name in ("asset_contributions", "group_contributions"):
        figure = result.figure(name)
        assert figure.layout.yaxis.ticktext[-1] == "Interest on cash"
        assert sum(figure.data[0].x) == pytest.approx(result.metrics["total_return"], abs=1e-12)
    for name in ("weights", "group_weights"):
        np.testing.assert_allclose(sum(layer.y for layer in result.figure(name).data), 1)


def test_calendar_returns_compound_to_the_total():
    result = backtest(random_prices(bars=600))
    total = 1 + result.metrics["total_return"]
    by_month = (1 + result.returns).groupby(result.returns.index.to_period("M")).prod() - 1
    grid = result.figure("monthly_returns").data[0].z
    np.testing.assert_allclose(grid[np.isfinite(grid)], by_month, atol=1e-14)
    years = result.figure("yearly_returns")
    assert years.layout.yaxis.ticktext == ("2020*", "2021", "2022*")
    assert np.prod(1 + years.data[0].x) == pytest.approx(total)
    assert result.figure().data[-1].y[-1] == pytest.approx(total)


def test_the_first_screen_says_what_was_run_and_what_to_distrust(groups):
    result = backtest(
        data={"simulated": True, "groups": groups},
        window={"length": 30, "max_stale": 7},
        optimizer={"warm_start": False},
        constraints={"max_weight": 0.4, "groups": {"y": {"max": 0.25}}, "max_holdings": 3},
        rebalance={"every": 5, "lag": 0},
        costs={},
        capital=2500,
    )
    text = words(report(result))
    opening = text[: text.index("Return and risk")]
    for said in (
        *("daily returns (252 a year)", "simulated", "No trading costs", "heuristic"),
        *("less than a year", "max stale 7", "warm start false", "max weight 40%", "y max 25%"),
        *("Every 5 bars", "Capital 2,500", "groups.csv"),
    ):
        assert said in opening
    assert str(groups.parent) not in text


def test_the_gravest_cautions_come_first():
    tables = {"constraints": {"max_holdings": 3}, "rebalance": {"lag": 0}, "costs": {}}
    text = words(report(backtest(random_prices(untidy=True), data={"simulated": True}, **tables)))
    order = (
        "are simulated",
        "less than a year",
        "In the data",
        "No trading costs",
        "of a holding ended",
    )
    places = [text.index(said, text.index("What to distrust")) for said in order]
    assert places == sorted(places)


def test_costs_are_claimed_only_where_they_were_charged():
    free, charged = backtest(costs={}), backtest()
    for runs, claimed in ((free, False), ([free, free], False), (charged, True)):
        text = words(report(runs)).lower()
        assert ("after costs" in text, "with no costs" in text) == (claimed, not claimed)
    assert "After costs, where charged" in words(report([free, charged]))


def test_the_gap_to_the_benchmark_is_judged_as_by_a_t_test():
    findings = set()
    for seed in (1, 2):
        result = backtest(random_prices(seed), costs={}, rebalance={"every": 10})
        rows = np.log1p(result.table("returns")[["return", "benchmark"]][1:])
        is_clear = ttest_rel(rows["return"], rows["benchmark"]).pvalue < 0.05
        findings.add(finding := "is unlikely to be chance" if is_clear else "may be chance")
        assert f"The gap in return {finding}" in words(report(result))
    assert len(findings) == 2


def test_runs_of_a_sweep_are_named_for_their_settings():
    grid = {"optimizer.kind": ["min_variance", "hierarchical_risk_parity"], "costs.bps": [0, 10]}
    strategy = Strategy(name="h", window={"length": 30})
    found = sweep(strategy, random_prices(), out="s", grid=grid, report=False)
    names = traces(report([found.path / name for name in found.summary["run"]]), "growth")
    assert set(names) >= {"min variance, bps 0", "hierarchical risk parity, bps 10"}


def test_a_sweep_has_the_cautions_of_its_best_variant():
    grid = {"costs.bps": [50, 0]}
    found = sweep(Strategy(window={"length": 30}), random_prices(), out="s", grid=grid)
    for text in (words(Path("s/report.html")), " ".join(found.cautions), repr(found)):
        assert "The best variant – No trading costs" in text


def test_a_simple_strategy_has_no_empty_section():
    result = backtest(
        estimator="none",
        optimizer={"kind": "fixed_weights", "weights": {"A0": 0.6, "A1": 0.4}},
        capital=1000,
        flows={"saving": {"amount": 50, "every": "month", "growth": 0.02}},
    )
    text = words(report(result))
    assert "Fixed weights; A0 60%, A1 40%" in text
    assert "growth 2%" in text
    assert not re.search("n/a|Predicted|Attribution|Warm starts", text)


def test_failed_rebalances_are_counted():
    prices = random_prices()
    prices.iloc[100:, :4] = np.nan
    result = backtest(prices, constraints={"max_weight": 0.2}, rebalance={"on_failure": "hold"})
    failed = (result.rebalances["status"] == "hold").sum()
    text = words(report(result))
    assert failed > 0
    assert f"{failed} of the rebalances failed" in text
    assert "The prices of a holding ended" in text
    assert "score below" not in text


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({}, "one"),
        ({"risk": {"target_volatility": 0.02}}, "one"),
        ({"constraints": {"max_weight": 0.9, "max_turnover": 2}}, "one"),
        ({"constraints": {"max_weight": 0.06}}, "moved"),
        ({"constraints": {"min_weight": -0.01, "max_weight": 0.08}}, "moved"),
        ({"constraints": {"max_turnover": 0.01}}, "none"),
        ({"constraints": {"max_holdings": 3}}, "none"),
    ],
)
def test_a_cut_off_is_given_only_where_it_separates_the_holdings(tables, expected):
    prices = simulate_market(40, 200).prices
    result = backtest(prices, window={"length": 100}, costs={}, **tables)
    assets = scores(result)
    cut = cut_off(assets)
    assert ("no single cut-off" in words(report(result))) == (expected == "none") == (cut is None)
    if cut is not None:
        assert (cut == pytest.approx(1, abs=1e-9)) == (expected == "one")
        stored = result.table("risk")
        risk = FactorModel(np.stack(stored["loadings"]), stored["specific_variance"].to_numpy())
        x = assets["share"].to_numpy()
        explicit = (cut - assets["score"]) * risk.variance(x) / risk.specific_variance
        np.testing.assert_allclose(explicit.clip(assets["lower"], assets["upper"]), x, atol=1e-9)


def test_runs_are_compared_on_the_dates_in_common():
    prices = random_prices(bars=900)
    daily = backtest(prices.iloc[:800], out="daily")
    monthly = backtest(prices.resample("ME").last(), out="monthly", window={"length": 12})
    path = report([daily, "monthly"])
    text = words(path)
    assert path == Path("comparison.html")
    assert "2021-02-28 to 2022-12-31, the dates that they have in common; monthly" in text
    assert "differ in frequency" in text
    values = daily.nav.resample("ME").last()["2021-02":"2022-12"]
    growth = traces(path, "growth")
    np.testing.assert_allclose(growth["Strategy (daily)"]["y"], values / values.iloc[0], 1e-6)
    np.testing.assert_allclose(
        growth["Strategy (monthly)"]["y"][1:], monthly.nav[:"2022"][1:], 1e-6
    )
    assert f"Volatility {values.pct_change().std() * 12**0.5:.2%}" in text


def test_runs_without_common_dates_are_refused():
    prices = random_prices()
    with pytest.raises(BacktestError, match=r"no period in common.*early covers 2020-02-13 to"):
        report([backtest(prices[:80], name="early"), backtest(prices[80:])])


@pytest.mark.parametrize("optimizer", ["min_variance", "equal_weight", lambda r: 0 * r.mean()])
@pytest.mark.parametrize(("step", "bars"), [("B", 33), ("YE", 60)])
def test_odd_runs_have_reports(optimizer, step, bars):
    prices = random_prices(bars=bars, assets=1)
    prices.index = pd.date_range("1950", periods=bars, freq=step)
    result = backtest(prices, optimizer=optimizer)
    for runs in (result, [result, result]):
        assert not re.search(r"\b(nan|inf|NaT)\b", words(report(runs)))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_run_whose_only_trade_is_on_its_last_bar_has_a_report():
    prices = random_prices(bars=40)
    prices.iloc[:8, 1:] = np.nan
    result = backtest(
        prices,
        window={"length": 30, "min_history": 30},
        constraints={"max_weight": 0.3},
        rebalance={"every": 1, "on_failure": "hold"},
    )
    assert (result.metrics["periods"], result.metrics["cagr"]) == (0, None)
    assert "rest on 0 periods" in words(report(result))


def test_a_notebook_gets_a_summary_and_single_figures():
    result = backtest(name="<b>mine")
    summary = result._repr_html_()
    assert "&lt;b&gt;mine" in summary
    assert f"{result.metrics['volatility']:.2%}" in summary
    with pytest.raises(BacktestError, match="use one of") as refusal:
        result.figure("pie")
    names = str(refusal.value).split(": ")[1].split(", ")
    assert names == re.findall(r'id="chart-(\w+)"', body(report(result)))
    assert all(result.figure(name).data for name in names)
