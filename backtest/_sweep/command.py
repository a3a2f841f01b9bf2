"""The closing summary of `thetafolio sweep`."""

from .._console import print_table, say, warn
from .._wording import METRICS, counted, shown
from .assessment import verdict
from .grid import describe, label
from .runner import Sweep

_FIGURES = ("sharpe", "cagr", "volatility", "max_drawdown")
_MOST_ROWS = 10


def print_sweep(result: Sweep) -> int:
    """Gives the number of combinations that failed."""
    summary, keys = result.summary, result.keys
    finished, failed = (summary[summary["status"] == status] for status in ("ok", "failed"))
    say(f"{counted(len(summary), 'combination')}: {len(finished):,} ran, {len(failed):,} failed\n")
    if len(finished):
        best = finished.sort_values("sharpe", ascending=False)[:_MOST_ROWS].to_dict("records")
        print_table(
            [*keys, *(METRICS[name][0] for name in _FIGURES)],
            [
                [label(row[key]) for key in keys]
                + [shown(row[name], METRICS[name][1]) for name in _FIGURES]
                for row in best
            ],
            left=len(keys),
        )
        say()
    if statistics := result.statistics:
        say(f"Over the common dates, {statistics['start']} to {statistics['end']}:")
        for sentence in verdict(statistics):
            say(f"  {sentence}")
    for row in failed[:_MOST_ROWS].to_dict("records"):
        warn(f"{describe({key: row[key] for key in keys})} failed: {row['error']}")
    say(f"Summary: {result.path / 'summary.parquet'}")
    if (result.path / "report.html").exists():
        say(f"Report:  {result.path / 'report.html'}")
    return len(failed)
