"""Strategies that need no solver, against a plain loop, bt and published figures."""

import numpy as np
import pandas as pd
import pytest

from support.calendars import cautions
from support.everyday import (
    AT_ONCE,
    MOMENTUM,
    TREND,
    assert_targets,
    decisions,
    no_risk,
    small_market,
    value_of,
)
from support.markets import random_prices
from thetafolio.backtest import run
from thetafolio.data import DataError
from thetafolio.strategies import ConfigError, RebalanceError, Strategy

SIXTY_FORTY = {"kind": "fixed_weights", "weights": {"A0": 0.6, "A1": 0.4}}


@pytest.fixture
def market(tmp_path):
    return small_market(tmp_path)


def assert_holds(result, prices, targets):
    assert_targets(result, targets.reindex(columns=prices.columns))
    np.testing.assert_allclose(result.nav, value_of(prices, targets), rtol=1e-10)


def given(path, **tables):
    optimizer = {"kind": "given_weights", "path": path, **tables.pop("optimizer", {})}
    return Strategy(**{"optimizer": optimizer, "rebalance": AT_ONCE, **tables})


@pytest.mark.parametrize("every", ["month", "never"])
def test_sixty_forty_is_bought_at_the_first_price(market, every):
    prices, _ = market
    result = run(no_risk(optimizer=SIXTY_FORTY, rebalance={"every": every, "lag": 0}), prices)
    dates = decisions(prices.index, 0) if every == "month" else prices.index[:1]
    assert_holds(result, prices, pd.DataFrame(SIXTY_FORTY["weights"], dates))


def test_a_file_of_returns_earns_its_first_row(market):
    returns = market[0].pct_change().iloc[1:]
    strategy = no_risk(optimizer=SIXTY_FORTY, rebalance=AT_ONCE, data={"kind": "returns"})
    earned = run(strategy, returns).returns[returns.index[0]]
    assert earned == pytest.approx(returns.iloc[0, :2] @ [0.6, 0.4], rel=1e-12)


def test_fixed_weights_wait_for_a_late_asset_and_may_hold_cash_and_shorts(market):
    prices = market[0].copy()
    prices.iloc[:30, 1] = np.nan
    weights = {"A0": 0.9, "A1": -0.3}
    optimizer = {"kind": "fixed_weights", "weights": weights}
    result = run(no_risk(optimizer=optimizer, rebalance=AT_ONCE), prices)
    assert_holds(result, prices, pd.DataFrame(weights, decisions(prices.index, 30)))


def test_the_top_by_momentum_match_pandas_and_bt(market):
    import bt

    prices, _ = market
    select = {"by": "momentum", "top": 4}
    result = run(no_risk(signals={"momentum": MOMENTUM}, select=select, rebalance=AT_ONCE), prices)
    chosen = (prices.shift(5) / prices.shift(30)).rank(axis=1, ascending=False) <= 4
    targets = chosen.loc[decisions(prices.index, 30)] / 4
    assert_holds(result, prices, targets)
    steps = [bt.algos.WeighTarget(targets), bt.algos.Rebalance()]
    peer = bt.Backtest(bt.Strategy("peer", steps), prices, integer_positions=False)
    peer.run()
    values = peer.strategy.values.loc[result.nav.index] / peer.initial_capital
    np.testing.assert_allclose(result.nav, values, rtol=1e-10)
    everything = pd.DataFrame(1 / 12, targets.index, prices.columns)
    benchmark = (1 + result.table("returns")["benchmark"]).cumprod()
    np.testing.assert_allclose(benchmark, value_of(prices, everything), rtol=1e-10)


def test_a_holding_stays_while_it_ranks_within_keep(market):
    prices, _ = market
    select = {"by": "m", "top": 3, "keep": 6}
    rebalance = {"every": 5, "lag": 0}
    result = run(no_risk(signals={"m": MOMENTUM}, select=select, rebalance=rebalance), prices)
    held, targets = [], {}
    for date, scores in (prices.shift(5) / prices.shift(30)).iloc[30::5].iterrows():
        ranked = scores.sort_values(ascending=False).index.tolist()
        held = [name for name in held if name in ranked[:6]]
        held += [name for name in ranked if name not in held][: 3 - len(held)]
        targets[date] = dict.fromkeys(held, 1 / 3)
    assert_holds(result, prices, pd.DataFrame(targets).T)


