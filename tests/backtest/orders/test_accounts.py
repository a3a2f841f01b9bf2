"""From a broker's file to orders, and what the user is told on the way."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.calendars import walk
from support.markets import cli
from thetafolio.backtest import orders
from thetafolio.backtest._engine.lots import Desk
from thetafolio.data import DataError

FILES = Path(__file__).parents[2] / "files"
EQUAL = FILES / "equal.toml"
PRICES = pd.read_csv(FILES / "prices.csv", index_col=0, parse_dates=True)


def traded(plan):
    return plan.trades.set_index("asset")["shares"].to_dict()


def told(plan):
    return "\n".join(plan.warnings)


def test_values_are_converted_at_the_price():
    plan = orders(EQUAL, holdings=FILES / "holdings_value_only.csv", cash=500)
    in_shares = orders(EQUAL, holdings={"AAA": 50, "BBB": 20, "BRK-B": 10}, cash=500)
    assert traded(plan) == traded(in_shares)
    assert "converted at its price" in told(plan)


@pytest.mark.parametrize(
    ("name", "cash", "words"),
    [
        ("row_without_symbol", 500, "TREASURY BILL .* \\(49,710.00\\)"),
        ("two_accounts", 500, "summed the rows of AAA"),
        ("schwab", 5000, "show 500.00 in cash .* 5,000.00"),
    ],
)
def test_the_readers_warnings_reach_the_user(name, cash, words):
    done = cli("orders", EQUAL, "--holdings", FILES / f"holdings_{name}.csv", "--cash", cash)
    assert done.status == 0
    assert re.search(words, done.err)


@pytest.mark.parametrize("name", ["fidelity", "schwab", "vanguard", "ibkr_statement", "degiro"])
@pytest.mark.parametrize(
    ("encoding", "separator", "mark"),
    [("utf-16", "\t", "."), ("cp1252", ";", ","), ("utf-8-sig", "|", ",")],
)
def test_other_encodings_separators_and_marks_give_the_same_orders(
    tmp_path, name, encoding, separator, mark
):
    source, text = FILES / f"holdings_{name}.csv", io.StringIO()
    swap = str.maketrans(".,", ",.") if (mark == ",") != (name == "degiro") else {}
    csv.writer(text, delimiter=separator).writerows(
        [cell.translate(swap) if re.fullmatch(r"[-$\d.,]+", cell) else cell for cell in row]
        for row in csv.reader(source.read_text().splitlines())
    )
    (path := tmp_path / "held.csv").write_bytes(f"Dépôt\n{text.getvalue()}".encode(encoding))
    expected = orders(EQUAL, holdings=source, cash=500)
    pd.testing.assert_frame_equal(orders(EQUAL, holdings=path, cash=500).trades, expected.trades)


def test_a_funds_weights_are_matched_and_what_is_not_is_reported():
    plan = orders(FILES / "track.toml", holdings={}, cash=1e5)
    assert plan.weights["target"].to_dict() == pytest.approx({"AAA": 0.4, "BBB": 0.2, "BRK-B": 0.4})
    plan = orders(FILES / "track.toml", PRICES.iloc[:, :2], holdings={}, cash=1e5)
    assert "BRKB (40.00%)" in told(plan)


def test_a_holding_under_another_name_is_refused_with_its_value_until_it_is_settled():
    held = pd.DataFrame({"ISIN": ["US01", "BILL"], "Quantity": [10, 500], "Value": [1000, 497.0]})
    with pytest.raises(DataError, match=r"US01 \(1,000.00\), BILL \(497.00\).*orders.names"):
        orders(EQUAL, holdings=held, cash=500)
    settled = {"orders.names": {"US01": "AAA"}, "orders.ignore": ["BILL"]}
    plan = orders(EQUAL, holdings=held, cash=500, overrides=settled)
    assert traded(plan) == traded(orders(EQUAL, holdings={"AAA": 10}, cash=500))
    assert "BILL (497.00)" in told(plan)


def test_pence_beside_dollars_get_a_warning():
    prices = PRICES.set_axis(["SPY", "VOD.L", "BRK-B"], axis=1)
    held = pd.DataFrame({"Symbol": ["VOD.L"], "Quantity": [100], "Value": [50.0]})
    warnings = told(orders(EQUAL, prices, holdings=held, cash=1e4))
    assert "currencies differ" in warnings
    assert "VOD.L at 0.5 and not 50" in warnings
    assert "currenc" not in told(orders(EQUAL, holdings={}, cash=1e4))


def test_no_orders_always_says_why():
    def plan(holdings, cash, weights):
        return orders(
            EQUAL, holdings=holdings, cash=cash, overrides={"optimizer": lambda _: weights}
        )

    fraction = plan({"AAA": 10, "BRK-B": 0.9}, 0, {"AAA": 1.0})
    assert (traded(fraction), "whole lot" in fraction.reason) == ({}, True)
    assert "BRK-B (+360.00) has a target of 0 but stays" in told(fraction)
    assert plan({"AAA": 10}, 0, {"AAA": 1.0}).reason == "the account is at its targets"
    assert plan({}, 1000, {"AAA": 1.0}).reason == ""


def test_a_target_without_a_price_waits_and_its_money_stays_in_cash():
    returns, quotes = PRICES.pct_change(), {"AAA": 100, "BBB": 50}
    plan = orders(
        EQUAL, returns, holdings={}, cash=3000, quotes=quotes, overrides={"data.kind": "returns"}
    )
    assert (traded(plan), plan.cash) == ({"AAA": 10, "BBB": 20}, 1000)
    assert "the trade in BRK-B (+1,000.00) waits" in told(plan)


@pytest.mark.parametrize(
    ("targets", "held", "expected"),
    [
        ([0.5, 0.3, 0.2], 0.75, [0, 0.15, 0.1]),
        ([0.5, 0.3, 0.2], 0.1, [0, 0.3, 0.2]),
        ([0, 1, -0.5, -0.5], 0.5, [0, 0.5, -0.5, -0.5]),
        ([-0.3, 1.3], 0, [0, 1]),
        ([0.952, 0.397, 0.238], 0.978, [0, 0.381, 0.228]),
    ],
)
def test_a_holding_that_waits_displaces_only_its_own_side(targets, held, expected):
    current = np.arange(len(targets)) > 0
    ones = np.ones(len(targets))
    desk = Desk(held * ~current, ones, current, ones, cash=1 - held, tariff=None, min_trade=0)
    np.testing.assert_allclose(desk.reachable(np.array(targets, float)), expected, atol=5e-4)


def ending_at_100(dates, assets=("A", "B")):
    prices = walk(dates, assets)
    return 100 * prices / prices.iloc[-1]


@pytest.mark.parametrize("frequency", ["B", "W-FRI", "ME"])
@pytest.mark.parametrize("quotes", [{"B": 100}, None])
def test_a_missing_last_close_is_no_sale(frequency, quotes):
    prices = ending_at_100(pd.date_range(end="2024-05-31", periods=30, freq=frequency))
    prices.iloc[-2:, 1] = 100, np.nan
    plan = orders(EQUAL, prices, holdings={"A": 100, "B": 100}, cash=0, quotes=quotes)
    assert traded(plan) == {}
    if quotes:
        assert plan.weights["target"].to_dict() == {"A": 0.5, "B": 0.5}


def test_the_band_applies_to_the_cash_of_an_account():
    names = [f"S{i}" for i in range(100)]
    prices = ending_at_100(pd.bdate_range(end="2024-05-31", periods=30), names)
    held, band = dict.fromkeys(names, 10), {"rebalance.band": 0.01}
    plan = orders(EQUAL, prices, holdings=held, cash=400_000, overrides=band)
    assert traded(plan) == dict.fromkeys(names, 40)


@pytest.mark.parametrize(
    ("dates_of_b", "today"), [("BME", None), ("MS", None), ("MS", "2024-03-14")]
)
def test_each_asset_is_traded_at_its_own_close_of_the_last_month(dates_of_b, today):
    def monthly(asset, frequency):
        return ending_at_100(pd.date_range("2022-01-01", "2024-03-31", freq=frequency), [asset])

    a, b = monthly("A", "MS" if today else "ME"), monthly("B", dates_of_b) / 2
    if today:
        a.loc[pd.Timestamp(today)] = 125.0
    plan = orders(EQUAL, pd.concat([a, b], axis=1, sort=True), holdings={}, cash=10_000)
    assert traded(plan) == {"A": 40 if today else 50, "B": 100}
