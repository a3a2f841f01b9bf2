"""Whole and fractional lots, in orders and in a backtest."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.accounts import backtest, flat, strategy, trades_on
from support.markets import cli, random_prices
from thetafolio.backtest import orders
from thetafolio.data import DataError
from thetafolio.strategies import ConfigError, Strategy

FILES = Path(__file__).parents[2] / "files"
WINTER = pd.bdate_range("2021-01-04", "2021-04-14")
THIRDS = {"A": 0.4, "B": 0.3, "C": 0.3}
LOTS = {"whole_lots": True}


def shares_of(plan):
    return plan.trades.set_index("asset")["shares"].to_dict()


def shares_held(result, prices):
    trades = result.trades.pivot_table("value", "date", "asset", "sum").reindex_like(prices)
    return (trades / prices).fillna(0.0).cumsum()


@pytest.mark.parametrize("seed", range(6))
def test_a_backtest_makes_the_trades_that_orders_would(seed):
    rng, prices = np.random.default_rng(seed), random_prices(seed, 70, 5)
    prices.iloc[rng.integers(1, 69, 8), 2] = np.nan
    weights = rng.dirichlet(np.ones(5)) - [0, 0, 0, 0.3 * (seed % 2), 0]
    tables = {
        "weights": dict(zip(prices, weights.tolist(), strict=True)),
        "costs": {"bps": 20, "fee": float(seed % 3)},
        "orders": {"lot_size": [1, 0.25, 3][seed % 3], "min_trade": 30.0 * (seed > 2)},
        "rebalance": {"every": "week", "lag": 0},
    }
    result = backtest(prices, capital=3000, account=LOTS, **tables)
    shares, cash = shares_held(result, prices).round(9), result.table("returns").set_index("date")
    np.testing.assert_allclose((shares * prices.ffill()).sum(axis=1) + cash["cash"], result.nav)
    assert not (shares % tables["orders"]["lot_size"]).any(axis=None)
    for day in result.table("rebalances")["trade_date"][1:]:
        held, before = shares.shift().loc[day], cash["cash"].shift()[day]
        plan = orders(strategy(**tables), prices[:day], holdings=held, cash=before)
        traded = shares.loc[day] - held
        assert shares_of(plan) == traded[traded != 0].to_dict()
        assert plan.cash == pytest.approx(cash["cash"][day])


@pytest.mark.parametrize("amount", [40, 400, -300])
def test_flows_trade_whole_lots_one_way_and_a_deposit_is_a_buy_only_order(amount):
    prices, flow = random_prices(3, 120, 4), {"amount": amount, "every": "week"}
    result = backtest(prices, flow, capital=5000, account=LOTS, costs={"fee": 1})
    shares, rows = shares_held(result, prices), result.table("returns").set_index("date")
    later = result.trades[result.trades["date"] > prices.index[0]]
    assert (later["value"] * amount > 0).all()
    assert rows["cash"].between(-1e-9, 2.5 * prices.max(axis=None)).all()
    np.testing.assert_allclose(shares, shares.round(), 0, 1e-9)
    assert bool(result.metrics["depleted"]) == (amount < 0)
    for day in rows.index[rows["flow"] > 0][:6]:
        held, cash = shares.round().shift().loc[day], rows["cash"].shift()[day] + amount
        plan = orders(
            strategy(costs={"fee": 1}), prices[:day], holdings=held, cash=cash, buy_only=True
        )
        values = plan.trades.set_index("asset")["value"].to_dict()
        assert values == pytest.approx(trades_on(result, day))


def test_a_withdrawal_below_the_smallest_order_is_raised_with_one():
    flow, rules = {"amount": -60, "every": "month"}, {"min_trade": 150}
    result = backtest(flat(WINTER), flow, THIRDS, account=LOTS, orders=rules)
    assert result.table("returns")["cash"].unique().tolist() == [0, 140, 80, 20]


def test_a_purchase_that_waited_borrows_nothing(tmp_path):
    (path := tmp_path / "w.csv").write_text("date,A,B\n2021-01-04,0.5,0\n2021-01-11,0.5,0.5\n")
    prices = flat(WINTER, A=1.5)
    prices.iloc[5:7, 1] = np.nan
    result = backtest(prices, optimizer={"kind": "given_weights", "path": path}, account=LOTS)
    assert result.table("returns")["cash"].min() == 0
    assert trades_on(result, "2021-01-13") == {"B": 5000}


def test_a_dividend_buys_whole_lots_and_a_target_below_a_lot_is_reported(tmp_path):
    (path := tmp_path / "d.csv").write_text("date,A\n2021-01-13,4\n")
    weights = {"A": 0.996, "B": 0.004}
    result = backtest(flat(WINTER, A=0.96), None, weights, data={"dividends": path}, account=LOTS)
    assert result.table("returns")["cash"].iloc[-1] == pytest.approx(400 - 4 * 96)
    status, detail = result.table("rebalances").loc[0, ["status", "detail"]]
    assert (status, detail) == ("below_lot", "not one lot is held of B")
    with pytest.raises(ConfigError, match="add capital"):
        Strategy(account=LOTS)


def test_the_fraction_that_a_split_leaves_goes_with_the_last_sale(tmp_path):
    (splits := tmp_path / "s.csv").write_text("date,A\n2021-01-13,1.5\n")
    (path := tmp_path / "w.csv").write_text("date,A,B\n2021-01-04,1,0\n2021-02-01,0,1\n")
    prices, tables = flat(WINTER, A=1 / 1.5), {"data": {"splits": splits}, "account": LOTS}
    result = backtest(
        prices, capital=300, optimizer={"kind": "given_weights", "path": path}, **tables
    )
    assert trades_on(result, "2021-02-01") == pytest.approx({"A": -300, "B": 300})
    spent = backtest(prices, {"amount": -280, "every": "month"}, {"A": 1}, capital=300, **tables)
    assert spent.table("returns")["cash"].min() == 0


def test_orders_do_not_buy_a_dropped_stock_back_for_its_fraction(tmp_path):
    (path := tmp_path / "v.csv").write_text("date,A,B,C\n2021-01-04,2,3,1\n")
    mine = strategy(
        signals={"v": {"kind": "file", "path": path}}, select={"by": "v", "top": 1, "keep": 2}
    )
    assert orders(mine, flat(WINTER), holdings={"A": 0.5, "B": 100}, cash=0).trades.empty
    banded = mine.with_changes({"select.top": 2, "rebalance.band": 0.05})
    dear = orders(banded, flat(WINTER, A=100), holdings={"A": 0.9, "B": 90}, cash=0)
    assert dear.status == "within_band"


def test_an_overdraft_is_not_covered_by_selling_short():
    prices = flat(WINTER)
    prices.loc["2021-01-29", "A"] = np.nan
    flow, monthly = {"amount": -3000, "every": "month"}, {"every": "month", "lag": 0}
    held = backtest(prices, flow, {"A": 1.1, "B": -0.1}, account=LOTS, rebalance=monthly).positions
    assert held.loc["2021-01-29", "B"] >= -1000 / 7000 - 1e-12
    assert held.loc["2021-02-01"].to_dict() == pytest.approx({"A": 1.1, "B": -0.1})
    mine = strategy(weights={"A": 0.9, "B": 0.1})
    plan = orders(mine, prices[:"2021-01-29"], holdings={"A": 90, "B": 10}, cash=-3000)
    assert (shares_of(plan), plan.cash) == ({"B": -10}, -2000)


def test_orders_keep_to_the_band_of_a_book_that_borrows_on_purpose():
    held, band = {"A": 90, "B": 60}, {"band": 0.05}
    levered = strategy(weights={"A": 0.9, "B": 0.6}, rebalance=band)
    assert orders(levered, flat(WINTER, A=1.02), holdings=held, cash=-5000).status == "within_band"
    plain = strategy(weights={"A": 0.6, "B": 0.4}, rebalance=band)
    assert shares_of(orders(plain, flat(WINTER), holdings=held, cash=-500)) == {"A": -3, "B": -2}


def test_fractional_lots():
    mine = strategy(weights={"A": 0.7, "B": 0.3}, orders={"lot_size": 0.001})
    plan = orders(mine, flat(WINTER, A=3), holdings={"C": 0.12345}, cash=87.655)
    assert shares_of(plan) == {"C": -0.12345, "A": 0.233, "B": 0.3}
    again = orders(mine, flat(WINTER, A=3), holdings={"A": 0.233, "B": 0.3}, cash=plan.cash)
    assert again.trades.empty
    coins = strategy(weights={"A": 1}, orders={"lot_size": 1e-8}, costs={"bps": 10})
    plan = orders(coins, flat(WINTER, A=600), holdings={}, cash=1001)
    assert shares_of(plan) == {"A": 0.01666666}
    with pytest.raises(ConfigError, match="positive number of shares"):
        strategy(orders={"lot_size": 0})


def test_buying_only():
    prices, held = flat(WINTER), {"A": 60, "B": 27, "C": 30}
    mine = strategy(weights=THIRDS, rebalance={"band": 0.5})
    plan = orders(mine, prices, holdings=held, cash=550, buy_only=True)
    assert (shares_of(plan), plan.cash) == ({"B": 4, "C": 1}, 50)
    assert any("A (+1,100.00) stays beyond its target" in warning for warning in plan.warnings)
    assert "no cash" in orders(mine, prices, holdings=held, cash=-5, buy_only=True).reason
    levered = strategy(weights={"A": 1.5, "B": -0.3})
    plan = orders(levered, prices, holdings={"C": 3}, cash=1000, buy_only=True)
    assert (shares_of(plan), plan.cash) == ({"A": 10}, 0)


def test_the_cash_comes_from_the_holdings_file(tmp_path):
    file, held = FILES / "equal.toml", FILES / "holdings_degiro.csv"
    pd.testing.assert_frame_equal(
        orders(file, holdings=held).trades, orders(file, holdings=held, cash=500).trades
    )
    done = cli("orders", file, "--holdings", held, "--buy-only", "--set", "orders.lot_size=0.01")
    assert (done.status, "sell" in done.out, "buy" in done.out) == (0, False, True)
    with pytest.raises(DataError, match="do not state the cash; give it with --cash"):
        orders(file, holdings={"AAA": 1})
    (held := tmp_path / "held.csv").write_text("asset,shares\nAAA,1\nEUR,500\n")
    with pytest.raises(DataError, match="cash in EUR; give it with --cash, in USD"):
        orders(file, holdings=held, overrides={"data.currencies": "USD"})
