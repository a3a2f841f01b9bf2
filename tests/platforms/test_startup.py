"""What the command line leaves out to start quickly, and that it is all there when wanted."""

import io
import subprocess
import sys

import numba
import pytest

from support.markets import assert_same_results, random_prices
from thetafolio.backtest import load, run
from thetafolio.backtest._cli import console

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
