"""A sweep of 48 monthly variants."""

import functools
import itertools
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from thetafolio.backtest import run, sweep

from ._harness import (
    best_time,
    duration,
    figure,
    on_two_cores,
    print_table,
    ratio,
    require_within,
    run_process,
)
from ._panels import PCA, stock_panel, write_strategy

GRID = {
    "estimator": [PCA, PCA | {"factors": 15}, {"kind": "shrinkage"}, {"kind": "adaptive"}],
    "constraints.max_weight": [0.02, 0.03, 0.05, 0.1],
    "costs.bps": [0, 5, 10],
}
MEMORY_PROBE = """
import sys
from benchmarks._process import peak_bytes
from thetafolio.backtest import sweep
sweep(sys.argv[1], out=sys.argv[2], grid={"costs.bps": list(range(int(sys.argv[3])))})
print(peak_bytes())
"""


def measure_time(strategy, folder):
    outs = (folder / f"out_{number}" for number in itertools.count())
    variants = [dict(zip(GRID, row, strict=True)) for row in itertools.product(*GRID.values())]

    def separately(variants):
        return [
            run(strategy, out=next(outs), overrides=changes, report=False).metrics["sharpe"]
            for changes in variants
        ]

    def together(jobs):
        return sweep(strategy, out=next(outs), grid=GRID, jobs=jobs, report=False).summary["sharpe"]

    separately(variants[::12])  # compiles the kernels
    alone, expected = best_time(lambda: separately(variants), repeats=1)
    rows = [{"Work": f"{len(variants)} separate runs in one process", "Time": duration(alone)}]
    one_job = None
    for label, work in {
        "One sweep": lambda: together(1),
        "`jobs=2` on two cores, starting its workers": lambda: on_two_cores(lambda: together(2)),
        "`jobs=2` on two cores, workers started": lambda: on_two_cores(lambda: together(2)),
    }.items():
        seconds, sharpes = best_time(work, repeats=1)
        require_within(np.abs(sharpes - expected).max(skipna=False), 1e-9, "The gap in Sharpe")
        one_job = one_job or seconds
        ratios = {"Faster by": ratio(alone, seconds), "Over one job": ratio(one_job, seconds)}
        rows.append({"Work": label, "Time": duration(seconds), **ratios})
    print_table(rows)
    measure_commands(strategy, folder, expected)


def measure_commands(strategy, folder, expected):
    """Whole commands, with their imports and reports."""
    # A list of tables in JSON is TOML too, once its colons are changed.
    sets = [
        f'--set=sweep."{key}"={json.dumps(x, separators=(",", "="))}' for key, x in GRID.items()
    ]
    command = [sys.executable, "-m", "thetafolio", "sweep", strategy, *sets, "--overwrite"]
    times = {}
    for jobs in (1, 2, 1, 2):
        out = folder / f"jobs_{jobs}"
        work = functools.partial(run_process, *command, "--out", out, "--jobs", jobs)
        seconds = best_time(functools.partial(on_two_cores, work), repeats=1)[0]
        times[jobs] = min(seconds, times.get(jobs, seconds))
        sharpes = pd.read_parquet(out / "summary.parquet")["sharpe"]
        require_within(np.abs(sharpes - expected).max(skipna=False), 1e-9, "The gap in Sharpe")
    print_table(
        [
            {
                "Command": f"`thetafolio sweep --jobs {jobs}`",
                "Time": duration(seconds),
                "Over one job": ratio(times[1], seconds),
            }
            for jobs, seconds in times.items()
        ]
    )


def measure_memory(strategy, folder, counts):
    rows = []
    for count in counts:
        out = folder / f"memory_{count}"
        peak = int(run_process(sys.executable, "-c", MEMORY_PROBE, strategy, out, count))
        stored = (
            sum(
                path.stat().st_size
                for path in out.glob("*/*")
                if path.parent.name != "walk_forward"
            )
            / count
        )
        rows.append(
            {
                "Combinations": count,
                "Peak memory of the process": f"{figure(peak / 1e6)} MB",
                "Stored for each": f"{figure(stored / 1e6)} MB",
            }
        )
    print_table(rows)


def main(quick):
    name, prices, _ = stock_panel()
    print(f"Four estimators by twelve caps and cost levels on {name}, from file to Parquet:\n")
    with tempfile.TemporaryDirectory() as folder:
        prices = prices[-1000:] if quick else prices
        strategy = write_strategy(Path(folder, "s.toml"), prices, rebalance={"every": "month"})
        measure_time(strategy, Path(folder))
        measure_memory(strategy, Path(folder), (48, 96) if quick else (48, 384))
