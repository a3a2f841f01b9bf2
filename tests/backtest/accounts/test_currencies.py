"""Prices in several currencies, against the same prices converted by hand."""

import numpy as np
import pandas as pd
import pytest

from support.accounts import backtest, strategy, warnings_of
from support.markets import assert_same_results, random_prices
from thetafolio.backtest import orders
from thetafolio.data import DataError
from thetafolio.strategies import ConfigError

PRICES = random_prices(1, 120, 4, untidy=True).set_axis(["SPY", "VOD.L", "SAP.DE", "IBM"], axis=1)
QUOTED = {"VOD.L": "GBp", "*.DE": "EUR", "*": "USD"}
PER_EURO = (random_prices(2, 120, 2) / 50 * [1.1, 0.85]).set_axis(["USD", "GBP"], axis=1)
USD, GBP = PER_EURO["USD"], PER_EURO["GBP"]
IN_EUROS = pd.DataFrame({"SPY": 1 / USD, "VOD.L": 0.01 / GBP, "SAP.DE": 1.0, "IBM": 1 / USD})
MONTHLY = {"rebalance": {"every": "month", "lag": 1}, "costs": {"bps": 10, "fee": 1}}


def saved(table, path):
    pd.DataFrame(table).to_csv(path)
    return path


def in_euros(folder, prices=PRICES, fx=PER_EURO, **data):
    data = {"currencies": QUOTED, "fx": saved(fx, folder / "fx.csv")} | data
    return backtest(prices, data=data, account={"currency": "EUR"}, **MONTHLY)


@pytest.mark.parametrize(
    "fx",
    [
        PER_EURO[::-1],
        {"EURUSD=X": USD, "EURGBP=X": GBP},
        {"USD/EUR": 1 / USD, "gbpeur": 1 / GBP},
        {"EUR=X": 1 / USD, "GBPUSD Curncy": USD / GBP},
    ],
)
def test_rates_go_in_either_direction_and_across(tmp_path, fx):
    assert_same_results(in_euros(tmp_path, fx=fx), backtest(PRICES * IN_EUROS, **MONTHLY))


def test_currencies_come_from_a_file_or_a_column_and_rates_from_the_price_file(tmp_path):
    expected = backtest(PRICES * IN_EUROS, **MONTHLY).nav
    codes = pd.Series(
        {"SPY": "usd", "VOD.L": "GBX", "SAP.DE": "EUR", "IBM": "USD"}, name="Currency"
    )
    listed = saved(codes.rename_axis("Ticker"), tmp_path / "currencies.csv")
    np.testing.assert_allclose(in_euros(tmp_path, currencies=listed).nav, expected)
    listed.write_text(f"My holdings\n\n{listed.read_text().upper()}")
    np.testing.assert_allclose(in_euros(tmp_path, currencies=listed).nav, expected)
    long = PRICES.assign(**{"EURUSD=X": USD, "EURGBP=X": GBP}).stack().rename("close").dropna()
    long = long.rename_axis(["date", "ticker"]).reset_index().join(codes, "ticker")
    long.to_csv(path := tmp_path / "prices.csv", index=False)
    for currencies in ("currency", path):
        data = {"currencies": currencies, "fx": path}
        result = backtest(path, data=data, account={"currency": "EUR"}, **MONTHLY)
        np.testing.assert_allclose(result.nav, expected)


def test_returns_volumes_and_the_benchmark_are_converted(tmp_path):
    def nav_and_benchmark(prices, **data):
        data["volumes"] = saved(0 * prices + 1e4, tmp_path / "volumes.csv")
        data["benchmark"] = saved(prices["IBM"].ffill(), tmp_path / "index.csv")
        tables = MONTHLY | {"costs": {"impact": 1.0}, "account": {"currency": "EUR"}}
        return backtest(prices, data=data, **tables).table("returns")[["nav", "benchmark"]]

    prices, fx = PRICES.assign(IBM=PRICES["IBM"].ffill()), saved(PER_EURO, tmp_path / "fx.csv")
    converted = nav_and_benchmark(prices, currencies=QUOTED, fx=fx)
    pd.testing.assert_frame_equal(converted, nav_and_benchmark(prices * IN_EUROS))
    local, by_hand = ((x / x.ffill().shift() - 1)[1:] for x in (PRICES, PRICES * IN_EUROS))
    expected = backtest(by_hand, data={"kind": "returns"}, **MONTHLY)
    assert_same_results(in_euros(tmp_path, local, kind="returns"), expected)


@pytest.mark.parametrize("label", ["MS", "BME", "ME"])
def test_a_month_gets_the_rate_of_its_close_whatever_its_label(tmp_path, label):
    prices, rates = PRICES.ffill()[:"2020-05"], PER_EURO[:"2020-05"]
    expected = backtest((prices * IN_EUROS[:"2020-05"]).resample(label).last(), **MONTHLY).nav
    for fx in (rates, rates.resample("ME").last(), rates.resample("MS").last()):
        result = in_euros(tmp_path, prices.resample(label).last(), fx)
        np.testing.assert_allclose(result.nav, expected)


@pytest.mark.parametrize(
    ("fx", "words"),
    [
        (PER_EURO[["USD"]], "no rate from GBP to EUR, on 2020-01-01"),
        (PER_EURO[3:], "no rate for GBP on 2020-01-01: EURGBP begins on 2020-01-06"),
        (PER_EURO.assign(GBP=GBP[:"2020-01-31"]), "GBP on 2020-02-11: .* last given on 2020-01-31"),
        (PER_EURO.assign(USD=0), "a rate must be positive"),
        (PER_EURO.assign(EUR=1), "which way each rate goes"),
    ],
)
def test_a_missing_or_stale_rate_is_an_error(tmp_path, fx, words):
    with pytest.raises(DataError, match=words):
        in_euros(tmp_path, fx=fx)


