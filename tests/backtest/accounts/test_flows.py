"""Deposits and withdrawals, against figures that can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import newton

from support.accounts import backtest, flat, flows_of, trades_on
from support.markets import assert_same_results, random_prices
from thetafolio.backtest import BacktestError
from thetafolio.data import DataError
from thetafolio.strategies import ConfigError, Strategy

MONTHLY = {"amount": 500, "every": "month"}


THIRDS = {"A": 0.4, "B": 0.3, "C": 0.3}
WINTER = pd.bdate_range("2021-01-04", "2021-04-14")


def test_a_deposit_buys_what_is_furthest_below_and_a_withdrawal_sells_what_is_furthest_above():
    prices = flat(WINTER, A=1.5, B=0.9)  # 6,000, 2,700 and 3,000
    saved, spent = (backtest(prices, MONTHLY | {"amount": x}, THIRDS) for x in (500, -500))
    assert trades_on(saved, "2021-01-29") == pytest.approx({"B": 400, "C": 100})
    assert trades_on(spent, "2021-01-29") == pytest.approx({"A": -500})
    assert flows_of(saved) == {"2021-01-29": 500, "2021-02-26": 500, "2021-03-31": 500}
    assert (saved.metrics["final_value"], saved.metrics["net_flows"]) == pytest.approx(
        (13200, 1500)
    )
    assert saved.metrics["total_return"] == pytest.approx(0.17)


def test_a_deposit_leaves_the_target_in_cash_and_a_withdrawal_takes_spare_cash_first():
    saved = backtest(flat(WINTER), MONTHLY, {"A": 0.6})
    assert trades_on(saved, "2021-01-29") == pytest.approx({"A": 300})
    spent = backtest(flat(WINTER, A=0.5), MONTHLY | {"amount": -500}, {"A": 0.6})
    assert trades_on(spent, "2021-01-29") == {}


def test_a_deposit_adds_to_both_sides_of_a_book_with_shorts():
    saved = backtest(flat(WINTER), MONTHLY, {"A": 1.3, "B": -0.3})
    assert trades_on(saved, "2021-01-29") == pytest.approx({"A": 650, "B": -150})


def test_a_deposit_waits_for_a_shut_market_and_passes_over_an_asset_that_is_gone():
    prices = flat(WINTER)
    prices.loc["2021-01-29", "B"] = prices.loc["2021-02-03":, "C"] = np.nan
    saved = backtest(prices, MONTHLY, THIRDS)
    assert trades_on(saved, "2021-01-29") == pytest.approx({"A": 200, "C": 150})
    assert trades_on(saved, "2021-02-01") == pytest.approx({"B": 150})
    assert sum(trades_on(saved, "2021-02-26").values()) == pytest.approx(500)


def test_a_withdrawal_on_a_holiday_is_raised_at_the_next_price():
    prices = flat(WINTER)
    prices.loc["2021-01-29", "A"] = np.nan
    spent = backtest(prices, MONTHLY | {"amount": -500}, {"A": 1.0})
    assert trades_on(spent, "2021-02-01") == pytest.approx({"A": -500})
    assert spent.table("returns")["cash"].iloc[-1] == 0


@pytest.mark.parametrize("seed", range(40))
def test_once_the_holidays_are_over_each_side_is_at_its_target(seed, tmp_path):
    rng, prices = np.random.default_rng(seed), flat(WINTER)
    books = [(0.9, 0.1, 0), (1.4, 0.1, 0), (1, 0, -1), (-0.5, 0.3, 1.2), (0.3, 0.3, 0)]
    weights = pd.Series(rng.permutation(books[seed % 5]), list(prices))
    prices.iloc[5:40] = prices.iloc[5:40].mask(rng.random((35, 3)) < [0.5, 0.3, 0])
    amounts = rng.choice([-1500, -10, 10, 4000], 12) * np.r_[1, 1, 1, 1, 1, [0.2] * 7]
    if weights.min() < 0:  # a flow is netted against one that waits, though one side has traded
        amounts = np.abs(amounts).clip(max=1000) * np.sign(amounts[0])
    flows = pd.Series(amounts, pd.Index(rng.choice(WINTER[5:40], 12), name="date"), name="amount")
    flows.to_csv(path := tmp_path / "flows.csv")
    tables = {"costs": {"bps": 50 * (seed % 2)}, "data": {"delist_after": 40}}
    result = backtest(prices, {"path": path}, weights.to_dict(), **tables)
    held = result.positions.iloc[-1]
    for side in (np.maximum, np.minimum):
        assert side(held, 0).sum() == pytest.approx(side(weights, 0).sum(), abs=1e-9)


def test_a_deposit_borrows_nothing_for_a_short_that_is_shut_or_gone():
    prices, book = flat(WINTER), {"A": 1.5, "C": -0.5}
    prices.loc["2021-01-29", "C"] = np.nan
    saved = backtest(prices, MONTHLY, book)
    assert trades_on(saved, "2021-01-29") == pytest.approx({"A": 500})
    assert trades_on(saved, "2021-02-01") == pytest.approx({"A": 250, "C": -250})
    prices.loc["2021-01-06":, "C"] = np.nan  # buying it back leaves a debt of 5,000
    saved = backtest(prices, MONTHLY | {"amount": 10_000}, book)
    assert trades_on(saved, "2021-01-29") == pytest.approx({"A": 5000})


def test_withdrawals_do_not_raise_the_leverage():
    spent = backtest(flat(WINTER, B=1.1), MONTHLY | {"amount": -8000}, {"A": 2, "B": -1})
    assert spent.table("returns").set_index("date")["gross"]["2021-01-29"] == pytest.approx(31 / 9)
    weekly, lots = {"amount": -40, "every": "day"}, {"whole_lots": True}
    rows = backtest(flat(WINTER), weekly, {"A": 1, "B": -1}, account=lots).table("returns")
    assert ((rows["gross"] - 2) * rows["nav"]).between(-1e-6, 2 * 100).all()  # a lot on each side


@pytest.mark.parametrize("bars", ["B", "W-FRI", "BME"])
def test_a_yearly_index_counts_on_the_last_bar_of_its_year(bars, tmp_path):
    dates = pd.date_range("2016-12-30", "2022-12-30", freq=bars)
    dates = dates.drop(["2018-12-31"] if bars == "B" else [])  # 2016, 2017 and 2022 end on weekends
    pd.DataFrame({"year": range(2015, 2023), "rate": 0.1}).to_csv(
        path := tmp_path / "i.csv", index=False
    )
    flow = {"amount": -100, "every": "year", "index": {"path": path, "kind": "returns"}}
    paid = list(flows_of(backtest(flat(dates), flow, THIRDS)).values())
    np.testing.assert_allclose(paid, -100 * 1.1 ** np.arange(1, 7))


def test_a_flow_is_said_to_have_no_effect_only_until_it_has_one(tmp_path):
    arguments = {"rebalance": {"every": "week"}, "out": tmp_path, "resume": True}
    short = backtest(flat(WINTER[:15]), MONTHLY, **arguments)
    assert "flows.mine has no effect" in short.events["detail"].item()
    assert backtest(flat(WINTER), MONTHLY, **arguments).events.empty


def test_deposits_gather_until_they_are_worth_their_fee():
    saved = backtest(flat(WINTER), MONTHLY | {"amount": 8}, THIRDS, costs={"fee": 5})
    assert trades_on(saved, "2021-01-29") == {}
    assert trades_on(saved, "2021-02-26") == pytest.approx({"A": 11})


@pytest.mark.parametrize("amount", [1e6, -2000])
def test_flows_change_no_return_and_no_forecast(amount):
    prices, flow = random_prices(2), {"amount": amount, "every": "quarter"}
    tables = {
        "estimator": "sample",
        "optimizer": "min_variance",
        "window": {"length": 30},
        "rebalance": {"every": "month", "lag": 0},
        "risk": {"calibrate": True, "target_volatility": 0.1},
    }
    plain, flowing = backtest(prices, **tables), backtest(prices, flow, **tables)
    assert len(flows_of(flowing)) == 2
    np.testing.assert_allclose(flowing.returns, plain.returns, atol=1e-13)
    pd.testing.assert_frame_equal(flowing.weights, plain.weights, atol=1e-12)


def test_the_cost_of_a_large_flow_is_no_large_return():
    for flow in ({"amount": 1e8}, {"share": -0.99}):
        result = backtest(flat(WINTER), flow | {"every": "month"}, THIRDS, costs={"bps": 10})
        assert result.returns["2021-01-29"] == pytest.approx(-0.001, rel=0.02)


@pytest.mark.parametrize("optimizer", ["equal_weight", {"kind": "min_variance", "cost_weight": 50}])
def test_a_flow_counts_against_neither_a_band_nor_an_unwillingness_to_trade(optimizer):
    rebalance = {"every": "month", "lag": 0, "band": 0.1 if optimizer == "equal_weight" else 0}
    tables = {"estimator": "sample", "window": {"length": 30}, "costs": {"bps": 50}}
    for amount in (3000, -1000):
        flow = MONTHLY | {"amount": amount}
        result = backtest(random_prices(), flow, optimizer=optimizer, rebalance=rebalance, **tables)
        assert not result.table("returns")["cash"].any()
        assert (result.trades["value"][8:] * amount > 0).all()


@pytest.mark.parametrize(
    ("last", "count"), [("2021-04-29", 3), ("2021-04-30", 4), ("2021-07-30", 7)]
)
def test_the_last_bar_ends_its_month_if_no_weekday_is_left(last, count):
    result = backtest(flat(pd.bdate_range("2021-01-04", last)), MONTHLY, THIRDS)
    assert len(flows_of(result)) == count


@pytest.mark.parametrize("labels", ["QS", "BQE", "QE"])
def test_a_monthly_flow_is_paid_three_times_in_a_quarterly_bar(labels):
    prices = flat(pd.date_range("2010-01-01", periods=12, freq=labels))
    result = backtest(prices, MONTHLY | {"end": "2012-11-30"}, THIRDS)
    assert list(flows_of(result).values()) == [1500] * 10 + [1000]


def test_an_amount_grows_from_its_start(tmp_path):
    prices = flat(pd.date_range("2000-12-31", periods=12, freq="YE"))
    yearly = {"amount": -100, "every": "year"}
    grown = backtest(prices, yearly | {"growth": 0.1}, THIRDS)
    np.testing.assert_allclose(list(flows_of(grown).values()), -100 * 1.1 ** np.arange(1, 12))
    later = backtest(prices, yearly | {"growth": 0.1, "start": "2009-12-31"}, THIRDS)
    assert list(flows_of(later).values()) == pytest.approx([-100, -110, -121])
    table = pd.DataFrame({"cpi": 1.1 ** np.arange(12), "change": 0.1}, prices.index)
    table.to_csv(path := tmp_path / "cpi.csv")
    for keys in ({"field": "cpi"}, {"field": "change", "kind": "returns"}):
        indexed = backtest(prices, yearly | {"index": {"path": path} | keys}, THIRDS)
        assert flows_of(indexed) == pytest.approx(flows_of(grown))
    (table["change"] * np.tile([1, 0.3], 6)).to_csv(path)
    with pytest.raises(DataError, match='kind = "returns"'):
        backtest(prices, yearly | {"index": path}, THIRDS)
    table["cpi"]["2008":].to_csv(path)
    with pytest.raises(DataError, match="no value by 2000-12-31"):
        backtest(prices, yearly | {"index": path}, THIRDS)


def test_a_file_of_flows(tmp_path):
    (path := tmp_path / "flows.csv").write_text(
        "Date,Note,Amount\n2021-03-01,pay,100\n2020-06-01,early,7\n2021-03-01,pay,100\n"
        '2021-02-13,"a Saturday","-1,250.50"\n2022-01-03,late,9\n'
    )
    result = backtest(flat(WINTER), {"path": path}, THIRDS)
    assert flows_of(result) == {"2021-01-04": 7, "2021-02-15": -1250.5, "2021-03-01": 200}
    assert "+7.00 dated before the data begin" in " ".join(result.info["data"]["warnings"])
    assert "left out 1 flow after the last bar" in " ".join(result.info["data"]["warnings"])
    assert not result.returns.round(14).any()
    path.write_text("date,type,amount\n2021-03-01,Deposit,100\n2021-03-02,Withdrawal,50\n")
    with pytest.raises(DataError, match="minus sign"):
        backtest(flat(WINTER), {"path": path}, THIRDS)
    path.write_text("date,amount\n2021-01-02,-10000\n")
    with pytest.raises(BacktestError, match="nothing to invest"):
        backtest(flat(WINTER), {"path": path}, THIRDS)


@pytest.mark.parametrize("rebalance", [{"every": "month", "lag": 0}, {"every": "day", "lag": 2}])
def test_running_out_is_a_result(rebalance):
    spending = MONTHLY | {"amount": -4000}
    result = backtest(flat(WINTER), spending, THIRDS, costs={"bps": 100}, rebalance=rebalance)
    assert (result.metrics["depleted"], result.metrics["end"]) == ("2021-03-31",) * 2
    assert result.nav.iloc[-1] == result.metrics["final_value"] == 0
    assert result.metrics["net_flows"] == pytest.approx(-10_000 / 1.01 * 0.99)
    assert result.returns.iloc[-1] == pytest.approx(-0.01)
    assert result.metrics["benchmark_depleted"] is None  # it paid no costs
    assert result.weights.sum(axis=1).round(12).eq(1).all()


@pytest.mark.parametrize("whole_lots", [False, True])
@pytest.mark.parametrize("left", [2, 4, 50])
def test_fees_on_the_last_coins_are_no_error_and_no_crash_in_the_returns(left, whole_lots):
    spending, prices = MONTHLY | {"amount": left + 6 - 10_000}, flat(WINTER) / 1e4
    tables = {"costs": {"fee": 1}, "account": {"whole_lots": whole_lots}}
    result = backtest(prices, spending, THIRDS, **tables)
    figures, costs = result.metrics, result.table("returns")["cost"].sum()
    assert (figures["depleted"], result.returns.iloc[-1]) == ("2021-02-26", pytest.approx(0))
    assert (costs, figures["net_flows"]) == pytest.approx((6 + min(left, 3), costs - 10_000))
    assert figures["max_drawdown"] == pytest.approx(-6e-4)
    assert figures["cost_drag"] == pytest.approx(6e-4 * 252 / 39, rel=0.01)


def test_a_rebalance_that_the_last_coins_cannot_pay_for_ends_the_run(tmp_path):
    (path := tmp_path / "w.csv").write_text("date,A,B,C\n2021-01-04,1,0,0\n2021-02-05,0,2,-1\n")
    tables = {"optimizer": {"kind": "given_weights", "path": path}, "costs": {"fee": 10}}
    result = backtest(flat(WINTER), MONTHLY | {"amount": -9968}, **tables)
    assert result.metrics["depleted"] == "2021-02-05"
    assert result.rebalances["status"].tolist() == ["ok", "depleted"]
    assert result.metrics["net_flows"] == pytest.approx(-9970)


@pytest.mark.parametrize("amount", [0, 300, -1500, -4000])
def test_the_money_weighted_return_is_xirr(amount):
    result = backtest(random_prices(3, 400), {"amount": amount, "every": "quarter"})
    cash = -result.table("returns").set_index("date")["flow"]
    cash.iloc[[0, -1]] += [-10_000, result.nav.iloc[-1]]
    years = (cash.index - cash.index[0]).days / 365
    xirr = newton(lambda rate: (cash / (1 + rate) ** years).sum(), 0.1, tol=1e-13)
    assert result.metrics["money_weighted_return"] == pytest.approx(xirr, rel=1e-10)


def test_the_example_in_excels_help_for_xirr():
    from thetafolio.backtest._analysis.money import internal_rate

    days = pd.to_datetime(["2008-01-01", "2008-03-01", "2008-10-30", "2009-02-15", "2009-04-01"])
    years, amounts = (days - days[0]).days.to_numpy() / 365, [-10000, 2750, 4250, 3250, 2750]
    assert internal_rate(years, np.array(amounts, float)) == pytest.approx(0.373362535, abs=1e-8)


def test_the_benchmark_gets_the_same_flows():
    rebalance = {"every": "month", "lag": 0}
    equal, other = (
        backtest(random_prices(), MONTHLY, w, rebalance=rebalance) for w in (None, {"A0": 1})
    )
    for name in ("final_value", "money_weighted_return"):
        assert other.metrics[f"benchmark_{name}"] == pytest.approx(equal.metrics[name], rel=1e-10)


@pytest.mark.parametrize("amount", [500, -3000])
@pytest.mark.parametrize("rebalance", [{"every": "day", "lag": 0}, {"every": "week", "lag": 1}])
def test_a_run_resumes_on_more_data(tmp_path, amount, rebalance):
    prices = random_prices(untidy=True).drop(pd.Timestamp("2020-03-31"))  # a holiday ends March
    arguments = {"flow": MONTHLY | {"amount": amount}, "rebalance": rebalance, "costs": {"bps": 9}}
    for last in ("2020-02-28", "2020-03-30", "2020-06-10", None):
        resumed = backtest(prices[:last], out=tmp_path, resume=True, **arguments)
    whole = backtest(prices, **arguments)
    assert_same_results(resumed, whole, 0)
    assert (resumed.metrics, bool(whole.metrics["depleted"])) == (whole.metrics, amount < 0)


def test_four_percent_lasts_from_all_but_two_starts(shared_data):
    path = shared_data / "published/damodaran_yearly_1928_2025.csv"
    returns = pd.read_csv(path, index_col=0)[["sp500", "tbond_10y"]]
    returns.index = pd.to_datetime([f"{year}-12-31" for year in returns.index])
    index = {"path": path, "field": "inflation", "kind": "returns"}
    failures = [
        start
        for start in range(1928, 1967)
        if backtest(
            returns[str(start) : str(start + 29)],
            {"amount": -400, "every": "year", "index": index},
            {"sp500": 0.5, "tbond_10y": 0.5},
            data={"kind": "returns"},
            rebalance={"every": "year", "lag": 0},
        ).metrics["depleted"]
    ]
    assert failures == [1965, 1966]


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ({"every": "month"}, "exactly one of"),
        ({"amount": 5}, 'every = "month"'),
        ({"amount": 5, "every": "monthly"}, "did you mean 'month'"),
        ({"share": -4, "every": "year"}, "write -0.04"),
        ({"share": -0.04, "every": "year", "growth": 0.02}, "growth does not go with share"),
        (MONTHLY | {"growth": 0.02, "index": "cpi.csv"}, "keep one"),
        (MONTHLY | {"start": 2020}, "whole date"),
    ],
)
def test_a_wrong_flow_is_refused(flow, words):
    with pytest.raises(ConfigError, match=f"flows.mine.*{words}"):
        Strategy(flows={"mine": flow})


def test_saving_from_nothing_is_told_how_to_start():
    with pytest.raises(ConfigError, match="set it to the amount of one deposit"):
        Strategy(capital=0, flows={"mine": MONTHLY})
