import pandas as pd
import pytest

from support.browser import chromium, drawn_charts, layout_faults, opened
from support.factors import known_market
from support.markets import cli, random_prices
from thetafolio.backtest import report, run
from thetafolio.strategies import Strategy

NAMES = ["</script><b>", "<i>x</i>&amp;", "%{y} $a$ {{7}}", "<!--<script>", "0005", "5", "'\"Ü"]
CHARTS = {
    *("growth", "drawdowns", "monthly_returns", "yearly_returns", "rolling_volatility"),
    *("rolling_sharpe", "group_weights", "weights", "holdings", "turnover", "costs"),
    *("group_contributions", "asset_contributions", "forecast", "forecast_ratio", "factor_risk"),
    *("asset_risk", "group_risk", "scores", "iterations", "residuals", "time"),
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    groups = tmp_path_factory.mktemp("inputs") / "groups.csv"
    pd.DataFrame({"asset": NAMES, "group": NAMES[:3] * 2 + NAMES[:1]}).to_csv(groups, index=False)
    prices = random_prices(bars=300, assets=len(NAMES)).set_axis(NAMES, axis=1)
    tables = {"data": {"groups": groups}, "constraints": {"min_weight": 0.01}}
    return [
        run(Strategy(name=name, window={"length": length}, costs={"bps": bps}, **tables), prices)
        for name, length, bps in zip(NAMES, (60, 40, 50, 30), (5, 0, 20, 50), strict=False)
    ]


def texts(page, selector):
    return set(page.locator(selector).all_text_contents())


def hovered(page, chart, point):
    where = [chart, [{"curveNumber": 0, "pointNumber": point}]]
    page.evaluate("([chart, points]) => Plotly.Fx.hover(chart, points)", where)
    text = page.text_content(f"#{chart} .hovertext .nums")
    page.evaluate("chart => Plotly.Fx.unhover(chart)", chart)
    return text.split(": ")[0]


def assert_tidy_on_a_desk_and_a_phone(page):
    assert layout_faults(page) == []
    page.set_viewport_size({"width": 390, "height": 700})
    page.wait_for_function(
        "() => [...document.querySelectorAll('.main-svg')].every(x => x.clientWidth < 390)"
    )
    assert layout_faults(page) == []


def test_every_chart_of_a_run_is_drawn_and_names_stay_text(browser, results, tmp_path):
    with opened(browser, report(results[0], tmp_path / "run.html")) as page:
        assert drawn_charts(page) == dict.fromkeys(CHARTS, True)
        assert (page.title(), page.inner_text("h1")) == (NAMES[0], NAMES[0])
        assert page.locator("b, i, .chart a").count() == 0
        assert texts(page, "#chart-weights .legendtext") == set(NAMES)
        assert texts(page, "#chart-group_weights .legendtext") == set(NAMES[:3])
        assert texts(page, "#chart-asset_contributions .ytick") == set(NAMES)
        assert texts(page, "td") >= set(NAMES)
        for chart in ("chart-asset_risk", "chart-scores"):
            assert {hovered(page, chart, point) for point in range(len(NAMES))} == set(NAMES)
        assert_tidy_on_a_desk_and_a_phone(page)


def test_every_further_section_is_drawn(browser, tmp_path):
    market = known_market(tmp_path, 300, 24)
    market.factors[["market", "size"]].to_csv(tmp_path / "factors.csv")
    pd.Series(1 / 24, market.returns.columns, name="weight").to_csv(tmp_path / "index.csv")
    files = {"factors": tmp_path / "factors.csv", "benchmark_weights": tmp_path / "index.csv"}
    strategy = Strategy(
        **market.tables | {"data": market.tables["data"] | files, "window": {"length": 60}},
        select={"by": "value", "top": 6, "bottom": 6},
        optimizer="min_risk",
        capital=1e4,
        flows={"saving": {"amount": 500, "every": "month"}},
    )
    with opened(browser, report(run(strategy, market.returns), tmp_path / "run.html")) as page:
        charts = drawn_charts(page)
        assert all(charts.values())
        assert set(charts) >= {"value", "exposure", "signal_quantiles", "tail", "active_exposures"}
        assert set(charts) >= {"group_effects", "factor_loadings"}
        assert_tidy_on_a_desk_and_a_phone(page)


def test_many_runs_with_long_names_fit(browser, tmp_path):
    prices, rule = random_prices(bars=90), "hierarchical_risk_parity"
    runs = [
        run(Strategy(optimizer=rule, window={"length": length}), prices, out=tmp_path / name)
        for length, name in ((30 + i, f"{rule}_with_a_window_of_{30 + i}") for i in range(9))
    ]
    with opened(browser, report(runs, tmp_path / "runs.html")) as page:
        assert_tidy_on_a_desk_and_a_phone(page)


def test_a_comparison_is_drawn_and_sorts(browser, results, tmp_path):
    with opened(browser, report(results, tmp_path / "runs.html")) as page:
        assert list(drawn_charts(page).values()) == [True] * 4
        assert texts(page, "#chart-growth .legendtext") >= set(NAMES[:4])
        assert page.locator("b, i").count() == 0
        page.locator(".sortable th", has_text="Cost drag").click()
        order = page.locator(".sortable td:first-child").all_text_contents()
        assert order[:4] == [NAMES[i] for i in (3, 2, 0, 1)]
        policy = page.get_attribute("meta[http-equiv=Content-Security-Policy]", "content")
        assert policy.startswith("default-src 'none'")
        assert_tidy_on_a_desk_and_a_phone(page)


def test_the_pages_of_a_sweep_and_a_frontier_are_drawn(browser, tmp_path):
    hostile = "</script><b>x"
    random_prices(bars=700).rename(columns={"A1": hostile}).to_csv(tmp_path / "prices.csv")
    (tmp_path / "s.toml").write_text(
        '[data]\npath = "prices.csv"\n[window]\nlength = 40\n'
        f'[sweep]\nname = ["{hostile}", "plain"]\n"estimator.factors" = [1, 2, 3]\n'
    )
    for command, file, charts in [
        ("sweep", "report.html", ["walk_forward", "heat_map", "growth"]),
        ("frontier", "frontier.html", ["frontier"]),
    ]:
        assert cli(command, tmp_path / "s.toml", "--out", tmp_path / command).status == 0
        with opened(browser, tmp_path / command / file) as page:
            assert drawn_charts(page) == dict.fromkeys(charts, True)
            assert hostile in texts(page, "svg text")
            assert_tidy_on_a_desk_and_a_phone(page)
