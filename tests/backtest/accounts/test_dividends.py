"""Dividends and splits beside closes as traded."""

import numpy as np
import pandas as pd
import pytest

from support.accounts import backtest, flat, flows_of, warnings_of
from support.markets import random_prices
from thetafolio.data import DataError
from thetafolio.strategies import ConfigError, Strategy
from thetafolio.strategies.internal import load_market, settings_of

DAYS = pd.bdate_range("2021-01-04", "2021-02-12")
EX_DATE = DAYS[7]  # 2021-01-13


def written(path, text):
    path.write_text(text)
    return path


def total_returns(prices, **data):
    market = load_market(settings_of(Strategy(data=data, window={"length": 2})), prices)
    return market.panel.to_frame(), " ".join(market.warnings)


@pytest.mark.parametrize(
    ("way", "value", "cash", "flows"),
    [
        ("reinvest", 9940, 0, {}),
        ("cash", 9940, 340, {}),
        ("withdraw", 9600, 0, {"2021-01-13": -340}),
    ],
)
def test_where_a_dividend_goes(tmp_path, way, value, cash, flows):
    data = {"dividends": written(tmp_path / "d.csv", "date,asset,dividend\n2021-01-13,A,4\n")}
    account = {"dividends": way, "withholding": 0.15}
    result = backtest(flat(DAYS, A=0.96), None, {"A": 1}, data=data, account=account)
    last = result.table("returns").iloc[-1]
    assert (last["nav"], last["cash"], result.metrics["income"]) == pytest.approx(
        (value, cash, 340)
    )
    assert flows_of(result) == pytest.approx(flows)
    assert result.metrics["total_return"] == pytest.approx(-0.006)
    short = backtest(flat(DAYS, A=0.96), None, {"A": -1, "B": 2}, data=data, account=account)
    assert (short.metrics["income"], short.nav.iloc[-1]) == pytest.approx((-400, 10_000))


@pytest.mark.parametrize(
    ("dividends", "splits"),
    [
        ("date,A,B\n2021-01-13,1,\n", "date,A,B\n2021-01-13,4,0\n2021-01-14,1,\n"),
        (
            "Symbol,Pay Date,Ex-Date,Amount\nA,2021-02-01,2021-01-13,$1.00\n",
            "Date,Ticker,Stock Splits\n2021-01-13,A,4:1\n",
        ),
        (
            "Datum;Ticker;Dividende\n13.01.2021;A;1,00\n",
            "date,A\n2021-01-13,4-for-1\n2021-01-14,1:1\n",
        ),
        ("Date,Dividends\n2021-01-13,1\n", "Date,Stock Splits\n2021-01-13,4/1\n"),
    ],
)
def test_the_forms_of_their_files(tmp_path, dividends, splits):
    data = {}
    for key, text in (("dividends", dividends), ("splits", splits)):
        (tmp_path / key).mkdir()
        data[key] = written(tmp_path / key / "A.csv", text)
    returns, warnings = total_returns(flat(DAYS, A=0.25), **data)
    assert (returns["A"][EX_DATE], returns.abs().sum(axis=None)) == pytest.approx((0.04, 0.04))
    assert "data." not in warnings


def test_a_failed_formula_is_no_dividend_in_silence(tmp_path):
    text = "date,close,dividend\n2021-01-12,9,0\n2021-01-13,9,#REF!\n2021-01-14,8,1\n"
    path = written(tmp_path / "A.csv", text + "2021-01-15,8,0\n")
    for dividends in ("dividend", path):
        assert "'#REF!' on 2021-01-13" in total_returns(path, dividends=dividends)[1]


