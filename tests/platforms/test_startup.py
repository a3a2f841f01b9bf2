"""What the command line leaves out to start quickly, and that it is all there when wanted."""

import io
import subprocess
import sys

import joblib
import numba
import pytest
from numba.core import event

from support.markets import assert_same_results, random_prices
from thetafolio.backtest import load, run
from thetafolio.backtest._cli import console, rehearsal, understudy
from thetafolio.optimizers._linalg.short_vectors import largest
from thetafolio.strategies import Strategy

LOADED = """
import atexit, sys
from thetafolio.backtest._cli import main
atexit.register(lambda: print("loaded:", *sorted(set(sys.modules) & set({}))))
main()
"""


def loaded(modules, *words):
    command = [sys.executable, "-c", LOADED.format(modules), *map(str, words)]
    return subprocess.check_output(command, text=True).splitlines()[-1].split()[1:]


@pytest.mark.parametrize("words", [["--help"], ["sweep", "--help"]])
def test_help_loads_no_numerical_library(words):
    assert loaded(["numpy", "pandas", "numba", "joblib"], *words) == []


@pytest.mark.parametrize(
    ("tables", "unused"),
    [("", ["scipy.stats", "scipy.special", "numba.np.polynomial"]), ('estimator = "sklearn"', [])],
)
def test_a_run_loads_only_what_it_uses_and_gives_the_same_result(tmp_path, tables, unused):
    random_prices().to_csv(tmp_path / "prices.csv")
    (file := tmp_path / "s.toml").write_text(
        f'data.path = "prices.csv"\nwindow.length = 40\n{tables}'
    )
    expected = run(file)  # this also fills the kernel cache
    assert loaded(unused, "run", file, "--out", tmp_path / "out", "--no-report") == []
    assert_same_results(load(tmp_path / "out"), expected)


def test_the_terminal_is_told_while_kernels_compile(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    for compiles in (False, True):
        monkeypatch.setattr(sys, "stderr", terminal := Terminal())
        with console.progress("Rebalancing"):
            if compiles:
                numba.njit(lambda: 1)()
        assert ("Compiling kernels" in terminal.getvalue()) == compiles


def test_a_rehearsal_uses_the_ledger_and_the_engine_that_the_run_will(monkeypatch):
    strategy = Strategy(constraints={"max_weight": 0.05, "assets": {"A0": {"max": 0.01}}})
    results = []
    monkeypatch.setattr(rehearsal, "run", lambda *given: results.append(run(*given)))
    rehearsal.rehearse(rehearsal.outline(strategy))
    assert results[-1].weights.max(axis=None) == pytest.approx(0.05)


def compile_a_kernel():
    with event.trigger_event("numba:compile", {"dispatcher": largest}):
        pass


@pytest.mark.parametrize(
    ("cores", "is_empty", "compiles", "early", "in_all"),
    [(2, True, 2, 1, 1), (2, False, 2, 0, 1), (2, False, 0, 0, 0), (1, True, 1, 0, 0)],
)
def test_one_understudy_runs_beside_the_compiler_and_no_longer(
    monkeypatch, tmp_path, cores, is_empty, compiles, early, in_all
):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(joblib, "cpu_count", lambda: cores)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "store").mkdir()
    (tmp_path / "store" / ("kernel.lock" if is_empty else "kernel.nbi")).touch()
    with understudy.Understudy() as second, second.rehearsing(Strategy()):
        assert len(started) == early
        for _ in range(compiles):
            compile_a_kernel()
    assert len(started) == in_all
    assert all(process.poll() is not None for process in started)


def test_the_understudy_reaches_the_end_of_its_rehearsal(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    with understudy.Understudy() as second, second.rehearsing(Strategy()):
        compile_a_kernel()
        assert second._process.wait() == 0
