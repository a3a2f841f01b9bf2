import datetime
import subprocess
import sys
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from support.markets import cli, random_prices
from support.tables import assert_reads, loop_returns
from thetafolio.backtest import run
from thetafolio.backtest._cli import download as downloading
from thetafolio.data._readers.side_tables import read_dated

PRICES = random_prices(bars=300, assets=4)


@pytest.mark.parametrize("name", ["returns.parquet", "returns.csv"])
def test_check_describes_a_file_and_saves_its_returns(write, tmp_path, name):
    prices = PRICES.copy()
    prices.iloc[40:, 1] /= 2
    path, to = write(prices.to_csv(sep=";", decimal=",")), tmp_path / name
    done = cli("check", path, "--to", to)
    for words in ("semicolons", "comma", "wide", "daily, 252", "likely split", "2020-02-26"):
        assert words in done.out
    assert_reads(to, loop_returns(prices), "returns")
    assert "--overwrite" in cli("check", path, "--to", to).err
    assert cli("check", path, "--to", to, "--overwrite", "--assets", "A0,A2").status == 0
    assert_reads(to, loop_returns(prices[["A0", "A2"]]), "returns")


def test_check_never_writes_over_or_into_its_input(write):
    path = write(PRICES.to_csv(), "folder/prices.csv")
    assert cli("check", path, "--to", path, "--overwrite").status == 2
    assert cli("check", path.parent, "--to", path.with_name("r.csv")).status == 2
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], PRICES.to_csv())


def test_check_names_the_flag_that_settles_a_doubt(write):
    path = write("date,A\n01/02/2024,1\n01/03/2024,2\n")
    refused = cli("check", path)
    assert (refused.status, "--date-order" in refused.err) == (2, True)
    assert "2024-03-01" in cli("check", path, "--date-order", "dmy").out
    assert 'kind must be "prices" or "returns"' in cli("check", path, "--kind", "price").err


def test_a_strategy_file_carries_the_reading_options(write):
    write((100 * PRICES.pct_change()).to_csv(), "returns.csv")
    write("date,rate\n2020-01-01,0.1\n", "rates.csv")
    strategy = write(
        '[data]\npath = "returns.csv"\nkind = "returns"\nunits = "percent"\nexclude = ["A1"]\n'
        'cash_rate = { path = "rates.csv", units = "percent" }\n[optimizer]\nkind = "equal_weight"',
        "strategy.toml",
    )
    changes = {"data.kind": "prices", "data.cash_rate": 0.001, "data.exclude": []}
    expected = run(strategy, PRICES.drop(columns="A1"), overrides=changes).metrics
    assert run(strategy).metrics["sharpe"] == pytest.approx(expected["sharpe"], rel=1e-9)
    with pytest.raises(ValueError, match=r"data.cash_rate: .*write 0.05 for 5%"):
        run(strategy, overrides={"data.cash_rate": 5})


@pytest.fixture
def yahoo(monkeypatch):
    """Shaped as yfinance.download shapes its result, with empty columns for a failed ticker."""
    calls = []

    def download(tickers, **options):
        calls.append(options)
        prices = PRICES.reindex(columns=sorted(tickers)).rename_axis("Date")
        fields = {"Adj Close": prices, "Close": prices + 1, "Open": prices, "Volume": 0 * prices}
        return pd.concat(fields, axis=1, names=["Price", "Ticker"])

    monkeypatch.setitem(sys.modules, "yfinance", SimpleNamespace(download=download))
    return calls


@pytest.mark.parametrize("name", ["prices.csv", "prices.parquet"])
def test_two_commands_lead_from_tickers_to_a_backtest(yahoo, tmp_path, name):
    to = tmp_path / name
    done = cli("download", "a0,A1", "A2", "A3", "GONE", "--to", to, "--end", "2021-06-30")
    assert (done.status, "no prices for GONE" in done.err) == (0, True)
    assert (yahoo[0]["end"], yahoo[0]["auto_adjust"]) == ("2021-07-01", False)
    assert_reads(to, loop_returns(PRICES))
    np.testing.assert_allclose(read_dated(to, "close"), PRICES + 1)
    assert cli("run", tmp_path / "prices.toml", "--out", tmp_path / "r", "--no-report").status == 0


