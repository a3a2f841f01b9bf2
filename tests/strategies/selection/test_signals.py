"""Each kind of signal against pandas, and what is refused before the run."""

import numpy as np
import pandas as pd
import pytest

from support.calendars import cautions
from support.everyday import MOMENTUM, TREND, no_risk, small_market
from support.markets import random_prices
from thetafolio.backtest import run
from thetafolio.data import DataError
from thetafolio.strategies import ConfigError, Needs, Objective, Strategy


def scores_of(prices, signals, name, **tables):
    """As a strategy sees them, on every bar."""
    seen = {}

    class Watcher(Objective):
        def needs(self):
            return Needs(signals={"*"})

        def allocate(self, situation):
            seen[situation.past.date] = situation.past.signal(name)
            return {}

    run(no_risk(signals=signals, optimizer=Watcher(), rebalance={"every": 1}, **tables), prices)
    return pd.DataFrame(seen).T.reindex(columns=prices.columns)


def assert_scores(found, expected, first):
    assert found.index[0] == first
    np.testing.assert_allclose(found, expected.loc[found.index], rtol=1e-10, atol=1e-12)


@pytest.fixture
def prices():
    prices = random_prices(1, 120, 7)
    prices.iloc[:50, 0] = prices.iloc[70:73, 2] = np.nan
    return prices


def test_momentum_trend_volatility_and_beta_are_those_of_pandas(prices):
    last = prices.ffill()
    returns = last.pct_change().where(prices.notna())
    is_old = last.shift(25).notna()
    market = returns.mean(axis=1)
    both = returns.mul(0).add(market, axis=0)
    window = {"window": 25, "min_periods": 13}
    cases = [
        (MOMENTUM, last.shift(5) / last.shift(30) - 1, 30),
        (TREND, last / last.rolling(20).mean() - 1, 19),
        (
            {"kind": "volatility", "length": 25, "reverse": True},
            -last.pct_change().rolling(25).std().where(returns.rolling(25).count() >= 13)
            * 252**0.5,
            25,
        ),
        (
            {"kind": "beta", "length": 25},
            (returns.rolling(**window).cov(both) / both.rolling(**window).var()).where(is_old),
            25,
        ),
    ]
    for signal, expected, first in cases:
        assert_scores(scores_of(prices, {"s": signal}, "s"), expected, prices.index[first])


def test_spans_follow_the_frequency():
    monthly = random_prices(2, 40, 3).set_axis(pd.date_range("2010-01-31", periods=40, freq="ME"))
    found = scores_of(monthly, {"s": {"kind": "momentum", "length": "12m", "skip": "1m"}}, "s")
    assert_scores(found, monthly.shift(1) / monthly.shift(12) - 1, monthly.index[12])


@pytest.mark.parametrize("form", ["wide", "long", "frame"])
def test_a_given_score_holds_until_that_assets_next(prices, tmp_path, form):
    given = pd.DataFrame(np.arange(21.0).reshape(3, 7), prices.index[[10, 40, 80]], prices.columns)
    given.iloc[1, 3] = given.iloc[0, 4] = np.nan
    signal = {"path": tmp_path / "scores.csv"}
    if form == "wide":
        given.to_csv(signal["path"])
    elif form == "long":
        rows = given.rename_axis(columns="ticker").stack().dropna().rename("score").to_frame()
        rows.assign(price=99.0).to_csv(signal["path"])
    else:
        signal = given
    expected = given.reindex(prices.index).ffill().where(prices.ffill().notna())
    assert_scores(scores_of(prices, {"s": signal}, "s"), expected, prices.index[10])


def test_undated_scores_come_from_a_file_or_a_series(prices, tmp_path):
    scores = pd.Series(np.arange(7.0), prices.columns, name="cheapness")
    scores.rename_axis("asset").to_csv(tmp_path / "scores.csv")
    for signal in (scores, {"path": tmp_path / "scores.csv"}):
        assert scores_of(prices, {"s": signal}, "s").iloc[-1].tolist() == scores.tolist()


def test_combined_and_within_group_scores_order_assets_by_their_ranks(tmp_path):
    prices, files = small_market(tmp_path)
    signals = {
        "both": {"kind": "combined", "weights": {"momentum": 3, "trend": 1}},
        "momentum": MOMENTUM,
        "trend": TREND,
        "peer": MOMENTUM | {"within": "group"},
    }
    data = {"groups": tmp_path / "sectors.csv"}
    momentum = (prices.shift(5) / prices.shift(30)).iloc[30:-1]
    trend = (prices / prices.rolling(20).mean()).iloc[30:-1]
    both = scores_of(prices, signals, "both", data=data)
    total = 3 * momentum.rank(axis=1) + trend.rank(axis=1)
    np.testing.assert_array_equal(both.rank(axis=1), total.rank(axis=1))
    expected = (momentum.T.groupby(files["sectors"]).rank().T - 1) / 3
    np.testing.assert_allclose(scores_of(prices, signals, "peer", data=data), expected)


def test_a_function_waits_for_the_bars_that_it_asks_for(prices):
    def trend(past):
        closes = past.prices(20)
        assert closes.index[-1] == past.date
        return closes.iloc[-1] / closes.mean(skipna=False) - 1

    last = prices.ffill()
    found = scores_of(prices, {"s": trend}, "s")
    assert_scores(found, last / last.rolling(20).mean() - 1, prices.index[19])