@pytest.mark.parametrize("otherwise", ["cash", "A7"])
@pytest.mark.parametrize("rule", ["hold_while", "require"])
def test_each_asset_is_held_while_above_its_average(market, rule, otherwise):
    prices, _ = market
    select = {rule: {"trend": {"min": 0}}, "otherwise": otherwise}
    result = run(no_risk(signals={"trend": TREND}, select=select, rebalance=AT_ONCE), prices)
    above = (prices >= prices.rolling(20).mean()).loc[decisions(prices.index, 19)]
    above = above.drop(columns=otherwise, errors="ignore")
    targets = above.div(above.sum(axis=1) if rule == "require" else above.shape[1], axis=0)
    targets = targets.fillna(0.0)
    if otherwise != "cash":
        targets[otherwise] = 1 - targets.sum(axis=1)
    assert_holds(result, prices, targets)


@pytest.mark.parametrize(("long", "short"), [(1.0, 1.0), (1.3, 0.3)])
def test_long_short_shares_from_a_score_file(market, tmp_path, long, short):
    prices, files = market
    select = {"by": "value", "top": 0.3, "bottom": 0.2, "long": long, "short": short}
    signals = {"value": {"path": tmp_path / "scores.csv"}}
    result = run(no_risk(signals=signals, select=select, rebalance=AT_ONCE), prices)
    ranks = files["scores"].reindex(decisions(prices.index, 0), method="ffill").rank(axis=1)
    assert_holds(result, prices, (ranks > 9) * long / 3 - (ranks <= 2) * short / 2)


