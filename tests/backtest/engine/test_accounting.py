import numpy as np
import pandas as pd
import pytest

from support.markets import random_prices
from support.reference_ledger import reference_values
from thetafolio.backtest import BacktestError, run
from thetafolio.strategies import Strategy


def backtest(prices, **tables):
    return run(Strategy(**{"window": {"length": 30}, **tables}), prices)


def by_trade_date(result):
    return result.table("weights").groupby("trade_date")


@pytest.mark.parametrize("every", ["day", "month"])
def test_value_path_matches_bt(every):
    import bt

    prices = random_prices(1)
    result = backtest(prices, rebalance={"every": every})
    targets = result.table("weights").pivot(index="trade_date", columns="asset", values="weight")
    steps = [bt.algos.WeighTarget(targets.fillna(0.0)), bt.algos.Rebalance()]
    peer = bt.Backtest(bt.Strategy("peer", steps), prices, integer_positions=False)
    peer.run()
    expected = peer.strategy.values.loc[result.nav.index] / peer.initial_capital
    np.testing.assert_allclose(result.nav, expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("every", "lag"), [("day", 1), ("week", 0), (7, 3), ("month", 1)])
def test_costs_halts_and_delistings_match_a_plain_loop(seed, every, lag):
    prices = random_prices(seed, untidy=True)
    result = backtest(
        prices,
        optimizer="min_variance" if seed % 2 else "equal_weight",
        rebalance={"every": every, "lag": lag},
        costs={"bps": 25},
        data={"delisting_return": -0.3},
    )
    expected = reference_values(
        prices, by_trade_date(result), cost=lambda *trade: trade[2] * 0.0025, delisting=-0.3
    )
    assert result.nav.index.equals(expected.index)
    np.testing.assert_allclose(result.nav, expected, rtol=1e-11)
    np.testing.assert_allclose((1 + result.returns).cumprod(), expected, rtol=1e-11)
    rows, assets = result.table("returns"), result.table("assets")
    assert (rows["cash"] >= 0).all()
    assert rows["cost"].sum() == pytest.approx(result.trades["cost"].sum(), rel=1e-12)
    assert (assets["profit"] - assets["cost"]).sum() == pytest.approx(expected.iloc[-1] - 1)


def test_the_first_row_holds_only_the_first_cost():
    prices = random_prices()
    result = backtest(prices, costs={"bps": 100})
    assert result.rebalances["decision_date"][0] == prices.index[30]
    assert result.returns.index[0] == prices.index[31]
    assert result.returns.iloc[0] == pytest.approx(1 / 1.01 - 1, rel=1e-13)


def test_a_month_that_ends_on_a_weekend_is_rebalanced():
    prices = random_prices(bars=130)  # to Tuesday 30 June 2020, which no later bar closes
    days = backtest(prices, rebalance={"lag": 0}).rebalances["decision_date"].dt.strftime("%m-%d")
    assert days.tolist() == ["02-12", "02-28", "03-31", "04-30", "05-29"]


def test_the_same_target_at_the_same_prices_is_not_traded_again():
    prices = random_prices()
    prices.iloc[50] = prices.iloc[49]
    result = backtest(prices, optimizer="equal_weight", rebalance={"every": 1}, costs={"bps": 10})
    assert set(prices.index[49:52]) - set(result.trades["date"]) == {prices.index[50]}


def test_halts_and_delistings_are_recorded():
    prices = random_prices()
    prices.iloc[45:48, 0] = prices.iloc[70:, 1] = np.nan
    events = backtest(prices, optimizer="equal_weight").events
    bars = prices.index.get_indexer(events["date"])
    assert list(zip(bars, events["asset"], events["kind"], strict=True))[:4] == [
        (45, "A0", "halt"),
        (48, "A0", "resumed"),
        (70, "A1", "halt"),
        (79, "A1", "delisting"),
    ]


def test_a_late_listing_joins_once_it_has_enough_history():
    prices = random_prices()
    prices.iloc[:60, 0] = np.nan
    weights = backtest(prices, optimizer="equal_weight", rebalance={"every": "day"}).weights
    assert weights.index[0] == prices.index[30]
    assert weights.index[weights["A0"] > 0][0] == prices.index[60 + 24]


def test_a_price_that_stops_moving_is_excluded():
    prices = random_prices()
    prices.iloc[60:, 0] = prices.iloc[59, 0]
    result = backtest(prices, rebalance={"every": "day"})
    assert (result.weights.loc[prices.index[69] :, "A0"] == 0).all()
    assert result.events["detail"].tolist() == ["the price does not move"]


def test_ruin_is_an_error_and_not_a_negative_value():
    prices = random_prices()
    prices.iloc[80:, 0] *= 3
    with pytest.raises(BacktestError, match=f"whole value on {prices.index[80]:%Y-%m-%d}"):
        backtest(prices, optimizer=lambda window: pd.Series({"A0": -1.0, "A1": 2.0}))


def test_an_asset_that_has_just_lost_everything_is_not_bought():
    returns = random_prices(assets=2).pct_change()
    returns.iloc[60:, 0] = [-1, *[np.nan] * 99]
    data = {"kind": "returns", "delisting_return": -1}
    result = backtest(returns, data=data, optimizer="equal_weight", rebalance={"every": "day"})
    assert result.trades["date"][result.trades["asset"] == "A0"].max() == returns.index[59]
    assert (result.returns < -0.2).sum() == 1
    assert "untraded" in set(result.events["kind"])


@pytest.mark.parametrize("length", [5, 10, 13, 30])
@pytest.mark.parametrize(("step", "expected"), [("D", 365), ("B", 252), ("W", 52), ("ME", 12)])
def test_the_frequency_is_found_from_any_window(length, step, expected):
    prices = random_prices(bars=60).set_axis(pd.date_range("2020-01-01", periods=60, freq=step))
    result = backtest(prices, window={"length": length}, optimizer="equal_weight")
    assert result.info["data"]["periods_per_year"] == expected


@pytest.mark.parametrize("every", [2, 3])
def test_every_few_days_is_not_daily(every):
    result = backtest(random_prices(bars=300)[::every])
    assert result.info["data"]["periods_per_year"] == pytest.approx(261 / every, rel=0.03)
