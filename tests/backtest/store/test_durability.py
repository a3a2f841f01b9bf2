import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.markets import assert_same_figures, assert_same_results, random_prices
from thetafolio.backtest import BacktestError, load, run
from thetafolio.backtest._engine import simulation as _simulation
from thetafolio.estimators import RegressionFactorModel
from thetafolio.strategies import Strategy

TABLES = {
    "window": {"length": 30},
    "rebalance": {"every": "day", "lag": 2},
    "risk": {"target_volatility": 0.12, "max_leverage": 1.5, "calibrate": True},
    "costs": {"bps": 10},
}
STRATEGY = Strategy(**TABLES)

# Imports once, then forks a run for each line that it is sent, so that a kill costs no start-up.
FORKING_RUNNER = """
import json, os, sys
from thetafolio.backtest import run
from thetafolio.backtest._engine import simulation as _simulation
from thetafolio.strategies import Strategy
import pandas as pd
_simulation._BATCH_ROWS = 200
strategy, prices = Strategy(**json.loads(sys.argv[1])), pd.read_pickle(sys.argv[2])
run(strategy, prices)
for line in sys.stdin:
    if (child := os.fork()) == 0:
        run(strategy, prices, out=line.strip(), resume=True, report=False)
        os._exit(0)
    print(child, flush=True)
    os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
    print("ended", flush=True)
"""


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(_simulation, "_BATCH_ROWS", 200)


def into(folder, prices, strategy=STRATEGY, **options):
    return run(strategy, prices, out=folder, report=False, **options)


def interrupt_after(count):
    def progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and SIGKILL")
