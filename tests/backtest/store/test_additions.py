"""Columns, tables and inputs that a later release adds."""

import contextlib
import dataclasses

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from support.markets import random_prices
from thetafolio.backtest import BacktestError, _run, load, run
from thetafolio.backtest._engine import simulation
from thetafolio.backtest._engine.recorder import Recorder
from thetafolio.backtest._store.tables import HISTORIES
from thetafolio.strategies import Strategy

PRICES = random_prices(bars=200)
STRATEGY = Strategy(window={"length": 30}, rebalance={"every": "week"})


def into(folder, prices=PRICES, stop_at=None):
    def progress(done, total):
        if done == stop_at:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        return run(STRATEGY, prices, out=folder, resume=True, report=False, progress=progress)


@pytest.mark.parametrize("finished", [True, False])
def test_old_rows_are_null_in_an_added_column(finished, tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "_BATCH_ROWS", 20)
    into(tmp_path, PRICES[:120], None if finished else 10)

    add = Recorder.add
    monkeypatch.setattr(
        Recorder, "add", lambda self, name, row, *rest: add(self, name, row | {"new": 7.0}, *rest)
    )
    field = pa.field("new", pa.float64())
    monkeypatch.setitem(HISTORIES, "rebalances", HISTORIES["rebalances"].insert(2, field))
    monkeypatch.setitem(HISTORIES, "later", pa.schema([field]))
    if finished:
        assert load(tmp_path).table("rebalances", ["status", "new"])["new"].isna().all()
    into(tmp_path, stop_at=5)
    rows, whole = into(tmp_path).rebalances, run(STRATEGY, PRICES).rebalances
    old = rows["new"].isna()
    assert 5 < old.sum() < len(old)
    assert old.is_monotonic_decreasing
    columns = ["trade_date", "new", "status", "turnover"]
    pd.testing.assert_frame_equal(rows.assign(new=7.0)[columns], whole[columns])


DAYS = PRICES.index[[5, 5, 40]]
TABLES = {
    "dated, with a day twice": pd.DataFrame({"amount": [1.0, 2.0, 3.0]}, DAYS),
    "not by asset": pd.DataFrame(np.eye(2), ["size", "value"], ["size", "value"]),
    "text": pd.DataFrame("USD", ["currency"], PRICES.columns),
    "dated text": pd.DataFrame({"asset": ["A1", None, "A2"], "view": [1, 2, 3]}, DAYS),
}


@pytest.mark.parametrize("kind", TABLES)
def test_any_table_of_the_market_is_fingerprinted(kind, tmp_path, monkeypatch):
    table, load_market = TABLES[kind].copy(), _run.load_market

    def with_table(*arguments):
        market = load_market(*arguments)
        return dataclasses.replace(market, tables=market.tables | {"new.path": table})

    monkeypatch.setattr(_run, "load_market", with_table)
    into(tmp_path, PRICES[:120])
    assert into(tmp_path, PRICES[:150]).returns.index[-1] == PRICES.index[149]
    table.iloc[0, 0] *= 2
    with pytest.raises(BacktestError, match=r"new\.path changed"):
        into(tmp_path)
