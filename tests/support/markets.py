"""Small seeded markets, and the command line run in this process."""

import contextlib
import io
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd

from thetafolio.backtest._cli import main

HISTORIES = ("returns", "weights", "trades", "rebalances", "events")


def random_prices(seed=0, bars=160, assets=8, *, untidy=False):
    """With `untidy`, one asset lists late, one ends, one halts briefly and one for a long time."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(0, 0.01, (bars, 1)) * rng.uniform(0.5, 1.5, assets)
    returns += rng.normal(3e-4, 0.012, (bars, assets))
    prices = pd.DataFrame(
        50 * np.cumprod(1 + returns, axis=0),
        pd.bdate_range("2020-01-01", periods=bars, name="date"),
        [f"A{i}" for i in range(assets)],
    )
    if untidy:
        late, end, brief, long = rng.integers(bars // 3, bars - 25, 4)
        prices.iloc[:late, 0] = prices.iloc[end:, 1] = np.nan
        prices.iloc[brief : brief + 3, 2] = prices.iloc[long : long + 14, 3] = np.nan
    return prices


def assert_same_results(one, other, tolerance=1e-10, until=None):
    """Compare every history, up to a date if one is given."""
    for name in HISTORIES:
        tables = []
        for result in (one, other):
            table = result.table(name)
            table = table.drop(columns=["theta", "iterations", "kkt_residual"], errors="ignore")
            if until is not None:
                table = table[table["date" if "date" in table else "trade_date"] <= until]
            tables.append(table.reset_index(drop=True))
        pd.testing.assert_frame_equal(*tables, rtol=tolerance, atol=tolerance, obj=name)


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["thetafolio", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            return SimpleNamespace(status=stop.code or 0, out=out.getvalue(), err=err.getvalue())
    raise AssertionError("the command line always exits")


def assert_same_figures(one, other):
    """Two dictionaries of numbers and text."""
    pd.testing.assert_frame_equal(pd.DataFrame([one]), pd.DataFrame([other]), rtol=1e-9, atol=1e-12)
