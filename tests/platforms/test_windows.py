"""What Windows does differently, simulated."""

import io
import itertools
import os
import pickle
from pathlib import Path, PurePath, PurePosixPath

import pytest

from support.markets import assert_same_results, random_prices
from thetafolio.backtest import load, run, sweep
from thetafolio.backtest._store import folder as _folder
from thetafolio.backtest._store.stored import StoredRun
from thetafolio.backtest._sweep.workers.tasks import Task, perform
from thetafolio.strategies import Strategy
from thetafolio.strategies.internal import load_market, settings_of

PRICES = random_prices(bars=80)


class FromWindows(pickle.Pickler):
    """Refuses the paths that only one system can make, and moves the others to drive C."""

    def reducer_override(self, value):
        assert not isinstance(value, Path)
        if isinstance(value, PurePath) and value.is_absolute():
            return PurePosixPath, (f"C:{value}",)
        return NotImplemented


@pytest.mark.skipif(os.name == "nt", reason="the worker is the one that is not Windows")
def test_a_task_from_windows_runs_here_and_keeps_its_paths(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    PRICES["A1"].to_csv(tmp_path / "index.csv")
    (tmp_path / "s.toml").write_text('[data]\npath = "prices.csv"\n[window]\nlength = 30\n')
    strategy = Strategy.from_file(tmp_path / "s.toml", {"data.benchmark": tmp_path / "index.csv"})
    task = Task({"one": strategy}, {"one": 0}, reports=False)
    FromWindows(sent := io.BytesIO()).dump((task, load_market(settings_of(strategy))))
    (outcome,) = perform(*pickle.loads(sent.getvalue()))
    result = StoredRun(outcome.files)
    assert_same_results(result, run(strategy))
    assert result.info["config"]["data"]["path"] == f"C:{tmp_path}/prices.csv"
    assert f"'C:{tmp_path}/index.csv'" in str(result.info["config"]["data"]["benchmark"])
    assert pickle.loads(pickle.dumps(strategy)).with_changes({}).config == strategy.config


def test_a_rename_that_is_refused_for_a_moment_is_tried_again(tmp_path, monkeypatch):
    def refusing_every_other(real):
        calls = itertools.count()

        def move(*arguments):
            if next(calls) % 2 == 0:
                raise PermissionError(13, "Access is denied")
            return real(*arguments)

        return move

    strategy = Strategy(window={"length": 30})
    expected = run(strategy, PRICES)
    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, refusing_every_other(getattr(os, name)))
    result = sweep(strategy, PRICES, out=tmp_path, grid={"costs.bps": [0]}, report=False)
    assert_same_results(load(tmp_path / result.summary["run"][0]), expected)


def test_a_lasting_refusal_names_the_file(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", refuse)
    monkeypatch.setattr(_folder, "_PAUSES", (0, 0))
    with pytest.raises(PermissionError, match=r"orders\.csv"):
        _folder.replace_file(tmp_path / "orders.csv", b"")
    assert not list(tmp_path.iterdir())
