"""What a user waits for on the command line."""

import functools
import itertools
import json
import sys
import tempfile
from pathlib import Path

from thetafolio.backtest import run

from ._harness import (
    best_time,
    duration,
    on_two_cores,
    print_table,
    ratio,
    require_within,
    run_process,
)
from ._panels import PCA, stock_panel, write_strategy

YARDSTICK = "import pandas, sklearn.decomposition"
BARS = 12 * 252  # a year for the window, and eleven to earn


def command(*words, **environment):
    return run_process(sys.executable, "-m", "thetafolio", *words, **environment)


def checked_run(folder, prices, estimator):
    """A whole command, whose answer must be that of this process."""
    strategy = write_strategy(
        folder / f"{estimator['kind']}.toml",
        prices[-BARS:],
        estimator=estimator,
        rebalance={"every": "month"},
    )
    return checked(run(strategy).metrics["sharpe"], folder / "out", "run", strategy)


def checked_demo(folder):
    command("demo", "--out", out := folder / "demo")
    return checked(run(out / "strategy.toml").metrics["sharpe"], out, "demo")


def checked(expected, out, *words):
    def work(**environment):
        command(*words, "--out", out, "--overwrite", **environment)
        sharpe = json.loads((out / "metrics.json").read_bytes())["sharpe"]
        require_within(sharpe - expected, 1e-9, "The gap in Sharpe")

    return work


def seconds(work, **environment):
    return best_time(functools.partial(work, **environment), repeats=1)[0]


def measure(folder, prices, quick):
    caches = (str(folder / f"cache_{number}") for number in itertools.count())
    runs = {"`thetafolio run`, `pca`": checked_run(folder, prices, PCA)}
    if not quick:
        runs["`thetafolio run`, `adaptive`"] = checked_run(folder, prices, {"kind": "adaptive"})
        runs["`thetafolio demo`"] = checked_demo(folder)
    works = {
        f'`python -c "{YARDSTICK}"`': lambda: run_process(sys.executable, "-c", YARDSTICK),
        "`thetafolio --help`": lambda: command("--help"),
        "`thetafolio --version`": lambda: command("--version"),
    } | runs
    # In turns, so that a busy spell of the machine falls on all alike.
    rounds = [list(map(seconds, works.values())) for _ in range(2 if quick else 5)]
    times = dict(zip(works, map(min, *rounds), strict=True))
    for label, work in runs.items():
        tries = (seconds(work, NUMBA_CACHE_DIR=next(caches)) for _ in range(1 if quick else 3))
        times[f"{label}, with an empty kernel cache"] = min(tries)
    if not quick:
        label, work = next(iter(runs.items()))
        times[f"{label}, with an empty kernel cache and one core"] = seconds(
            work, NUMBA_CACHE_DIR=next(caches), LOKY_MAX_CPU_COUNT="1"
        )
    return times


def main(quick):
    name, prices, _ = stock_panel()
    print(f"On two cores. A run is monthly over 11 years of {name}, with its report:\n")
    with tempfile.TemporaryDirectory() as folder:
        times = on_two_cores(lambda: measure(Path(folder), prices, quick))
    imports = next(iter(times.values()))
    print_table(
        [
            {"Command": label, "Time": duration(time), "Over the imports": ratio(time, imports)}
            for label, time in times.items()
        ]
    )
