"""Workers that die, vanish or have the wrong software. Every cluster here is on loopback."""

import contextlib
import functools
import os
import subprocess
import sys

import pytest

from support.markets import assert_same_results, random_prices
from thetafolio.backtest import BacktestError, load, run, sweep
from thetafolio.backtest._sweep.workers import cluster as _cluster
from thetafolio.strategies import Strategy

distributed = pytest.importorskip("distributed")

PRICES = random_prices(bars=100)
STRATEGY = Strategy(window={"length": 30})
GRID = {"estimator.factors": [1, 2, 3, 4, 5, 6]}

WORKER = """
import asyncio
from distributed import Worker
async def main():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    async with Worker(sys.argv[1], nthreads=1, **loopback) as worker:
        await worker.finished()
asyncio.run(main())
"""
FAULTS = {
    "cannot load thetafolio": "sys.modules['thetafolio'] = None",
    "cannot load thetafolio.*numba": "sys.modules['numba'] = None",
    r"has thetafolio 0\.0\.1 .*this machine has": (
        "from importlib import metadata; real = metadata.version\n"
        "metadata.version = lambda name: '0.0.1' if name == 'thetafolio' else real(name)"
    ),
}


def swept(folder, grid=GRID, **options):
    return sweep(STRATEGY, PRICES, out=folder, grid=grid, report=False, **options)


def assert_complete(result):
    assert list(result.summary["status"]) == ["ok"] * 6
    for factors, name in enumerate(result.summary["run"], 1):
        alone = run(STRATEGY, PRICES, overrides={"estimator.factors": factors})
        assert_same_results(load(result.path / name), alone)


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **options
    ) as cluster:
        yield cluster


@contextlib.contextmanager
def worker(cluster, fault=""):
    command = [sys.executable, "-c", f"import sys\n{fault}{WORKER}", cluster.scheduler_address]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            cluster.wait_for_workers(1, timeout=60)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("words", FAULTS)
def test_an_unfit_worker_is_named_and_the_sweep_can_be_resumed(cluster, tmp_path, words):
    with (
        worker(cluster, FAULTS[words]),
        pytest.raises(BacktestError, match=rf"worker tcp://127\.0\.0\.1:\d+ {words}.*--resume"),
    ):
        swept(tmp_path, scheduler=cluster.scheduler_address)
    assert_complete(swept(tmp_path, resume=True))


def test_losing_every_worker_ends_the_sweep_and_resume_completes_it(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "_WORKER_WAIT_SECONDS", 1)
    address = cluster.scheduler_address
    with worker(cluster) as process, pytest.raises(BacktestError, match=r"no worker.*--resume"):
        swept(tmp_path, scheduler=address, progress=lambda *_: process.kill())
    finished, totals = len(list(tmp_path.glob("*/run.json"))), set()
    assert 0 < finished < 6
    with worker(cluster):
        options = {"resume": True, "progress": lambda _, total: totals.add(total)}
        assert_complete(swept(tmp_path, scheduler=address, **options))
    assert totals == {6 - finished}


def test_a_worker_that_dies_with_its_answer_ends_the_sweep(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "_WORKER_WAIT_SECONDS", 0)
    outcomes = _cluster.Cluster._outcomes

    def too_late(*arguments):
        process.kill()
        process.wait()
        return outcomes(*arguments)

    monkeypatch.setattr(_cluster.Cluster, "_outcomes", too_late)
    with worker(cluster) as process, pytest.raises(BacktestError, match=r"no worker.*--resume"):
        swept(tmp_path, scheduler=cluster.scheduler_address)


def test_losing_the_scheduler_ends_the_sweep_and_resume_completes_it(cluster, tmp_path):
    with worker(cluster), pytest.raises(BacktestError, match=r"scheduler is gone.*--resume"):
        swept(tmp_path, scheduler=cluster.scheduler_address, progress=lambda *_: cluster.close())
    assert_complete(swept(tmp_path, resume=True))


def test_a_joblib_task_runs_again_and_one_that_always_dies_fails_alone(tmp_path):
    def dying(returns, marker=None):
        with contextlib.suppress(FileExistsError):
            if marker:
                marker.touch(exist_ok=False)
            os._exit(9)
        return {"A0": 1.0}

    rules = [functools.partial(dying, marker=tmp_path / "died"), "equal_weight", dying]
    summary = swept(tmp_path / "out", {"optimizer": rules}, jobs=2).summary
    assert list(summary["status"]) == ["ok", "ok", "failed"]
    assert "worker process died" in summary["error"][2]