def test_a_run_killed_at_random_moments_resumes_to_the_same_result(tmp_path):
    prices, rng = random_prices(3, bars=300, untidy=True), np.random.default_rng(0)
    prices.to_pickle(tmp_path / "prices.pickle")
    command = [sys.executable, "-c", FORKING_RUNNER, json.dumps(TABLES), tmp_path / "prices.pickle"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    unbroken, kills = run(STRATEGY, prices), 0
    with subprocess.Popen(
        command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, **pipes
    ) as runner:
        for folder in (tmp_path / name for name in "abc"):
            patience = 0.05
            while not (folder / "run.json").exists():
                print(folder, file=runner.stdin)
                child = int(runner.stdout.readline())
                time.sleep(rng.uniform(0, patience))
                os.kill(child, signal.SIGKILL)
                runner.stdout.readline()
                kills, patience = kills + 1, patience * 1.15
                assert patience < 30
            assert_same_results(load(folder), unbroken)
            assert_same_figures(load(folder).metrics, unbroken.metrics)
    assert kills > 3


@pytest.mark.parametrize(("every", "lag"), [("day", 2), ("month", 0), ("month", 1), (7, 9)])
def test_new_rows_and_new_listings_extend_a_run(tmp_path, small_batches, every, lag):
    prices = random_prices(5, bars=260, untidy=True)
    prices.loc[: prices.index[160], "A7"] = np.nan
    strategy = STRATEGY.with_changes({"rebalance.every": every, "rebalance.lag": lag})
    month_end = prices.index.get_loc("2020-05-29") + 1
    into(tmp_path, prices.iloc[:month_end].dropna(axis=1, how="all"), strategy)
    for rows in (month_end, month_end + 1, 240):
        into(tmp_path, prices.iloc[:rows], strategy, resume=True)
    totals = []
    into(tmp_path, prices, strategy, resume=True, progress=lambda _, total: totals.append(total))
    unbroken = run(strategy, prices)
    assert_same_results(load(tmp_path), unbroken)
    pd.testing.assert_frame_equal(load(tmp_path).table("assets"), unbroken.table("assets"))
    new = (unbroken.rebalances["trade_date"] >= prices.index[239]).sum()
    assert totals[0] <= new + 1


def test_side_files_may_run_ahead_of_the_data(tmp_path):
    prices = random_prices()
    prices.iloc[:110, 7] = np.nan
    pd.DataFrame(0.05, prices.index[:1], prices.columns).to_csv(tmp_path / "views.csv")
    pd.Series([0, 0.03], prices.index[[0, 120]], name="rate").to_csv(tmp_path / "rates.csv")
    files = {
        "expected_returns.path": tmp_path / "views.csv",
        "data.cash_rate": tmp_path / "rates.csv",
    }
    strategy = STRATEGY.with_changes(files)
    into(tmp_path / "out", prices.iloc[:100, :7], strategy)
    assert_same_results(
        into(tmp_path / "out", prices, strategy, resume=True), run(strategy, prices)
    )


def test_resume_says_what_changed(tmp_path):
    prices = random_prices()
    first = into(tmp_path, prices[:100])
    edited = prices.copy()
    edited.loc["2020-03-02", "A4"] *= 1 + 1e-9
    for data, changes, words in [
        (prices, {"costs.bps": 20}, "costs.bps was 10.0 and is now 20.0"),
        (edited, {}, "the data changed for A4, first on 2020-03-02"),
        (prices.drop(columns="A6"), {}, "the data changed for A6"),
        (prices.drop(pd.Timestamp("2020-03-03")), {}, "lost the date 2020-03-03"),
        (prices[:90], {}, "lost the date 2020-05-06"),
    ]:
        with pytest.raises(BacktestError, match=words):
            into(tmp_path, data, overrides=changes, resume=True)
        assert_same_results(load(tmp_path), first, tolerance=0)
    into(tmp_path, prices.iloc[:, ::-1], overrides={"name": "Renamed"}, resume=True)
    np.testing.assert_allclose(load(tmp_path).nav, run(STRATEGY, prices).nav, rtol=1e-10)


def test_resume_notices_a_change_inside_an_estimators_table(tmp_path):
    def with_factor(factor):
        return Strategy(**TABLES, estimator=RegressionFactorModel(factor.to_frame("market")))

    prices = random_prices()
    factor = prices.pct_change().mean(axis=1).dropna()
    into(tmp_path, prices[:100], with_factor(factor))
    factor["2020-03-02"] += 0.01
    with pytest.raises(BacktestError, match="factor_returns changed for market"):
        into(tmp_path, prices, with_factor(factor), resume=True)


def test_ctrl_c_leaves_earlier_results_and_can_be_resumed(tmp_path, small_batches):
    prices = random_prices(bars=260)
    first = into(tmp_path, prices[:100])
    with pytest.raises(KeyboardInterrupt):
        into(tmp_path, prices, resume=True, progress=interrupt_after(90))
    assert_same_results(load(tmp_path), first, tolerance=0)
    totals = []
    into(tmp_path, prices, resume=True, progress=lambda _, total: totals.append(total))
    assert totals[0] < 100
    assert_same_results(load(tmp_path), run(STRATEGY, prices))


def test_an_unfinished_run_is_neither_loaded_nor_replaced_unasked(tmp_path, small_batches):
    with pytest.raises(KeyboardInterrupt):
        into(tmp_path, random_prices(), progress=interrupt_after(90))
    assert not list(tmp_path.glob("*.parquet"))
    for action in (lambda: load(tmp_path), lambda: into(tmp_path, random_prices())):
        with pytest.raises(BacktestError, match=r"unfinished.*--resume"):
            action()


@pytest.mark.parametrize("failing", [(os, "fsync"), (Path, "replace")], ids=["write", "move"])
def test_a_disk_that_fails_at_any_step_leaves_one_whole_result(tmp_path, monkeypatch, failing):
    prices, real = random_prices(bars=60), getattr(*failing)
    results = {len(r.nav): r for r in (run(STRATEGY, prices[:50]), run(STRATEGY, prices))}
    for allowed in range(100):
        folder, calls = tmp_path / str(allowed), iter(range(allowed, -1000, -1))
        into(folder, prices[:50])

        def full(*arguments, calls=calls):
            if next(calls) <= 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(*failing, full)
            try:
                into(folder, prices, overwrite=True)
                break
            except OSError:
                pass
        found = load(folder)
        assert_same_results(found, results[len(found.nav)])
        assert found.metrics == results[len(found.nav)].metrics
    assert 5 < allowed < 99


def test_two_runs_cannot_write_one_folder(tmp_path):
    prices = random_prices(bars=60)

    def rival(done, total):
        with pytest.raises(BacktestError, match="another run is writing"):
            into(tmp_path, prices, overwrite=True)

    assert_same_results(into(tmp_path, prices, progress=rival), load(tmp_path))


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("run.json", '{"format_version": 2}', "format_version 2.*upgrade"),
        ("run.json", "{", "run.json is damaged"),
        ("weights.parquet", "PAR1", "weights.parquet is damaged"),
    ],
)
def test_load_refuses_what_it_cannot_read(tmp_path, file, content, words):
    into(tmp_path, random_prices(bars=60))
    (tmp_path / file).write_text(content)
    with pytest.raises(BacktestError, match=words):
        load(tmp_path)


def test_a_key_that_the_checkpoint_lacks_counts_as_its_default(tmp_path):
    prices, file = random_prices(5, 90), tmp_path / "checkpoint.json"
    into(tmp_path, prices[:70])
    state = json.loads(file.read_text())
    for key in ("rebalance.band", "optimizer.cost_weight", "estimator.james_stein", "data.kind"):
        del state["config"][key]
    file.write_text(json.dumps(state))
    with pytest.raises(BacktestError, match=r"rebalance\.band was not set and is now 0\.01"):
        into(tmp_path, prices, STRATEGY.with_changes({"rebalance.band": 0.01}), resume=True)
    assert_same_results(into(tmp_path, prices, resume=True), run(STRATEGY, prices))
