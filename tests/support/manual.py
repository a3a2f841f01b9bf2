"""The files that the manual's examples expect a user to have, and a reader who follows a page."""

import contextlib
import io
import re
import shlex
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from support.markets import cli
from thetafolio.backtest import run
from thetafolio.data import simulate_market

BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
OUTPUT = "Output"
_OTHER_PROGRAMS = {"dask", "make", "pip", "source"}
_NEEDS_A_NETWORK = {"download", "--scheduler"}


class Block(NamedTuple):
    language: str
    title: str
    text: str


def blocks(page):
    return [Block(*found) for found in BLOCK.findall(page.read_text("utf-8"))]


def write_users_files(folder):
    market = simulate_market(300, 420, seed=3)
    prices = market.prices.set_axis(pd.bdate_range("2020-01-02", periods=len(market.prices)))
    tickers = ["SPY", "AGG", "GLD", "EFA", "TSLA", "BRK.B"]
    names = dict(zip(prices.dropna(axis=1), tickers, strict=False))
    prices = prices.rename(columns=names).rename_axis(index="date", columns="asset")
    whole = prices.dropna(axis=1)
    returns, sizes = whole.pct_change()[1:], prices.bfill().iloc[0]
    rates = whole.iloc[:, 3:5].set_axis(["USD", "GBP"], axis=1)
    factors = {"Mkt-RF": returns.mean(axis=1), "SMB": returns["SPY"] - returns["AGG"], "RF": 1e-4}
    betas = pd.DataFrame({"beta": np.linspace(0.4, 1.2, len(sizes))}, sizes.index)

    closes = whole.iloc[:, :3].stack().rename("close").rename_axis(["date", "ticker"]).reset_index()
    dates = closes["date"]
    closes["dividend"] = np.where(dates == whole.index[100], 0.01 * closes["close"], 0)
    closes["split"] = np.where((dates == whole.index[200]) & (closes["ticker"] == "SPY"), 2, 1)
    closes.loc[(dates >= whole.index[200]) & (closes["ticker"] == "SPY"), "close"] /= 2
    closes = closes.set_index(["date", "ticker"])

    tables = {
        "prices.csv": prices,
        "sectors.csv": market.sectors.rename(names),
        "funds.csv": whole.iloc[:, :3],
        "stocks.csv": whole.iloc[:, :3].set_axis(["IBM", "VOD.L", "SAP.DE"], axis=1),
        "closes.csv": closes,
        "splits.csv": closes["split"][closes["split"] != 1],
        "index.csv": whole.mean(axis=1).rename("Index"),
        "scores.csv": prices[::60].stack().dropna().rename("score"),
        "index_weights.csv": prices[::60].div(prices[::60].sum(axis=1), axis=0),
        "market.csv": (sizes / sizes.sum()).rename("weight"),
        "exposures.csv": betas,
        "loadings.csv": betas,
        "specific.csv": pd.Series(0.09, sizes.index, name="value"),
        "49_Industry_Portfolios.csv": returns.iloc[:, :49],
        "F-F_Research_Data_Factors_daily_CSV.zip": pd.DataFrame(factors),
        "eurofxref-hist.zip": (rates / rates.iloc[0])[::-1],
    }
    for name, table in tables.items():
        table.to_csv(folder / name, float_format="%.8g")
    years = [f"{year},{0.2 * (year % 3) - 0.1:.1f},0.05,0.04" for year in range(1960, 2000)]
    texts = {
        "yearly.csv": "\n".join(["year,sp500,tbond_10y,inflation", *years]),
        "covariance.csv": "factor,beta\nbeta,0.03\n",
        "flows.csv": "date,amount\n2021-03-15,1000\n",
        "rates.csv": "date,rate\n2019-12-31,1.5\n2020-12-31,2.0\n2021-12-31,2.5\n",
        "strategy.toml": '[data]\npath = "prices.csv"\nassets = ["SPY", "AGG", "GLD", "EFA"]\n',
    }
    for name, text in texts.items():
        (folder / name).write_text(text, "utf-8")


class Reader:
    """Does what each block of a page says, in the working folder."""

    def __init__(self, page):
        self.page, self.names = page, {"__name__": "example"}
        self.printed, self.results = "", []

    def follow(self, block):
        if block.title and block.title != OUTPUT:
            Path(block.title).write_text(block.text, "utf-8")
        if block.language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as out:
                exec(compile(block.text, f"{self.page.name}, in an example", "exec"), self.names)
            self.printed = out.getvalue()
        elif block.language == "toml":
            self.results.append(_backtest(block))
        elif block.language == "sh":
            self.printed = "".join(map(_command, block.text.splitlines()))
        else:
            assert block.language in {"", "bat", "text"} or block.title, block


def _backtest(block):
    file = Path(block.title or "fragment.toml")
    file.write_text(block.text, "utf-8")
    has_prices = "path" in tomllib.loads(block.text).get("data", {})
    return run(file, None if has_prices else "prices.csv")


def _command(line):
    words = shlex.split(line.partition(" > ")[0], comments=True)
    if words == ["make", "demo"]:
        words = ["thetafolio", "demo", "--overwrite"]
    if words[0] in _OTHER_PROGRAMS:
        return ""
    assert words[0] == "thetafolio", line
    if _NEEDS_A_NETWORK & set(words):
        words.append("--help")  # the flags are still checked
    done = cli(*words[1:])
    assert done.status == 0, f"{line}\n{done.err}"
    return done.out


def shows(shown, printed):
    """Whether a page's output is what was printed. A line of ... stands for any lines."""
    parts = [re.escape(_plain(part)) for part in re.split(r"^\.\.\.$", shown, flags=re.MULTILINE)]
    return re.fullmatch(".*".join(parts), _plain(printed)) is not None


def _plain(text):
    return " ".join(text.replace("\\", "/").split())
