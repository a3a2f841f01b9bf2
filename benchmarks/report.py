"""The HTML report of a daily backtest, beside QuantStats' tear sheet."""

import logging
import tempfile
import warnings
from pathlib import Path

from thetafolio.backtest import load, report, run
from thetafolio.backtest._analysis.metrics import measure
from thetafolio.backtest._analysis.track import Track

from ._harness import BenchmarkError, best_time, duration, print_table, ratio, require_within
from ._panels import stock_panel, write_groups, write_strategy

MAX_MEGABYTES = 8


def backtest(folder, prices, sectors):
    write_groups(folder / "sectors.csv", sectors)
    data = {"path": "strategy.parquet", "groups": "sectors.csv"}
    strategy = write_strategy(folder / "strategy.toml", prices, data=data, costs={"bps": 5})
    return run(strategy, out=folder / "run", report=False)


def time_quantstats(result, path):
    """Its best time, after a check that it finds our Sharpe ratio, volatility and drawdown."""
    import matplotlib
    import pandas as pd
    import quantstats

    matplotlib.use("Agg")
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    track = Track.of(result)
    returns = pd.Series(track.returns, track.dates[1:], name="Strategy")
    benchmark = pd.Series(track.benchmark, track.dates[1:], name="Equal weight")
    for name in ("sharpe", "volatility", "max_drawdown"):
        gap = getattr(quantstats.stats, name)(returns) - result.metrics[name]
        require_within(gap, 1e-10, f"The gap between our {name} and QuantStats'")
    with warnings.catch_warnings(action="ignore"):
        seconds, _ = best_time(
            lambda: quantstats.reports.html(returns, benchmark, output=str(path)), budget=30
        )
    return seconds


def main(quick):
    name, prices, sectors = stock_panel()
    prices = prices.iloc[-3 * 252 :] if quick else prices
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        result = backtest(folder, prices, sectors)
        our_seconds, ours = best_time(lambda: report(result.path))
        their_seconds = time_quantstats(result, folder / "quantstats.html")
        metric_seconds, _ = best_time(lambda: measure(load(result.path)))
        sizes = [path.stat().st_size / 1e6 for path in (ours, folder / "quantstats.html")]
    if sizes[0] >= MAX_MEGABYTES:
        raise BenchmarkError(
            f"The report has {sizes[0]:.1f} MB, beyond the {MAX_MEGABYTES} allowed."
        )
    print(
        f"{name}: {prices.shape[1]} stocks and {len(result.rebalances):,} daily rebalances. "
        "We start from the run's folder, and QuantStats from its returns and the benchmark's; "
        "libraries are loaded. The browser draws our charts, with a script in the file.\n"
    )
    print_table(
        [
            {"Report": "thetafolio", "Time": duration(our_seconds), "Size": f"{sizes[0]:.1f} MB"},
            {
                "Report": "QuantStats",
                "Time": f"{duration(their_seconds)} ({ratio(their_seconds, our_seconds)})",
                "Size": f"{sizes[1]:.1f} MB",
            },
        ]
    )
    print(f"Opening the folder and computing every metric takes {duration(metric_seconds)}.\n")