def test_weights_in_proportion_to_a_score(market):
    prices, files = market
    optimizer = {"kind": "score_weighted", "signal": "size"}
    sizes = files["benchmark"] * 1e9
    result = run(no_risk(signals={"size": sizes}, optimizer=optimizer, rebalance=AT_ONCE), prices)
    targets = files["benchmark"].reindex(decisions(prices.index, 0), method="ffill")
    assert_holds(result, prices, targets)
    with pytest.raises(RebalanceError, match="not positive"):
        run(no_risk(signals={"size": files["scores"]}, optimizer=optimizer), prices)


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_given_weights_are_traded_on_the_last_bar_up_to_each_date(market, tmp_path, layout):
    prices, files = market
    targets = files["targets"].where(files["targets"].abs() > 0.05)
    on_weekends = targets.rename(lambda day: day + pd.Timedelta(days=day.weekday() // 4))
    assert (on_weekends.index.day_of_week == 5).any()
    rows = on_weekends if layout == "wide" else on_weekends.stack().dropna().rename("weight")
    rows.to_csv(tmp_path / "mine.csv")
    result = run(given(tmp_path / "mine.csv"), prices)
    assert_holds(result, prices, targets)
    assert result.info["config"]["estimator"]["kind"] == "none"


def test_given_weights_that_do_not_fit_the_data(market, tmp_path):
    prices, files = market
    targets, path = files["targets"], tmp_path / "mine.csv"
    for table, message in [
        (targets * 100, 'optimizer.units = "percent"'),
        (targets.shift(900, freq="D"), "the data runs from 2020-01-01"),
        (targets.shift(-60, freq="D"), "set data.start"),
        (targets.rename(columns={"A3": "ZZ"}), "gives weight to ZZ"),
    ]:
        table.to_csv(path)
        with pytest.raises(DataError, match=message):
            run(given(path), prices)
    in_cash = run(given(path, optimizer={"if_ineligible": "cash"}), prices)
    assert_holds(in_cash, prices, targets.drop(columns="A3"))
    assert "ZZ" in cautions(in_cash)
    (targets * 100).assign(CASH=100 - 100 * targets.sum(axis=1)).to_csv(path)
    cut = run(given(path, optimizer={"units": "percent"}), prices[:100])
    assert_holds(cut, prices[:100], targets[:6])
    assert "left out 6 dates" in cautions(cut)
    with pytest.raises(ConfigError, match="sum to 100, not 1"):
        no_risk(optimizer={"kind": "fixed_weights", "weights": {"A0": 60, "A1": 40}})


def test_the_edhec_portfolios_of_r_are_reproduced(shared_data):
    folder = shared_data / "published"
    published = pd.read_csv(folder / "edhec_return_portfolio.csv", index_col=0, parse_dates=True)
    data = {"path": folder / "edhec_returns.csv", "kind": "returns"}
    schedules = {"hold": "never", "monthly": "month", "quarterly": "quarter", "yearly": "year"}
    strategies = {
        f"equal_{name}": no_risk(data=data, rebalance={"every": every, "lag": 0})
        for name, every in schedules.items()
    }
    strategies["dated"] = given(folder / "edhec_dated_weights.csv", data=data)
    for name, strategy in strategies.items():
        expected, found = published[name].dropna(), run(strategy).returns[1:]
        assert found.index.tolist() == expected.index.tolist()
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12, err_msg=name)
    # R takes a trade's cost from the next month, and sizes the trade as if it were free.
    free, expected = run(strategies["dated"]).table("returns"), 1 + published["dated_10bp"].dropna()
    kept = 1 - 0.001 * np.r_[0, (free["traded"] / free["nav"])[1:-1]]
    np.testing.assert_allclose((1 + free["return"][1:]) * kept, expected, rtol=0, atol=1e-12)
    costly = run(strategies["dated"], overrides={"costs.bps": 10}).nav
    assert costly.iloc[-1] / costly.iloc[0] == pytest.approx(expected.prod(), rel=1e-4)


@pytest.mark.parametrize("asset", ["SP500", "EAFE", "GSCI", "NAREIT"])
def test_fabers_drawdowns_are_reproduced(shared_data, asset):
    folder = shared_data / "published"
    published = pd.read_csv(folder / "faber_2006_table5.csv", index_col=0).loc[asset]
    data = {
        "path": folder / "faber_asset_classes_1972_2016.csv",
        "assets": [asset, "TBILLS"],
        "end": "2005-12-31",
    }
    timing = no_risk(
        data=data,
        signals={"trend": {"kind": "trend", "length": "10m"}},
        select={"hold_while": {"trend": {"min": 0}}, "otherwise": "TBILLS"},
        rebalance=AT_ONCE,
    )
    holding = no_risk(data=data | {"assets": [asset]}, rebalance={"every": "never", "lag": 0})
    for name, strategy in (("timing", timing), ("hold", holding)):
        drawdown = -100 * abs(run(strategy).metrics["max_drawdown"])
        assert drawdown == pytest.approx(published[f"max_drawdown_{name}_pct"], abs=0.3)


def test_a_failed_formula_among_given_weights_is_named(tmp_path):
    prices, _ = small_market(tmp_path)
    (tmp_path / "w.csv").write_text("date,A0,A1\n2020-02-03,0.5,0.5\n2020-03-02,#REF!,0.5\n")
    (warning,) = run(given(tmp_path / "w.csv"), prices).info["data"]["warnings"]
    assert "A0 is '#REF!' on 2020-03-02" in warning


def test_given_weights_on_weekly_and_monthly_bars(tmp_path):
    def decided(dates, *days, **tables):
        (path := tmp_path / "w.csv").write_text("date,A0\n" + "".join(f"{day},1\n" for day in days))
        optimizer = {"kind": "given_weights", "path": path}
        prices = random_prices(1, len(dates)).set_axis(dates)
        rows = run(Strategy(optimizer=optimizer, **tables), prices).rebalances
        return rows["decision_date"].dt.strftime("%Y-%m-%d").tolist()

    fridays = pd.date_range("2015-01-02", periods=30, freq="W-FRI")
    assert decided(fridays, "2015-03-10", "2015-04-02") == ["2015-03-06", "2015-04-03"]
    months = pd.date_range("2015-01-31", periods=30, freq="ME")
    assert decided(months, "2015-01-31", estimator="pca", window={"length": 12}) == ["2016-01-31"]
    with pytest.raises(ConfigError, match="on_failure cannot be 'given_weights'"):
        Strategy(rebalance={"on_failure": {"kind": "given_weights", "path": tmp_path / "w.csv"}})
