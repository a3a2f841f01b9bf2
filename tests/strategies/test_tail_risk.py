"""`min_risk` and `max_ratio` in backtests, against another solver on each decision's window."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.everyday import AT_ONCE, MOMENTUM, write_side_files
from support.markets import assert_same_results, cli, random_prices
from support.scenarios import MEASURES, by_definition, oracle
from thetafolio.backtest import orders, run, sweep
from thetafolio.optimizers import min_risk
from thetafolio.optimizers.internal import Limits
from thetafolio.strategies import ConfigError, Strategy

BARS, CONFIDENCE = 50, 0.8
PRICES = random_prices(1, 140, 9)
UNTIDY = random_prices(2, 200, 9, untidy=True)


def tail(kind="min_risk", measure="cvar", **tables):
    confidence = {"confidence": CONFIDENCE} if measure in ("cvar", "cdar") else {}
    optimizer = {"kind": kind, "measure": measure} | confidence | tables.pop("optimizer", {})
    return Strategy(optimizer=optimizer, **{"window": {"length": BARS}} | tables)


def window_of(prices, date):
    return prices.pct_change(fill_method=None).loc[:date].iloc[-BARS:]


def targets(result, prices):
    return result.weights.reindex(columns=prices.columns, fill_value=0.0)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("kind", ["min_risk", "max_ratio"])
def test_each_decision_is_the_optimum_under_limits_and_costs(kind, measure, tmp_path):
    sectors, cash = write_side_files(tmp_path, PRICES)["sectors"], 0.02
    means = pd.Series(np.linspace(0.04, 0.2, 9), PRICES.columns, name="expected_return")
    means.rename_axis("asset").to_csv(tmp_path / "means.csv")
    bounds = {"min_weight": -0.1, "max_weight": 0.3, "max_gross": 1.2, "max_turnover": 0.4}
    strategy = tail(
        kind,
        measure,
        optimizer={"cost_weight": 3},
        data={"groups": tmp_path / "sectors.csv", "cash_rate": cash},
        expected_returns={"path": tmp_path / "means.csv"},
        constraints=bounds | {"groups": {"S0": {"min": 0.4}}, "min_return": 0.12},
        rebalance=AT_ONCE,
        costs={"bps": 20},
    )
    result = run(strategy, PRICES)
    weights = targets(result, PRICES)
    trades = result.trades.pivot_table("value", "date", "asset").reindex_like(weights)
    owned = (trades / PRICES).fillna(0).cumsum().shift() * PRICES
    assert len(weights) > 3
    # The cost of a trade is set against a year's gain, or a year's risk.
    bars = 252 if kind == "max_ratio" else {"semivariance": 252, "cdar": 1}.get(measure, 252**0.5)
    rates, excess = (
        np.full(9, 3 * 20e-4 / bars),
        means.to_numpy() / 252 - (1 + cash) ** (1 / 252) + 1,
    )
    for date in weights.index[1:3]:
        held, x = (owned.loc[date] / owned.loc[date].sum()).to_numpy(), weights.loc[date].to_numpy()
        rows = np.array([sectors == "S0", means], float)
        limits = Limits(
            np.full(9, -0.1), np.full(9, 0.3), rows, np.array([0.4, 0.12]), np.full(2, np.inf), ()
        )._replace(current=held, costs=rates, max_turnover=0.4, max_gross=1.2)
        window = window_of(PRICES, date).to_numpy()
        risk, cost = by_definition(window @ x, measure, CONFIDENCE), rates @ np.abs(x - held)
        assert result.rebalances.set_index("decision_date")["predicted_risk"][date] == (
            pytest.approx(risk)
        )
        if kind == "min_risk":
            found, best = risk + cost, oracle(window, measure, CONFIDENCE, limits)
        else:
            found = risk ** (0.5 if measure == "semivariance" else 1) / (excess @ x - cost)
            best = oracle(window, measure, CONFIDENCE, limits, excess=excess)
        assert found == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("measure", MEASURES)
def test_warm_starts_through_changes_of_universe_change_nothing(measure):
    strategy = tail(measure=measure, estimator="none", rebalance={"every": 2})
    warm, cold = (
        run(strategy, UNTIDY, overrides={"optimizer.warm_start": start}) for start in (True, False)
    )
    assert warm.rebalances["eligible"].nunique() > 1
    assert warm.rebalances["warm_started"][1:].all()
    assert warm.rebalances["iterations"].sum() < cold.rebalances["iterations"].sum()
    assert_allclose(warm.weights, cold.weights, rtol=0, atol=1e-8)


def test_gaps_are_filled_as_from_python():
    prices = PRICES.copy()
    prices.iloc[:8, 0] = np.nan
    result = run(tail(constraints={"min_weight": 0.05}), prices)
    window = window_of(prices, result.weights.index[0])
    expected = min_risk(window, confidence=CONFIDENCE, lower=0.05)
    assert window["A0"].isna().sum() == 8
    assert_allclose(result.weights.iloc[0], expected.weights, atol=1e-10)
    assert result.rebalances["predicted_risk"][0] == pytest.approx(expected.risk)


def test_the_forecasts_are_for_the_selected_and_scaled_book():
    tables = {"signals": {"m": MOMENTUM}, "select": {"by": "m", "top": 4, "bottom": 2}}
    result = run(tail(estimator="sample", risk={"target_volatility": 0.05}, **tables), PRICES)
    for (date, x), row in zip(
        targets(result, PRICES).iterrows(), result.rebalances.itertuples(), strict=True
    ):
        series = window_of(PRICES, date) @ x
        assert (x < 0).any()
        assert series.std() * 252**0.5 == pytest.approx(0.05)
        assert row.predicted_risk == pytest.approx(by_definition(series, "cvar", CONFIDENCE))


@pytest.mark.parametrize("measure", ["cvar", "worst"])
def test_the_report_sets_the_forecast_beside_what_came(measure, tmp_path):
    result = run(tail(measure=measure, rebalance=AT_ONCE), PRICES, out=tmp_path / "out")
    earned, decisions = result.returns.iloc[1:], result.rebalances.set_index("trade_date")
    forecast = decisions["predicted_risk"].reindex(result.returns.index).ffill().iloc[:-1]
    realised = by_definition(earned, measure, CONFIDENCE)
    if measure == "worst":
        realised = -earned.rolling(BARS).min().mean()
    table = (
        (tmp_path / "out/report.html").read_text("utf-8").partition("tail over the whole run")[2]
    )
    table = table.partition("</table>")[0]
    assert f"{forecast.mean():.2%}" in table
    assert f"{realised:.2%}" in table
    lines = {line.name: line.y for line in result.figure("tail").data}
    assert lines["Forecast"][-1] == pytest.approx(forecast.iloc[-BARS:].mean())
    last = by_definition(earned.iloc[-BARS:], measure, CONFIDENCE)
    assert lines["Realised"][-1] == pytest.approx(last)


def test_resume_orders_and_sweeps_agree_with_a_run(tmp_path):
    strategy = tail(constraints={"max_turnover": 0.3}, rebalance={"every": "week"})
    whole = run(strategy, UNTIDY)
    run(strategy, UNTIDY.iloc[:130], out=tmp_path / "out", report=False)
    assert_same_results(
        run(strategy, UNTIDY, out=tmp_path / "out", report=False, resume=True), whole
    )

    plan = orders(tail(), PRICES, holdings={}, cash=1e9)
    expected = min_risk(window_of(PRICES, PRICES.index[-1]), confidence=CONFIDENCE).weights
    bought = plan.trades.set_index("asset")["value"].reindex(PRICES.columns, fill_value=0.0)
    assert_allclose(bought / 1e9, expected, atol=1e-6)

    grid = {"optimizer.kind": ["min_risk", "min_variance"], "constraints.max_turnover": [0.3]}
    swept = sweep(strategy, UNTIDY, out=tmp_path / "sweep", grid=grid, report=False).summary
    assert swept.set_index("optimizer.kind")["cagr"]["min_risk"] == whole.metrics["cagr"]


def test_a_turnover_limit_that_gives_way_names_the_cause():
    strategy = tail(constraints={"max_weight": 0.3, "max_turnover": 0.1})
    lopsided = orders(strategy, PRICES, holdings={"A0": 1e4}, cash=100.0)
    assert "break other constraints" in " ".join(lopsided.warnings)
    half_cash = orders(strategy, PRICES, holdings={"A0": 100}, cash=1e6)
    assert "must reach their target" in " ".join(half_cash.warnings)


def test_a_book_that_stays_empty_gets_a_caution(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    (file := tmp_path / "s.toml").write_text(
        '[data]\npath = "prices.csv"\n[window]\nlength = 60\n'
        "[constraints]\nnet = { min = 0, max = 1 }\n"
        '[optimizer]\nkind = "min_risk"\nmeasure = "mad"\n'
    )
    assert "Nothing was ever bought" in cli("run", file, "--out", tmp_path / "a", "--no-report").out


def test_the_command_warns_of_a_thin_tail_and_of_an_idle_key(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    (file := tmp_path / "s.toml").write_text(
        '[data]\npath = "prices.csv"\n[window]\nlength = 60\n'
        '[optimizer]\nkind = "min_risk"\nconfidence = 0.95\n'
    )
    thin = cli("run", file, "--out", tmp_path / "a", "--no-report")
    assert " ".join(thin.err.split()).count("only 3 of the 60 scenarios") == 1
    assert "window.length to 200" in " ".join(thin.err.split())
    assert "The realised tail was" in thin.out
    idle = cli(
        "run", file, "--out", tmp_path / "b", "--no-report", "--set", "optimizer.measure=mad"
    )
    assert "confidence has no effect" in idle.err
    assert "scenarios" not in idle.err


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"measure": "var"}, "cvar"),
        ({"optimizer": {"confidence": 95}}, "0.95 for 95%"),
        ({"constraints": {"max_tracking_error": 0.05}}, "cannot be honoured"),
    ],
)
def test_bad_settings_are_refused(tables, message):
    with pytest.raises(ConfigError, match=message):
        tail(**tables)


def test_a_proof_of_the_holdings_is_recorded_and_needs_no_caution(tmp_path):
    result = run(tail(constraints={"max_holdings": 2}), PRICES, out=tmp_path / "out")
    assert result.rebalances["proved"].all()
    assert (result.rebalances["gap"] > 0).any()
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Holdings proved the best" in page
    assert "A heuristic chose" not in page
    assert run(tail(), PRICES).rebalances["proved"].isna().all()


def test_holdings_that_are_not_proved_get_a_caution(tmp_path):
    tables = {"data": {"benchmark_weights": "equal"}, "constraints": {"max_holdings": 20}}
    strategy = Strategy(optimizer="min_tracking_error", window={"length": BARS}, **tables)
    result = run(strategy, random_prices(4, 70, 80), out=tmp_path / "out")
    assert not result.rebalances["proved"].any()
    assert "A heuristic chose" in (tmp_path / "out/report.html").read_text("utf-8")
