"""Each option with the rest of the engine: cut data, resumed runs, orders, weights and sweeps."""

from pathlib import Path

import pandas as pd
import pytest

from support.everyday import MOMENTUM, as_toml, everyday, month_ends, small_market
from support.markets import assert_same_results, cli
from thetafolio.backtest import orders, report, run, sweep
from thetafolio.estimators import SampleCovariance
from thetafolio.strategies import Strategy

NAMES = list(everyday(Path()))


@pytest.fixture(params=NAMES)
def case(request, tmp_path):
    prices, _ = small_market(tmp_path, untidy=True)
    tables = everyday(tmp_path)[request.param] | {"costs": {"bps": 10}}
    for table, keys in (("data", {"path": "prices.csv"}), ("rebalance", {"on_failure": "hold"})):
        tables[table] = tables.get(table, {}) | keys
    return Strategy.from_file(as_toml(tables, tmp_path / "s.toml")), prices


def test_cutting_changes_nothing_earlier_and_resuming_nothing_at_all(case, tmp_path):
    strategy, prices = case
    whole = run(strategy, prices)
    assert (whole.rebalances["status"] == "hold").mean() < 0.3
    for bars in (97, 131):
        cut = run(strategy, prices[:bars], out=tmp_path / "run", report=False, resume=bars > 97)
        assert_same_results(whole, cut, until=prices.index[bars - 2])
    resumed = run(strategy, prices, out=tmp_path / "run", report=False, resume=True)
    assert report(resumed).stat().st_size
    assert not [text for text in whole.info["data"]["warnings"] if "no effect" in text]
    assert_same_results(whole, resumed)
    pd.testing.assert_frame_equal(whole.positions, resumed.positions, rtol=1e-10)
    pd.testing.assert_frame_equal(whole.table("signals"), resumed.table("signals"))


def test_orders_and_weights_give_the_next_target(case, tmp_path):
    strategy, prices = case
    whole = run(strategy, prices)
    date = whole.weights.index[-2 if len(whole.weights) > 1 else 0]
    if len(whole.weights) == 1:
        date, expected = month_ends(prices.index)[-2], whole.weights.iloc[0]
    else:
        expected = whole.weights.loc[date]
    expected, known = expected[expected != 0], prices[:date]
    held = whole.positions.loc[date]
    shares = (1e9 * held / known.ffill().iloc[-1]).dropna()
    plan = orders(strategy, known, holdings=shares[shares != 0], cash=1e9 * (1 - held.sum()))
    targets = plan.weights["target"]
    assert targets[targets != 0].to_dict() == pytest.approx(expected.to_dict(), abs=1e-8)

    known.to_csv(tmp_path / "prices.csv")
    done = cli("weights", tmp_path / "s.toml", "--to", tmp_path / "w.csv")
    assert done.status == 0, done.err
    saved = pd.read_csv(tmp_path / "w.csv", index_col="asset")["weight"]
    assert saved.to_dict() == pytest.approx(expected.to_dict(), abs=1e-8)


def test_a_sweep_over_top_fits_each_window_once(tmp_path):
    fits = []

    class Counting(SampleCovariance):
        def fit(self, X, y=None):
            fits.append(X.index[-1])
            return super().fit(X)

    prices, _ = small_market(tmp_path)
    strategy = Strategy(
        estimator=Counting(),
        window={"length": 40},
        signals={"m": MOMENTUM},
        select={"by": "m", "top": 3},
        sweep={"select.top": [3, 5, 0.5], "signals.m.skip": [0, 5]},
    )
    result = sweep(strategy, prices, out=tmp_path / "sweep", report=False)
    assert len(fits) == len(set(fits)) > 5
    assert result.summary["sharpe"].nunique() == 6