def test_they_wait_for_a_price_and_a_later_split_divides_the_dividend(tmp_path):
    data = {
        "dividends": written(tmp_path / "d.csv", "date,A,C\n2021-01-09,4,\n2021-02-10,,1\n"),
        "splits": written(tmp_path / "s.csv", "date,A\n2021-01-12,2\n"),
    }
    prices = flat(DAYS, A=0.48)
    prices.loc["2021-01-11":"2021-01-12", "A"] = prices.loc["2021-02-01":, "C"] = np.nan
    returns, warnings = total_returns(prices, **data)
    assert returns.abs().sum(axis=None) == pytest.approx(0)
    assert "left out C on 2021-02-10, after the asset's last price" in warnings
    for label in ("ME", "MS"):
        monthly = pd.DataFrame(
            {"A": [100, 48, 48]}, pd.date_range("2020-12", periods=3, freq=label)
        )
        assert total_returns(monthly, **data)[0]["A"].tolist() == pytest.approx([0, 0])


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("splits", "date,B\n2021-01-13,2\n", "2 for B on 2021-01-13, but the price does not show"),
        ("splits", "date,A\n2021-01-13,0.5\n", "new shares for one old"),
        ("splits", "date,A\n2021-01-14,2\n", "correct its date"),
        ("dividends", "date,B\n2021-01-13,150\n", "more than a share cost"),
        ("dividends", "date,B\n2021-01-13,-1\n", "a positive number"),
        ("dividends", "date,B\n2021-01-13,2%\n", "2.00%"),
        ("dividends", "date,X\n2021-01-13,1\n", "names none of the data's assets"),
        ("dividends", "date,asset,split\n2021-01-13,A,2\n", "holds split, and no dividends"),
    ],
)
def test_what_cannot_be_right_is_refused(tmp_path, key, text, words):
    with pytest.raises(DataError, match=words):
        total_returns(flat(DAYS, A=0.5), **{key: written(tmp_path / "a.csv", text)})


def test_adjusted_prices_are_not_adjusted_again(tmp_path):
    prices = random_prices()
    with pytest.raises(DataError, match="only a column for each asset"):
        total_returns(prices, dividends="dividend")
    long = prices.stack().rename("adj_close").rename_axis(["date", "ticker"]).reset_index()
    with pytest.raises(DataError, match="count twice"):
        total_returns(long.assign(dividend=0.0), dividends="dividend")
    (0.02 * prices[10::10]).to_csv(path := tmp_path / "d.csv")
    assert "do not fall on the ex-dates" in total_returns(prices, dividends=path)[1]
    with pytest.raises(ConfigError, match="needs prices"):
        Strategy(data={"kind": "returns", "dividends": path})
    idle = backtest(prices, account={"withholding": 0.1})
    assert "account.withholding has no effect" in warnings_of(idle)


def test_a_benchmark_from_the_price_file_gets_its_dividends_and_splits(tmp_path):
    table = flat(DAYS, A=0.49).stack().rename("close").rename_axis(["date", "ticker"]).to_frame()
    table.loc[(EX_DATE, "A"), ["dividend", "split"]] = 1, 2
    table.to_csv(path := tmp_path / "prices.csv")
    data = {"dividends": "dividend", "splits": "split", "exclude": ["A"]}
    table.to_csv(copy := tmp_path / "copy.csv")
    for source, keys in ((path, {}), (path, {"kind": "prices"}), (copy, {})):
        result = backtest(source, data=data | {"benchmark": {"path": path, "asset": "A", **keys}})
        assert result.metrics["benchmark_total_return"] == pytest.approx(0)
    table[["split"]].to_csv(splits := tmp_path / "splits.csv")
    data = {"splits": splits, "benchmark": {"path": path, "asset": "A"}}
    assert "data.benchmark is taken to be adjusted" in warnings_of(backtest(copy, data=data))


def test_alpha_vantages_adjusted_returns(shared_data):
    table = pd.read_parquet(shared_data / "unadjusted/alphavantage.parquet")
    returns, warnings = total_returns(table, dividends="dividend", splits="split")
    adjusted = table.pivot(index="date", columns="ticker", values="adjusted_close")
    expected = (adjusted / adjusted.ffill().shift() - 1)[1:]
    assert returns.shape[1] == 24
    np.testing.assert_allclose(returns, expected[returns.columns], 0, 2e-6)
    assert "data.splits" not in warnings
    assert "ex-dates" not in warnings


def test_yahoos_splits_are_refused_and_its_dividends_are_taken(shared_data):
    table = pd.read_parquet(shared_data / "unadjusted/yfinance.parquet")
    for _, own in table[table["Ticker"] != "META"].groupby("Ticker"):
        with pytest.raises(DataError, match=r"remove data\.splits"):
            total_returns(own, dividends="Dividends", splits="Stock Splits")
    returns, warnings = total_returns(table, dividends="Dividends")
    np.testing.assert_allclose(returns, total_returns(table)[0], 0, 3e-3)
    assert "ex-dates" not in warnings
