"""Each download against pandas, told by hand how that one file is laid out."""

import numpy as np
import pandas as pd
import pytest

from support.markets import cli
from support.tables import assert_reads
from thetafolio.data import read_panel
from thetafolio.data._checks import short_warnings
from thetafolio.data._readers.side_tables import read_membership


@pytest.mark.parametrize(
    ("name", "field", "options"),
    [
        ("investing_com", "Price", {"thousands": ","}),
        ("nasdaq_nordic", "Closing price", {"sep": ";", "decimal": ",", "skiprows": 1}),
        ("yfinance_pence_and_pounds", "Adj Close", {}),
        ("yfinance_weekly_with_offsets", "Adj Close", {}),
        ("yfinance_many_tickers", "Adj Close", {"header": [0, 1]}),
    ],
)
def test_prices(shared_data, name, field, options):
    path = shared_data / "downloads" / f"{name}.csv"
    prices = pd.read_csv(path, index_col=0, **options)[field]
    prices = prices.to_frame(name) if prices.ndim == 1 else prices
    prices.index = pd.to_datetime(prices.index.str[:10])
    assert_reads(path, prices.sort_index().dropna().pct_change()[1:])
    warnings = " ".join(short_warnings(read_panel(path)))
    assert ("100-fold" in warnings) == ("pence" in name)


@pytest.mark.parametrize(
    ("name", "skip", "rows"),
    [
        ("49_Industry_Portfolios.CSV", 11, 1128),
        ("F-F_Research_Data_Factors_daily_CSV.zip", 4, 25795),
    ],
)
def test_ken_french(shared_data, name, skip, rows):
    path = shared_data / "downloads" / name
    table = pd.read_csv(path, skiprows=skip, nrows=rows, index_col=0).rename(columns=str.strip)
    table.index = table.index.astype(str)
    if rows < 2000:
        table.index = pd.to_datetime(table.index, format="%Y%m") + pd.offsets.MonthEnd()
    else:
        table.index = pd.to_datetime(table.index, format="%Y%m%d")
    assert_reads(path, table.replace(-99.99, np.nan) / 100, "returns")


def test_membership(shared_data):
    path = shared_data / "downloads" / "sp500_ticker_start_end.csv"
    expected = pd.read_csv(path, parse_dates=[1, 2], keep_default_na=False)
    assert read_membership(path).to_numpy().tolist() == expected.to_numpy().tolist()


def test_a_backtest_runs_from_ken_french_as_downloaded(shared_data, write, tmp_path):
    strategy = write('[data]\nkind = "returns"\n[window]\nlength = 60\n', "strategy.toml")
    data = shared_data / "downloads" / "49_Industry_Portfolios.CSV"
    done = cli("run", strategy, "--data", data, "--out", tmp_path / "run", "--no-report")
    assert done.status == 0, done.err
    returns = pd.read_parquet(tmp_path / "run" / "returns.parquet")["return"]
    assert 0.08 < returns.std() * 12**0.5 < 0.2
