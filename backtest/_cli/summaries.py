"""What each command prints when it has finished."""

from pathlib import Path

from ...data.internal import counted
from .._analysis.cautions import all_cautions, gravest_first
from .._analysis.frontier import Traced
from .._analysis.wording import benchmark_name, headline_rows, scope, shown
from .._orders.orders import Orders
from .._orders.tables import closing_lines, heading, trade_table, weight_table
from .._orders.targets import Targets
from .._report.layout.blocks import Table
from .._store.stored import StoredRun
from .._sweep.grid import describe
from .._sweep.result import Sweep
from .._sweep.verdict import MOST_ROWS, leaders, tally, verdict
from .console import print_table, say, warn


def print_summary(result: StoredRun) -> None:
    say(f"{result.info['name']}: {scope(result)}\n")
    print_table(("Figure", "Strategy", benchmark_name(result)), headline_rows(result.metrics))
    say()
    for caution in gravest_first(all_cautions(result, result.metrics, of_data=False)):
        say(caution)
    for warning in result.info["data"]["warnings"]:
        warn(warning)
    say(f"Results: {result.path}")
    if result.path and "report.html" in result.files:
        say(f"Report:  {result.path / 'report.html'}")


def print_targets(targets: Targets) -> None:
    say(f"{heading(targets.date)}\n")
    print_table(("Asset", "Weight"), [(a, f"{w:.2%}") for a, w in targets.weights.items()])
    say(f"\nCash: {1 - targets.weights.sum():z.2%}")
    for warning in targets.warnings:
        warn(warning)


def print_orders(plan: Orders) -> None:
    say(f"{heading(plan.date)}\n")
    _print(weight_table(plan.weights))
    if not plan.trades.empty:
        say()
        _print(trade_table(plan.trades))
    for line in closing_lines(plan.reason, plan.cash):
        say(f"\n{line}")
    for warning in plan.warnings:
        warn(warning)


def _print(table: Table) -> None:
    print_table(table.header, ([*map(str, row)] for row in table.rows), left=table.left)


def print_sweep(result: Sweep) -> int:
    """Gives the number of combinations that failed."""
    summary, keys, statistics = result.summary, result.keys, result.statistics
    finished, failed = (summary[summary["status"] == status] for status in ("ok", "failed"))
    say(f"{tally(summary)}\n")
    if len(finished):
        table = leaders(summary, keys, statistics)
        say(f"{table.title}:\n")
        _print(table)
        say()
    for caution in result.cautions:
        say(caution)
    if statistics:
        say("\n".join(verdict(statistics)))
        say(f"Best:    {result.path / statistics['best']}")
    if statistics.get("walk_forward"):
        say(f"Chosen each year: {result.path / statistics['walk_forward']}")
    for row in failed[:MOST_ROWS].to_dict("records"):
        warn(f"{describe({key: row[key] for key in keys})} failed: {row['error']}")
    say(f"Summary: {result.path / 'summary.parquet'}")
    if (result.path / "report.html").exists():
        say(f"Report:  {result.path / 'report.html'}")
    return len(failed)


def print_frontier(traced: Traced, out: Path) -> None:
    corners = counted(len(traced.frontier.corners), "corner")
    say(f"The frontier of {counted(len(traced.assets), 'asset')} on {traced.day}: {corners}\n")
    figures = traced.figures(traced.marked.values()).itertuples(index=False)
    print_table(
        ("Portfolio", "Expected return", "Volatility", "Sharpe ratio", "Holdings"),
        [
            (name, *map(shown, row, (".2%", ".2%", ".2f", ",.0f")))
            for name, row in zip(traced.marked, figures, strict=True)
        ],
    )
    for caution in traced.cautions:
        warn(caution)
    say(f"\nCorners: {out / 'corners.parquet'}\nPlot:    {out / 'frontier.html'}")
