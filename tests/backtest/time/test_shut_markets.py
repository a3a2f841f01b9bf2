"""Markets that shut on different days, and holdings that end or stand still."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.calendars import backtest, cautions, holdings, walk
from support.markets import assert_same_results
from support.reference_ledger import reference_values
from thetafolio.backtest import run
from thetafolio.strategies import RebalanceError, Strategy

DAYS = pd.bdate_range("2020-06-01", "2022-03-01")
YEARLY = {"every": "year"}
HALVES = {"kind": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}


def flat(assets, bars=60):
    """Prices that move too little to matter."""
    return walk(DAYS[:bars], assets, volatility=1e-9)


def in_turn(*targets):
    remaining = list(targets)
    return lambda window: remaining.pop(0) if len(remaining) > 1 else remaining[0]


@pytest.mark.parametrize(
    "tables",
    [{}, {"optimizer": HALVES}, {"constraints": {"max_weight": 0.5}}],
)
def test_a_holiday_on_the_decision_date_is_no_sale(tables):
    prices = walk(DAYS)
    prices.loc["2020-12-31", "B"] = np.nan
    result = backtest(prices, rebalance=YEARLY, **tables)
    np.testing.assert_allclose(result.weights, 0.5)
    np.testing.assert_allclose(holdings(result, prices).loc["2021-01-01"], 0.5)


def test_a_holiday_overrides_neither_a_band_nor_a_turnover_limit():
    prices = walk(DAYS)
    prices.loc["2020-12-31", "B"] = np.nan
    banded = backtest(prices, rebalance=YEARLY | {"band": 0.3})
    assert banded.rebalances["status"][1] == "within_band"
    limited = backtest(prices, "min_variance", rebalance=YEARLY, constraints={"max_turnover": 0.01})
    assert set(limited.rebalances["status"]) == {"ok"}
    assert limited.rebalances["turnover"][1] <= 0.01 + 1e-9


def test_a_trade_on_a_day_when_only_a_currency_is_quoted_is_made_the_next_day():
    prices = walk(DAYS, "ABX")
    prices.loc["2021-01-01", ["A", "B"]] = np.nan
    result = backtest(prices, HALVES, rebalance=YEARLY)
    np.testing.assert_allclose(holdings(result, prices).loc["2021-01-04"], 0.5)
    np.testing.assert_allclose(
        result.nav.iloc[-1], backtest(prices.dropna(), HALVES, rebalance=YEARLY).nav.iloc[-1]
    )
    assert result.rebalances["status"].tolist() == ["ok", "delayed", "ok"]
    assert "1 of the rebalances could not be made in full on the day" in cautions(result)


def test_an_asset_that_is_shut_on_the_first_trade_is_bought_the_next_day():
    prices = walk(DAYS)
    prices.iloc[21, 1] = np.nan
    result = backtest(prices, rebalance=YEARLY)
    np.testing.assert_allclose(holdings(result, prices).iloc[:2], [[0.5, 0], [0.5, 0.5]], atol=0.01)
    assert result.table("returns")["cash"].min() >= 0


def test_money_for_a_price_that_never_returns_stays_in_cash_and_is_reported():
    prices = walk(DAYS)
    prices.iloc[21:, 1] = np.nan
    for rows, events in ((100, ["delayed"]), (300, ["delayed", "exclusion", "untraded"])):
        result = backtest(prices[:rows], length=20, rebalance=YEARLY, window={"length": 20})
        assert result.table("returns")["cash"][70] == pytest.approx(0.5)
        assert [kind for kind in events if kind != "exclusion"] == result.events["kind"].tolist()
        assert "1 trade could not be made, as no price came for B" in cautions(result)


@pytest.mark.parametrize("first", ["2020-06-01", "2020-06-05", "2020-06-07"])
def test_a_sunday_to_thursday_market_is_held_beside_a_western_one(first):
    prices = walk(pd.date_range(first, "2021-12-31"), ["US", "TA"])
    weekday = prices.index.day_of_week
    prices.loc[weekday >= 5, "US"] = prices.loc[weekday.isin([4, 5]), "TA"] = np.nan
    prices = prices.dropna(how="all")
    result = backtest(prices, length=60, rebalance={"every": "week"})
    np.testing.assert_allclose(result.weights, 0.5)
    assert (result.returns.index.day_of_week == 4).sum() >= len(result.weights) - 2
    assert result.table("assets")["value"].min() > 0.4 * result.nav.iloc[-1]


@pytest.mark.parametrize("calendar", [None, "all"])
@pytest.mark.parametrize("optimizer", ["equal_weight", "min_variance"])
def test_shut_days_count_as_history_in_the_default_window(calendar, optimizer):
    prices = walk(pd.date_range("2020-06-01", "2021-12-31"), ["US", "TA", "COIN", "WEEKLY"])
    weekday = prices.index.day_of_week
    prices.loc[weekday >= 5, "US"] = prices.loc[weekday.isin([4, 5]), "TA"] = np.nan
    prices.loc[weekday != 2, "WEEKLY"] = prices.iloc[10::37, 0] = prices.iloc[20::29, 1] = np.nan
    strategy = Strategy(optimizer=optimizer, data={"calendar": calendar})
    weights = run(strategy, prices).weights
    assert set(weights) == {"US", "TA", "COIN"}
    assert weights.min(axis=None) > 0.15
    assert set(run(strategy, prices, overrides={"window.min_history": 250}).weights) == {"COIN"}


@pytest.mark.parametrize("optimizer", [HALVES, "equal_weight"])
@pytest.mark.parametrize(("length", "days"), [(2, 1), (2, 3), (3, 1), (20, 6)])
def test_a_holiday_is_no_sale_in_a_short_window(optimizer, length, days):
    prices = walk(DAYS[:70])
    prices.iloc[40 : 40 + days, 1] = np.nan
    result = backtest(prices, optimizer, length, rebalance={"every": 1})
    np.testing.assert_allclose(result.weights, 0.5)


def test_a_long_halt_is_no_history():
    prices = walk(DAYS[:70])
    prices.iloc[30:40, 1] = np.nan
    held = backtest(prices, length=40, rebalance={"every": 1}).weights
    assert not held.get("B", pd.Series([0])).any()


def test_a_holding_that_is_dropped_for_a_missing_week_is_named():
    prices = walk(pd.date_range("2020-01-03", periods=80, freq="W-FRI"))
    assert "A gap" not in cautions(backtest(prices, rebalance=YEARLY))
    prices.loc["2020-12-25", "B"] = np.nan
    assert "A gap in the prices of B" in cautions(backtest(prices, rebalance=YEARLY))


def test_a_frozen_holding_displaces_a_levered_book_in_proportion():
    prices = flat("ABC")
    prices.iloc[31:34, 0] = np.nan
    targets = in_turn({"A": 0.978, "B": 0.3, "C": 0.3}, {"A": 0.952, "B": 0.397, "C": 0.238})
    held = holdings(backtest(prices, targets, rebalance={"every": 10}), prices)
    np.testing.assert_allclose(held.loc[prices.index[31]], [0.978, 0.3807, 0.2283], atol=1e-4)
    np.testing.assert_allclose(held.loc[prices.index[34]], [0.952, 0.397, 0.238], atol=1e-6)


def test_a_frozen_long_leaves_the_shorts_alone():
    prices = flat("ABCD")
    prices.iloc[31:34, 0] = np.nan
    shorts = {"C": -0.5, "D": -0.5}
    targets = in_turn({"A": 0.5, "B": 0.5} | shorts, {"B": 1.0} | shorts)
    held = holdings(backtest(prices, targets, rebalance={"every": 10}), prices)
    np.testing.assert_allclose(held.loc[prices.index[31]], [0.5, 0.5, -0.5, -0.5], atol=1e-6)
    np.testing.assert_allclose(held.loc[prices.index[34]], [0, 1, -0.5, -0.5], atol=1e-6)


def test_a_short_is_bought_back_only_as_far_as_the_cash_goes():
    prices = flat("AB")
    prices.iloc[31:34, 0] = np.nan
    targets = in_turn({"A": 1.3, "B": -0.4}, {"A": 1.1, "B": -0.1})
    held = holdings(backtest(prices, targets, rebalance={"every": 10}), prices)
    np.testing.assert_allclose(held.loc[prices.index[31]], [1.3, -0.3], atol=1e-6)
    np.testing.assert_allclose(held.loc[prices.index[34]], [1.1, -0.1], atol=1e-6)


def test_sales_below_their_fee_pay_for_no_purchase():
    longs = dict.fromkeys("ABC", 0.5)
    targets = in_turn(longs | {"D": -0.5}, dict.fromkeys(longs, 0.4996) | {"D": -0.4988})
    tables = {"capital": 10_020, "costs": {"fee": 5}, "rebalance": {"every": 10}}
    result = backtest(flat("ABCD"), targets, **tables)
    assert (len(result.trades), result.rebalances["status"][1]) == (4, "below_fee")
    assert not result.table("returns")["cash"].any()


def test_cash_that_cannot_pay_a_fee_buys_nothing_while_a_sale_waits():
    prices = flat("AB")
    prices.iloc[31:34, 0] = np.nan
    targets = in_turn({"A": 0.9997}, {"A": 0.5, "B": 0.5})
    tables = {"capital": 10_005, "costs": {"fee": 5}, "rebalance": {"every": 10}}
    held = holdings(backtest(prices, targets, **tables), prices)
    np.testing.assert_allclose(held.loc[prices.index[31]], [0.9997, 0], atol=1e-6)
    np.testing.assert_allclose(held.loc[prices.index[34]], [0.5, 0.5], atol=1e-3)


@st.composite
def untidy_books(draw):
    """Prices with holidays and halts on some calendar, and fixed targets of any net and gross."""
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    week = draw(st.sampled_from(["1111100", "1111110", "1111111", "1111001"]))
    prices = walk(pd.bdate_range("2020-01-01", periods=90, freq="C", weekmask=week), "ABCDE", rng)
    whole = prices.copy()
    for start, asset in zip(rng.integers(22, 85, 12), rng.integers(0, 4, 12), strict=True):
        if prices.iloc[start - 1 : start + 4, asset].notna().all():
            prices.iloc[start : start + rng.integers(1, 4), asset] = np.nan
    weights = rng.dirichlet(np.ones(5)) * draw(st.sampled_from([0.6, 1.0, 1.8]))
    if draw(st.booleans()):
        weights[rng.choice(5, 2, replace=False)] *= -1
    tables = {
        "window": {"length": 20, "min_history": 10},
        "data": {"calendar": "all"},
        "rebalance": {
            "every": draw(st.sampled_from([1, 3, "week", 17])),
            "lag": draw(st.integers(0, 2)),
        },
    }
    return prices, whole, pd.Series(weights, prices.columns), tables


@settings(max_examples=25)
@given(untidy_books())
def test_a_holiday_delays_trades_and_changes_no_target(book):
    prices, whole, weights, tables = book
    result, open_always = (
        backtest(one, lambda window: weights, **tables) for one in (prices, whole)
    )
    pd.testing.assert_frame_equal(result.weights, open_always.weights)
    assert (
        prices.stack().dropna().index.union(result.trades.set_index(["date", "asset"]).index).size
        == prices.count().sum()
    )
    held, traded = holdings(result, prices), result.rebalances["trade_date"]
    for date, following in zip(traded, [*traded[1:], prices.index[-1]], strict=True):
        later = prices[date:following][:-1].notna()
        if later.all(axis=1).any():
            done = later.index[later.all(axis=1)][0]
            drift = (whole[date:done] / whole.loc[date] - 1).abs().max(axis=None)
            assert (held.loc[done] - weights).abs().max() <= 4 * drift * weights.abs().sum() + 1e-12
    if weights.sum() <= 1:
        assert result.table("returns")["cash"].min() >= -1e-12


@settings(max_examples=30)
@given(untidy_books(), st.sampled_from([0.0, 3.0]), st.sampled_from([2, 10]))
def test_the_ledger_matches_a_broker_who_counts_shares(book, fee, delist_after):
    prices, _, weights, tables = book
    tables["data"] |= {"cash_rate": 0.07, "delist_after": delist_after, "delisting_return": -0.2}
    costs = {"bps": 30, "fee": fee, "borrow": 0.04}
    result = backtest(
        prices, lambda window: weights[window.columns], capital=1e4, costs=costs, **tables
    )
    expected = reference_values(
        prices,
        result.table("weights").groupby("trade_date"),
        capital=1e4,
        cost=lambda asset, date, size: size * 0.003 + fee,
        cash_rate=0.07,
        borrow=0.04,
        delisting=-0.2,
        delist_after=delist_after,
    )
    np.testing.assert_allclose(result.nav, expected, rtol=1e-10)


@settings(max_examples=15)
@given(untidy_books(), st.integers(30, 88))
def test_cutting_the_data_changes_nothing_earlier_and_resuming_changes_nothing(
    tmp_path_factory, book, cut
):
    prices, _, weights, tables = book
    tables["data"] |= {"cash_rate": 0.05}
    strategy = Strategy(optimizer=lambda window: weights, costs={"bps": 10}, **tables)
    whole, folder = run(strategy, prices), tmp_path_factory.mktemp("run")
    part = run(strategy, prices[: cut + 2], out=folder, report=False)
    assert_same_results(whole, part, until=prices.index[cut])
    assert_same_results(whole, run(strategy, prices, out=folder, report=False, resume=True))


def test_in_monthly_data_the_money_of_an_asset_that_ends_is_freed_in_the_next_month():
    prices = walk(pd.date_range("2010-01-31", periods=60, freq="ME"))
    prices.iloc[40:, 1] = np.nan
    result = backtest(prices, rebalance={"lag": 0})
    assert result.returns.iloc[21] == pytest.approx(prices["A"].pct_change().iloc[41])
    assert result.info["config"]["data"]["delist_after"] == 1


def test_a_loss_that_the_delisting_rule_escaped_is_reported_with_its_remedy():
    prices = flat("AB", 80)
    prices.iloc[30:45, 1] = np.nan
    prices.iloc[45:, 1] *= 0.2
    escaped = backtest(prices, rebalance=YEARLY)
    assert escaped.nav.iloc[-1] == pytest.approx(1)
    for words in ("B was priced again after 15 bars", "-40.0%", "data.delist_after = 16"):
        assert words in cautions(escaped)
    booked = backtest(prices, rebalance=YEARLY, data={"delist_after": 16})
    assert booked.nav.iloc[-1] == pytest.approx(0.6)


@pytest.mark.parametrize("estimator", ["pca", "sample"])
def test_a_deposit_is_held_by_rules_and_reported_where_a_risk_model_cannot_hold_it(estimator):
    prices = walk(DAYS[:100]).assign(B=100 * 1.0001 ** np.arange(100))
    for rule in (HALVES, "equal_weight"):
        result = backtest(prices, rule, estimator=estimator)
        np.testing.assert_allclose(result.weights, 0.5)
        alone = prices["A"].pct_change()[1:21].std() * 252**0.5
        assert result.rebalances["predicted_volatility"][0] == pytest.approx(alone / 2, rel=0.02)
        assert result.events.empty
    assert "B was left out" in cautions(backtest(prices, "min_variance", estimator=estimator))


def test_fixed_weights_hold_through_flat_closes_and_an_exclusion_names_its_one_cause():
    prices = walk(DAYS[:60])
    prices.iloc[30:33] = prices.iloc[29]
    np.testing.assert_allclose(backtest(prices, HALVES, 2, rebalance={"every": 1}).weights, 0.5)
    with pytest.raises(RebalanceError, match=r"this reason: the price does not move; set a longer"):
        backtest(prices, "min_variance", 2, rebalance={"every": 1})
    prices.iloc[:15, 1] = np.nan
    with pytest.raises(RebalanceError, match=r"B, which may not be held \(too little history"):
        backtest(prices, HALVES)


@pytest.mark.parametrize("every", ["month", "year"])
def test_three_regions_on_all_their_dates_lose_no_trade(shared_data, every):
    files = {"US": "sp500_2004_2024", "UK": "ftse100_2000_2015", "EU": "eurostoxx50_2000_2015"}
    parts = [
        read_closes(shared_data / f"panels/{file}.parquet").add_prefix(f"{region}:")
        for region, file in files.items()
    ]
    prices = pd.concat(parts, axis=1, sort=True)
    result = backtest(prices, length=252, rebalance={"every": every})
    assert "untraded" not in set(result.events["kind"])
    assert set(result.events.query("kind == 'exclusion'")["detail"]) <= {"the price does not move"}
    held = holdings(result, prices)
    for date in result.rebalances["trade_date"]:
        all_open = prices[date:].dropna().index[0]
        assert (held.loc[all_open] * prices.shape[1] - 1).abs().median() < 0.03


def read_closes(path):
    """The first 15 stocks that have no pause longer than a holiday."""
    table = pd.read_parquet(path)
    table = table.set_index("date") if "date" in table else table
    table = table.set_axis(pd.DatetimeIndex(table.index))["2005":"2015"].dropna(how="all")
    return table.loc[:, table.ffill(limit=4).notna().all()].iloc[:, :15]


@pytest.mark.parametrize(
    ("header", "last_row", "expected"),
    [
        ("RET,DLRET", "0,-0.3", -0.15),
        ("RET,DLRET", "0,0", 0),
        ("RET,DLRET", "0,S", -0.15),
        ("DlyRet,DlyDelFlg", "-0.3,Y", -0.15),
        ("DlyRet,DlyDelFlg", "0,N", -0.15),
    ],
)
def test_a_delisting_return_is_applied_once(tmp_path, header, last_row, expected):
    rows = [f"PERMNO,date,{header}"]
    for bar, day in enumerate(DAYS[:40]):
        quiet = f"{1e-9 * (-1) ** bar},"
        rows.append(f"10001,{day:%Y%m%d},{quiet}")
        if bar <= 15:
            rows.append(f"10002,{day:%Y%m%d},{last_row if bar == 15 else quiet}")
    (path := tmp_path / "crsp.csv").write_text("\n".join(rows))
    data = {"kind": "returns", "delisting_return": -0.3}
    result = backtest(path, length=4, rebalance=YEARLY, data=data)
    assert "delisting" in set(result.events["kind"])
    assert (1 + result.returns).prod() - 1 == pytest.approx(expected, abs=1e-6)
