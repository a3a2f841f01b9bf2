"""Large universes, and the cost of a whole process."""

import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from thetafolio.data import simulate_market

from ._harness import best_time, duration, figure, print_table, ratio, require_within, run_process
from ._panels import FACTORS, WINDOW, stock_panel, write_strategy
from ._process import run_in_process

SIZES = (500, 5000)
BARS_PER_YEAR = 252
BASELINE = "import pandas, sklearn.decomposition"


def check_optimal(out):
    """No peer reaches these sizes, so the answers are held to their own optimality conditions."""
    residuals = pd.read_parquet(out / "rebalances.parquet")["kkt_residual"].to_numpy()
    return require_within(np.max(residuals), 1e-9, f"The largest KKT residual in {out.name}")


def measure_universes(years, folder):
    warm_up = write_strategy(folder / "warm_up.toml", simulate_market(SIZES[0], 2 * WINDOW).prices)
    # Compile in a process of its own, since the compiler's memory would count as the run's.
    run_in_process(warm_up)
    rows, times = [], []
    for n_assets in SIZES:
        prices = simulate_market(n_assets, years * BARS_PER_YEAR).prices
        strategy = write_strategy(folder / f"assets_{n_assets}.toml", prices)
        measured = run_in_process(warm_up, strategy)
        times.append(measured["seconds"])
        panel_bytes = prices.to_numpy().nbytes
        rows.append(
            {
                "Assets": f"{n_assets:,}",
                "Time": duration(times[-1]),
                f"Against {SIZES[0]}": ratio(times[-1], times[0]),
                "Panel": f"{figure(panel_bytes / 1e6)} MB",
                "Peak above imports": f"{figure(measured['peak_bytes'] / 1e6)} MB",
                "Against the panel": ratio(measured["peak_bytes"], panel_bytes),
                "KKT residual": f"{check_optimal(strategy.with_suffix('')):.0e}",
            }
        )
    print(
        f"The simulated market for {years} years, rebalanced daily on PCA with {FACTORS} factors, "
        "from file to Parquet, kernels cached:\n"
    )
    print_table(rows)


def measure_whole_process(repeats, folder):
    name, prices, _ = stock_panel()
    strategy = write_strategy(folder / "monthly.toml", prices, rebalance={"every": "month"})
    command = shutil.which("thetafolio", path=sysconfig.get_path("scripts"))
    outs = (folder / f"monthly_{repeat}" for repeat in range(repeats + 1))

    def backtest():
        out = next(outs)
        run_process(command, "run", strategy, "--out", out, "--no-report")
        return out

    check_optimal(backtest())
    ours, _ = best_time(backtest, repeats=repeats)
    imports, _ = best_time(lambda: run_process(sys.executable, "-c", BASELINE), repeats=repeats)
    print(f"A whole process, rebalancing monthly on {name}, kernels cached:\n")
    commands = {f'`python -c "{BASELINE}"`': imports, "`thetafolio run --no-report`": ours}
    print_table(
        [
            {"Command": label, "Time": duration(time), "Against the imports": ratio(time, imports)}
            for label, time in commands.items()
        ]
    )


def main(quick):
    with tempfile.TemporaryDirectory() as folder:
        measure_universes(2 if quick else 20, Path(folder))
        measure_whole_process(1 if quick else 5, Path(folder))