def test_download_saves_dividends_and_currencies(monkeypatch, tmp_path):
    quoted = {"SPY": "USD", "VOD.L": "GBp", "GBPUSD=X": "USD"}
    prices = PRICES.iloc[:, :3].set_axis(list(quoted), axis=1).assign(**{"GBPUSD=X": 1.25})
    paid = 0 * prices
    paid.iloc[9, 0] = 0.5

    def download(tickers, actions, **options):
        fields = dict.fromkeys(["Adj Close", "Close", "Volume"], prices[tickers])
        return pd.concat(fields | {"Dividends": paid[tickers]} if actions else fields, axis=1)

    def ticker(name):
        return SimpleNamespace(history_metadata={"currency": quoted[name]})

    monkeypatch.setitem(sys.modules, "yfinance", SimpleNamespace(download=download, Ticker=ticker))
    advised = cli("download", "SPY", "VOD.L", "--to", tmp_path / "a.csv")
    assert "download GBPUSD=X with the rest" in advised.err
    assert cli("download", *quoted, "--to", tmp_path / "b.csv").err == ""
    saved = pd.read_csv(tmp_path / "b.csv")
    assert (saved["dividend"].sum(), dict(saved[["ticker", "currency"]].to_numpy())) == (
        0.5,
        quoted,
    )
    changes = {"estimator": "none", "optimizer": "equal_weight", "data.dividends": "dividend"}
    result = run(tmp_path / "b.toml", overrides=changes)
    assert (list(result.weights), result.info["data"]["currency"]) == (["SPY", "VOD.L"], "USD")
    assert result.metrics["income"] > 0


def test_download_keeps_what_the_user_has(yahoo, write):
    to, strategy = write("mine", "prices.csv"), write("edited", "prices.toml")
    assert (cli("download", "A0", "--to", to).status, yahoo) == (2, [])
    for tickers in (["GONE"], ["A0", "GONE"]):
        assert cli("download", *tickers, "--to", to, "--overwrite").status == 2
    assert to.read_text() == "mine"
    assert cli("download", "A0", "--to", to, "--overwrite").status == 0
    assert strategy.read_text() == "edited"


def test_download_says_how_to_install_yfinance(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    assert "pip install yfinance" in cli("download", "A0", "--to", tmp_path / "a.csv").err


@pytest.mark.parametrize(
    ("tickers", "last", "mixed"),
    [(["SPY"], 15, False), (["BHP.AX"], 16, False), (["SPY", "VOD.L"], 15, True)],
)
def test_yesterday_is_the_exchanges(monkeypatch, tmp_path, tickers, last, mixed):
    class Clock(datetime.datetime):
        @classmethod
        def now(cls, tz):  # 15:00 on the 16th in New York, and 07:00 on the 17th in Sydney
            return datetime.datetime(2024, 1, 16, 20, tzinfo=datetime.UTC).astimezone(tz)

    def download(tickers, **options):
        prices = pd.DataFrame(1.0, pd.date_range("2024-01-10", "2024-01-17"), tickers)
        return pd.concat(dict.fromkeys(["Adj Close", "Close", "Volume"], prices), axis=1)

    clock = SimpleNamespace(**vars(datetime) | {"datetime": Clock})
    monkeypatch.setattr(downloading, "datetime", clock)
    monkeypatch.setitem(sys.modules, "yfinance", SimpleNamespace(download=download))
    done = cli("download", *tickers, "--to", tmp_path / "a.csv")
    assert read_dated(tmp_path / "a.csv").index[-1] == pd.Timestamp(2024, 1, last)
    assert ("currencies differ" in done.err) == mixed
    asked = cli("download", *tickers, "--to", tmp_path / "b.csv", "--end", "2024-01-17")
    assert "2024-01-17 is not over" in asked.err


def test_the_version_needs_no_numerical_library():
    script = (
        "import atexit, sys; from thetafolio.backtest._cli import main;"
        "atexit.register(lambda: print({'numpy', 'pandas', 'pyarrow'} & set(sys.modules))); main()"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, "--version"], text=True)
    assert printed.splitlines() == [f"thetafolio {metadata.version('thetafolio')}", "set()"]
