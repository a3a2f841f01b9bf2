import os
import signal

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import LedoitWolf

from support.markets import assert_same_figures, assert_same_results, cli, random_prices
from thetafolio.backtest import BacktestError, load, run, sweep
from thetafolio.backtest._sweep.grid import flatten
from thetafolio.strategies import ConfigError, Strategy

PRICES = random_prices(2, bars=420, untidy=True)
STRATEGY = Strategy(window={"length": 40})
GRID = {"estimator.factors": [1, 2, 3], "rebalance.every": ["month", 10], "costs.bps": [0, 7.5]}


def swept(folder, grid=GRID, strategy=STRATEGY, prices=PRICES, **options):
    return sweep(strategy, prices, out=folder, grid=grid, **{"report": False} | options)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return swept(tmp_path_factory.mktemp("serial"))


def assert_same_sweeps(one, other):
    pd.testing.assert_frame_equal(one.summary, other.summary, rtol=1e-9)
    assert_same_figures(one.statistics, other.statistics)
    for name in one.summary["run"]:
        assert_same_results(load(one.path / name), load(other.path / name))


def test_each_combination_is_a_normal_run(serial):
    summary = pd.read_parquet(serial.path / "summary.parquet")
    assert (list(summary)[:3], len(summary)) == (list(GRID), 12)
    for row in summary.to_dict("records"):
        changes = {key: row[key] for key in GRID}
        changes["rebalance.every"] = {"10": 10}.get(row["rebalance.every"], "month")
        alone = run(STRATEGY, PRICES, overrides=changes)
        assert_same_results(load(serial.path / row["run"]), alone)
        assert row["sharpe"] == pytest.approx(alone.metrics["sharpe"], rel=1e-9)
        assert not (serial.path / row["run"] / "report.html").exists()


def test_joblib_gives_the_same_results(serial, tmp_path):
    assert_same_sweeps(swept(tmp_path, jobs=2), serial)


def test_dask_gives_the_same_results_when_a_worker_is_killed(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        processes = client.run(os.getpid)

        def kill_a_worker(done, total):
            if done == 1:
                busy = max(client.processing().items(), key=lambda item: len(item[1]))[0]
                os.kill(processes[busy], getattr(signal, "SIGKILL", signal.SIGTERM))

        result = swept(tmp_path, scheduler=cluster.scheduler_address, progress=kill_a_worker)
        client.wait_for_workers(1)
        assert set(client.run(os.getpid, on_error="ignore").values()) != set(processes.values())
    assert_same_sweeps(result, serial)


def test_estimates_are_shared(tmp_path):
    fits = []

    class Counted(LedoitWolf):
        def fit(self, X):
            fits.append(X.index[-1])
            self.covariance_ = LedoitWolf().fit(X).covariance_

    strategy = Strategy(window={"length": 40}, estimator=Counted(), optimizer="equal_weight")
    grid = {"costs.bps": [0, 5, 10], "rebalance.every": ["month", "quarter"]}
    result = swept(tmp_path, grid, strategy, random_prices(bars=200))
    assert fits == load(tmp_path / result.summary["run"][0]).rebalances["decision_date"].tolist()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"optimizer.cost_weight": 12},
        {"constraints.max_turnover": 0.1},
        {"risk.target_volatility": 0.1, "rebalance.band": 0.02},
        {"constraints.max_weight": 0.13, "rebalance.on_failure": "equal_weight"},
    ],
    ids=str,
)
def test_cost_levels_share_only_what_costs_cannot_change(changes, tmp_path):
    strategy = STRATEGY.with_changes(changes)
    result = swept(tmp_path, {"costs.bps": [0, 5, 50], "estimator.factors": [1, 2]}, strategy)
    for row in result.summary.to_dict("records"):
        alone = run(strategy, PRICES, overrides={key: row[key] for key in result.keys})
        assert_same_results(load(tmp_path / row["run"]), alone)


def test_every_combination_is_checked_before_any_runs(tmp_path):
    with pytest.raises(ConfigError, match=r"costs\.bps = -1"):
        swept(tmp_path / "out", {"window.length": [30, 40], "costs.bps": [0, -1]})
    with pytest.raises(ConfigError, match="did you mean 'length'"):
        swept(tmp_path / "out", {"window.lenght": [30]})
    assert not (tmp_path / "out").exists()


def test_a_failure_is_recorded_and_the_others_go_on(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    (tmp_path / "s.toml").write_text(
        '[data]\npath = "prices.csv"\n'
        '[sweep]\nwindow.length = [40, 999]\n"estimator.factors" = [2, 50]\nname = ["../<b>"]\n'
    )
    done = cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "out")
    summary = pd.read_parquet(tmp_path / "out/summary.parquet")
    assert (done.status, summary["status"].tolist()) == (1, ["ok", "failed", "failed", "failed"])
    assert "50 factors" in summary["error"][1]
    assert "longer than the data" in done.err
    assert [path.name for path in (tmp_path / "out").glob("*/")] == [summary["run"][0]]
    assert "../&lt;b&gt;" in (tmp_path / "out/report.html").read_text("utf-8")


def test_resume_skips_finished_runs_and_refuses_changes(serial, tmp_path):
    def interrupt(done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        swept(tmp_path, progress=interrupt)
    with pytest.raises(BacktestError, match="--resume"):
        swept(tmp_path)
    with pytest.raises(BacktestError, match=r"window\.length was 40 and is now 50"):
        swept(tmp_path, overrides={"window.length": 50}, resume=True)
    totals = []
    assert_same_sweeps(swept(tmp_path, resume=True, progress=lambda _, n: totals.append(n)), serial)
    assert totals == [7] * 7


def test_overwriting_removes_only_our_own_files(tmp_path):
    first = swept(tmp_path, {"costs.bps": [1, 2]})
    notes = tmp_path / first.summary["run"][0] / "notes.txt"
    notes.write_text("mine")
    second = swept(tmp_path, {"costs.bps": [3]}, overwrite=True)
    assert [path.parent.name for path in tmp_path.glob("*/run.json")] == [*second.summary["run"]]
    assert notes.read_text() == "mine"


def test_a_mistake_does_not_cost_the_earlier_sweep(tmp_path):
    first = swept(tmp_path, {"costs.bps": [1, 2]})
    for mistake in ({"data.groups": "typo.csv"}, {"estimator.factors": 99}):
        with pytest.raises(BacktestError, match="no combination ran"):
            swept(tmp_path, {"costs.bps": [1, 2]}, overrides=mistake, overwrite=True)
    assert_same_sweeps(swept(tmp_path, {"costs.bps": [1, 2]}, resume=True), first)


def test_one_key_cannot_silently_undo_another(tmp_path):
    result = swept(tmp_path, {"estimator.factors": [1, 3], "estimator": [{"correlation": True}]})
    configs = [load(tmp_path / name).info["config"] for name in result.summary["run"]]
    assert [config["estimator"]["factors"] for config in configs] == [1, 3]
    with pytest.raises(ConfigError, match="is swept"):
        swept(tmp_path, {"costs.bps": [1, 2]}, overrides={"costs.bps": 50})


def test_numpys_values_in_a_grid_become_pythons():
    grid = flatten({"estimator.kind": np.array(["pca"]), "estimator.factors": np.arange(1, 2)})
    assert [type(values[0]) for values in grid.values()] == [str, int]
