"""What a user waits for on the command line."""

import json
import sys
import tempfile
from pathlib import Path

from thetafolio.backtest import run

from ._harness import best_time, duration, print_table, ratio, require_within, run_process
from ._panels import stock_panel, write_strategy

YARDSTICK = "import pandas, sklearn.decomposition"
BARS = 12 * 252  # a year for the window, and eleven to earn


def main(quick):
    name, prices, _ = stock_panel()
    print(f"Whole commands. The run is monthly over 11 years of {name}, with its report:\n")
    with tempfile.TemporaryDirectory() as folder:
        strategy = write_strategy(
            Path(folder, "s.toml"), prices[-BARS:], rebalance={"every": "month"}
        )
        expected, out = run(strategy).metrics["sharpe"], Path(folder, "out")

        def command(*words, **environment):
            return run_process(sys.executable, "-m", "thetafolio", *words, **environment)

        def whole_run(**environment):
            command("run", strategy, "--out", out, "--overwrite", **environment)
            sharpe = json.loads((out / "metrics.json").read_bytes())["sharpe"]
            require_within(sharpe - expected, 1e-9, "The gap in Sharpe")

        works = {
            f'`python -c "{YARDSTICK}"`': lambda: run_process(sys.executable, "-c", YARDSTICK),
            "`thetafolio --help`": lambda: command("--help"),
            "`thetafolio --version`": lambda: command("--version"),
            "`thetafolio run`": whole_run,
        }
        # In turns, so that a busy spell of the machine falls on all alike.
        rounds = [
            [best_time(work, repeats=1)[0] for work in works.values()]
            for _ in range(2 if quick else 5)
        ]
        times = dict(zip(works, map(min, *rounds), strict=True))
        times["`thetafolio run`, with an empty kernel cache"] = best_time(
            lambda: whole_run(NUMBA_CACHE_DIR=str(Path(folder, "cache"))), repeats=1
        )[0]
    imports = next(iter(times.values()))
    print_table(
        [
            {
                "Command": label,
                "Time": duration(seconds),
                "Over the imports": ratio(seconds, imports),
            }
            for label, seconds in times.items()
        ]
    )