def test_a_function_gets_the_past_and_may_keep_the_holdings(prices):
    calls = []

    def choose(returns, past):
        calls.append(past)
        pd.testing.assert_frame_equal(past.returns(21), returns)
        expected = prices.ffill().loc[: past.date, past.assets].tail(60)
        np.testing.assert_allclose(past.prices(60), expected, rtol=1e-12)
        assert past.prices(60).index.tolist() == expected.index.tolist()
        return None if past.holdings.any() else {past.signal("trend").idxmax(): 0.5}

    result = run(no_risk(optimizer=choose, signals={"trend": TREND}, window={"length": 21}), prices)
    assert result.rebalances["status"].tolist() == ["ok"] + ["kept"] * (len(calls) - 1)
    (asset,), start = result.weights.columns, result.trades["date"].item()
    grown = prices.ffill()[asset][calls[-1].date] / prices[asset][start]
    assert calls[-1].holdings[asset] == pytest.approx(grown / (grown + 1), rel=1e-12)


def test_an_asset_with_no_score_is_left_out_and_counted(prices):
    result = run(no_risk(signals={"m": MOMENTUM}, select={"by": "m", "top": 7}), prices)
    waiting = result.rebalances["decision_date"].between(prices.index[51], prices.index[79])
    assert result.rebalances["unscored"].tolist() == waiting.astype(int).tolist()
    assert result.events.query("detail == 'no score'")["asset"].tolist() == ["A0"]
    assert "no score" in cautions(result)
    assert "incomplete" in set(result.rebalances["status"])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"select": {"by": "momentun", "top": 2}}, "no signal 'momentun'; did you mean 'momentum'"),
        ({"optimizer": {"kind": "score_weighted", "signal": "size"}}, "no signal 'size'"),
        ({"signals": {"a": {"kind": "momentun"}}}, "did you mean 'momentum'"),
        (
            {
                "signals": {
                    "a": {"kind": "combined", "weights": {"b": 1}},
                    "b": {"kind": "combined", "weights": {"a": 1}},
                }
            },
            "a -> b -> a is a circle",
        ),
        ({"signals": {"a": MOMENTUM | {"within": "group"}}}, "within needs data.groups"),
        ({"select": {"top": 2}}, "needs the signal to rank by"),
        ({"select": {"by": "momentum", "top": 2.5}}, "a number of assets, or a share"),
        ({"select": {"by": "momentum", "top": 4, "keep": 2}}, "keep = 2 is below top"),
        ({"optimizer": "min_variance"}, "needs a risk model"),
        ({"risk": {"target_volatility": 0.1}}, "risk.target_volatility needs a risk model"),
        ({"optimizer": lambda returns, size: None}, "missing a required argument: 'size'"),
        ({"constraints": {"net": 80}}, "write 0.8 for 80%"),
        ({"constraints": {"max_active_weight": 0.1}}, "needs data.benchmark_weights"),
        (
            {"select": {"by": "momentum", "bottom": 2}, "constraints": {"min_weight": 0.0}},
            "min_weight forbids",
        ),
    ],
)
def test_bad_settings_are_refused_before_the_run(tables, message):
    with pytest.raises(ConfigError, match=message):
        no_risk(**{"signals": {"momentum": MOMENTUM}} | tables)


def test_a_signal_that_never_has_its_history_is_named(prices):
    select = {"by": "s", "top": 2}
    with pytest.raises(ConfigError, match=r"signals\.s allows no decision.*shorten"):
        run(no_risk(signals={"s": "momentum"}, select=select), prices)
    with pytest.raises(ConfigError, match=r"signals\.s allows no decision.*dates"):
        run(no_risk(signals={"s": prices.shift(400, freq="D")}, select=select), prices)
    with pytest.raises(DataError, match="names none of the data's assets"):
        run(no_risk(signals={"s": prices.add_suffix("x")}, select=select), prices)


def test_keys_with_no_effect_get_a_warning(prices):
    said = cautions(run(no_risk(signals={"idle": TREND}, window={"length": 60}), prices))
    assert "signals.idle has no effect" in said
    assert "[window] has no effect" in said
    assert "no effect" not in cautions(run(Strategy(window={"length": 60}), prices))


def test_an_index_with_holidays_has_a_beta_of_one_to_itself(prices, tmp_path):
    index, seen = prices["A5"].ffill().bfill(), []
    index.drop(index.index[[7, 8, *range(20, 115, 11)]]).to_csv(path := tmp_path / "index.csv")

    def look(returns, past):
        seen.append(past.signal("beta")["A5"])
        return {"A5": 1}

    signals = {"beta": {"kind": "beta", "length": 30}}
    mine = no_risk(optimizer=look, signals=signals, data={"benchmark": path}, window={"length": 5})
    run(mine, prices.assign(A5=index))
    assert len(seen) > 3
    np.testing.assert_allclose(seen, 1, rtol=1e-10)


def test_a_score_that_was_struck_out_of_a_dataframe_is_warned_of(prices):
    def warnings(scores):
        return cautions(run(no_risk(signals={"s": scores}, select={"by": "s", "top": 1}), prices))

    struck = prices.where(prices > prices.iloc[0].fillna(0) * 0.999)
    assert "so that score holds on" in warnings(struck)
    assert "holds on" not in warnings(struck.ffill()) + warnings(prices)


def test_a_new_kind_drops_the_keys_of_the_old(prices):
    select = {"by": "m", "top": 2}
    changed = no_risk(signals={"m": MOMENTUM}, select=select).with_changes(
        {"signals.m.kind": "trend"}
    )
    expected = no_risk(signals={"m": {"kind": "trend", "length": 30}}, select=select)
    pd.testing.assert_series_equal(run(changed, prices).nav, run(expected, prices).nav)
