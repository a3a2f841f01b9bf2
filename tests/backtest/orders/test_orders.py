import numpy as np
import pandas as pd
import pytest

from support.markets import cli, random_prices
from thetafolio.backtest import orders, run
from thetafolio.data import DataError
from thetafolio.strategies import Strategy

PRICES = random_prices(8, assets=10) * np.geomspace(0.05, 20, 10)
STRATEGY = Strategy(window={"length": 40}, capital=1e5, costs={"bps": 10, "fee": 1})


def filled(holdings, plan):
    return pd.Series(holdings, dtype=float).add(plan.trades.set_index("asset").shares, fill_value=0)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"constraints.max_turnover": 0.05, "constraints.max_weight": 0.25},
        {"optimizer.cost_weight": 1.0},
        {"constraints.max_holdings": 4},
        {"risk.target_volatility": 0.06, "risk.calibrate": True},
    ],
)
def test_targets_equal_the_backtests_for_the_same_date_and_holdings(changes):
    strategy = STRATEGY.with_changes({"rebalance.every": 20, **changes})
    result = run(strategy, PRICES)
    date = result.weights.index[-2]
    past = result.trades[result.trades["date"] <= date]
    shares = past["value"] / [PRICES.at[d, a] for d, a in zip(past.date, past.asset, strict=True)]
    holdings = shares.groupby(past["asset"]).sum().round(9)
    cash = result.table("returns").set_index("date")["cash"][date]
    plan = orders(strategy, PRICES.loc[:date], holdings=holdings, cash=cash)
    gaps = plan.weights["target"].sub(result.weights.loc[date], fill_value=0)
    assert gaps.abs().max() < 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_orders_are_whole_affordable_close_and_final(seed):
    rng = np.random.default_rng(seed)
    lot, smallest = int(rng.choice([1, 1, 10])), float(rng.choice([0, 0, 300]))
    changes = {"orders.lot_size": lot, "orders.min_trade": smallest}
    changes |= {"constraints.min_weight": -0.2} if seed % 4 == 0 else {}
    strategy, last = STRATEGY.with_changes(changes), PRICES.iloc[-1]
    scale = 10 ** rng.uniform(3.5, 6)
    holdings = np.ceil(rng.uniform(0, scale, 10) / last) * (rng.random(10) < 0.6)
    cash = rng.uniform(-0.2 * holdings @ last, scale)
    plan = orders(strategy, PRICES, holdings=holdings, cash=cash)
    trades, after = plan.trades, filled(holdings, plan)

    assert (trades["shares"] > 0).is_monotonic_increasing
    np.testing.assert_allclose(trades["value"], trades["shares"] * last[trades["asset"]].to_numpy())
    spent = trades["value"].sum() + (1 + 1e-3 * trades["value"].abs()).sum()
    assert plan.cash == pytest.approx(cash - spent, abs=1e-6)
    assert plan.cash >= 0
    adjusted = trades[after[trades["asset"]].to_numpy() != 0]
    assert (adjusted["shares"] % lot == 0).all()
    assert (adjusted["value"].abs() >= smallest).all()
    errors = (plan.weights["achieved"] - plan.weights["target"]).abs() * (after @ last + plan.cash)
    assert errors.max() < 2 * (lot * last.max() + smallest)
    assert orders(strategy, PRICES, holdings=after, cash=plan.cash).trades.empty


@pytest.mark.parametrize("seed", range(10))
def test_orders_are_final_when_the_targets_follow_the_holdings(seed):
    changes = {"optimizer.cost_weight": 1, "costs.bps": 100, "orders.lot_size": 10}
    strategy = STRATEGY.with_changes(changes)
    holdings = pd.Series(np.random.default_rng(seed).integers(0, 80, 10), PRICES.columns)
    plan = orders(strategy, PRICES, holdings=holdings, cash=3e4)
    assert orders(strategy, PRICES, holdings=filled(holdings, plan), cash=plan.cash).trades.empty


def test_orders_that_cost_exactly_the_cash_are_accepted():
    strategy = STRATEGY.with_changes({"optimizer": lambda window: {"A0": 0.5, "A1": 0.5}})
    quotes = {"A0": 0.1, "A1": 30.3}
    plan = orders(strategy, PRICES, holdings={}, cash=606 * 1.001 + 2, quotes=quotes)
    assert (sorted(plan.trades["shares"]), plan.cash) == ([10, 3030], 0)


def test_holdings_without_a_price_are_named():
    prices = PRICES.copy()
    prices.iloc[-3:, 5] = np.nan
    plan = orders(STRATEGY, prices, holdings={"A5": 100}, cash=1e4)
    assert "A5" in plan.warnings[0]
    assert "A5" not in set(plan.trades["asset"])
    assert 9000 < plan.trades["value"].sum() <= 1e4
    with pytest.raises(DataError, match="no price for OTHER"):
        orders(STRATEGY, PRICES, holdings={"OTHER": 5}, cash=1e4)
    plan = orders(STRATEGY, PRICES, holdings={"OTHER": 5}, cash=1e4, quotes={"OTHER": 20})
    assert plan.trades.iloc[0].tolist()[:4] == ["OTHER", -5, 20, -100]


def test_forced_sales_and_unused_quotes_are_explained():
    prices = PRICES.copy()
    prices.iloc[-9:, 5] = np.nan
    quotes = {"A5": prices["A5"].iloc[-10], "A55": 1.0}
    warnings = "\n".join(
        orders(STRATEGY, prices, holdings={"A5": 90}, cash=0, quotes=quotes).warnings
    )
    assert "A5 may not be held, and is closed out: no price" in warnings
    assert "A55 is not used" in warnings


def test_a_debt_is_paid_even_within_the_band():
    strategy = STRATEGY.with_changes({"rebalance.band": 0.05})
    holdings = filled({}, orders(strategy, PRICES, holdings={}, cash=1e6))
    assert orders(strategy, PRICES, holdings=holdings, cash=5000).status == "within_band"
    assert orders(strategy, PRICES, holdings=holdings, cash=-5000).cash >= 0


def test_the_command_saves_orders_and_warns_of_stale_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.rename(columns={"A1": "=1+1"}).to_csv("prices.csv")
    (tmp_path / "s.toml").write_text(
        'optimizer = "equal_weight"\n[data]\npath = "prices.csv"\n[window]\nlength = 40\n'
    )
    (tmp_path / "held.csv").write_text("Symbol;Shares\na9;50\n")
    command = ("orders", "s.toml", "--holdings", "held.csv", "--cash", "1000", "--to")
    for _ in range(2):
        done = cli(*command, "orders.csv")
        assert (done.status, "Achieved" in done.out, "stale" in done.err) == (0, True, True)
    saved = pd.read_csv("orders.csv")
    assert list(saved)[:4] == ["asset", "shares", "price", "value"]
    assert (saved["asset"][0], saved["shares"][0] < 0) == ("A9", True)
    assert not saved["asset"].str.startswith("=").any()
    assert cli(*command, "prices.csv").status == cli(*command, "held.csv").status == 2