def test_the_error_names_the_accounts_currency_if_that_lacks_the_rate(tmp_path):
    data = {"currencies": "USD", "fx": saved(PER_EURO.assign(GBP=GBP[3:]), tmp_path / "fx.csv")}
    with pytest.raises(DataError, match="no rate for GBP on 2020-01-01"):
        backtest(PRICES, data=data, account={"currency": "GBP"})


def test_what_is_left_open_is_refused_or_warned_of(tmp_path):
    with pytest.raises(DataError, match=r"no currency for SPY, SAP\.DE, IBM"):
        in_euros(tmp_path, currencies={"VOD.L": "GBp"})
    with pytest.raises(ConfigError, match=r"under \[account\]"):
        backtest(PRICES, data={"currencies": QUOTED})
    with pytest.raises(ConfigError, match=r"set data\.fx"):
        backtest(PRICES, data={"currencies": QUOTED}, account={"currency": "EUR"})
    with pytest.raises(ConfigError, match="not a currency"):
        strategy(account={"currency": "euro"})
    assert "VOD.L (GBp), SAP.DE (EUR) in USD" in warnings_of(in_euros(tmp_path, currencies="USD"))
    idle = backtest(PRICES, account={"currency": "EUR"})
    assert "account.currency has no effect" in warnings_of(idle)


def test_a_month_that_has_not_ended_takes_the_latest_rate(tmp_path):
    today = pd.Timestamp.today().normalize()
    prices = PRICES.ffill().bfill()[:12].set_axis(pd.date_range(end=today, periods=12, freq="MS"))
    fx = pd.DataFrame({"USD": 1.1, "GBP": 0.85}, pd.date_range(end=today, periods=400))
    expected = backtest(prices, **MONTHLY).nav
    np.testing.assert_allclose(in_euros(tmp_path, prices, fx).nav, expected)


def test_cash_with_another_currencys_sign_is_not_spent(tmp_path):
    data = {"currencies": QUOTED, "fx": saved(PER_EURO, tmp_path / "fx.csv")}
    (held := tmp_path / "held.csv").write_text("Symbol,Quantity,Value\nCash,,$5000.00\n")
    with pytest.raises(DataError, match=r"cash in \$; give it with --cash, in EUR"):
        orders(strategy(data=data, account={"currency": "EUR"}), PRICES, holdings=held)
    plan = orders(strategy(data=data, account={"currency": "USD"}), PRICES, holdings=held)
    assert plan.trades["value"].sum() + plan.cash == pytest.approx(5000)


def test_orders_are_in_the_accounts_currency_and_show_the_local_price(tmp_path):
    prices, held = PRICES.ffill(), {"SPY": 30, "VOD.L": 500}
    data = {"currencies": QUOTED, "fx": saved(PER_EURO, tmp_path / "fx.csv")}
    mine, rates = strategy(data=data, account={"currency": "EUR"}), IN_EUROS.iloc[-1]
    plan = orders(mine, prices, holdings=held, cash=5000, quotes={"VOD.L": 55.0})
    by_hand = orders(
        strategy(),
        prices * IN_EUROS,
        holdings=held,
        cash=5000,
        quotes={"VOD.L": 55 * rates["VOD.L"]},
    )
    pd.testing.assert_frame_equal(plan.trades[by_hand.trades.columns], by_hand.trades)
    london = plan.trades.set_index("asset").loc["VOD.L"]
    assert (london["local_price"], london["currency"]) == (55, "GBp")
    assert not any("currencies differ" in warning for warning in plan.warnings)
    pence = orders(strategy(data={"currencies": "GBp"}), prices[["VOD.L"]], holdings={}, cash=1000)
    assert pence.trades["shares"][0] == 100_000 // prices["VOD.L"].iloc[-1]


@pytest.mark.parametrize("home", ["USD", "GBP", "EUR"])
def test_three_markets_with_the_ecbs_file(shared_data, home):
    files = {"USD": "sp500_2004_2024", "GBp": "ftse100_2000_2015", "EUR": "eurostoxx50_2000_2015"}
    parts = {
        code: pd.read_parquet(shared_data / f"panels/{x}.parquet") for code, x in files.items()
    }
    parts = {
        code: (x.set_index("date") if "date" in x else x)
        .loc["2010":"2014"]
        .iloc[:, :6]
        .astype(float)
        for code, x in parts.items()
    }
    prices = pd.concat(parts.values(), axis=1, sort=True).dropna(how="all")
    path = shared_data / "downloads/eurofxref-hist.zip"
    ecb = pd.read_csv(path, index_col=0, parse_dates=True).sort_index()[["USD", "GBP"]]
    ecb = ecb.assign(EUR=1.0, GBp=100 * ecb["GBP"]).reindex(prices.index, method="ffill")
    quoted = {asset: code for code, part in parts.items() for asset in part}
    by_hand = prices.apply(lambda x: x / ecb[quoted[x.name]] * ecb[home])
    tables = MONTHLY | {"estimator": "sample", "optimizer": "min_variance"}
    data, account = {"currencies": quoted, "fx": path}, {"currency": home}
    result = backtest(prices, data=data, account=account, **tables)
    np.testing.assert_allclose(result.nav, backtest(by_hand, **tables).nav, 1e-10)
    assert "data.fx" not in warnings_of(result)
