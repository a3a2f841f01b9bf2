"""What each command prints when it has finished."""

from collections.abc import Sequence
from pathlib import Path

from ...data.internal import csv_text
from .._analysis.cautions import all_cautions, gravest_first
from .._analysis.frontier import Traced
from .._analysis.wording import benchmark_name, counted, headline_rows, scope, shown
from .._errors import BacktestError
from .._orders.orders import Orders
from .._orders.tables import trade_table, weight_table
from .._orders.targets import Targets
from .._report.layout.blocks import Table
from .._store.folder import replace_file
from .._store.stored import StoredRun
from .._sweep.grid import describe
from .._sweep.money import money_cautions
from .._sweep.runner import Sweep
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


def save_orders(plan: Orders, path: Path, inputs: Sequence[Path | None]) -> None:
    table = plan.trades.round({"value": 8, "cost": 8}).set_index("asset")
    _save_list(csv_text(table), "orders", path, inputs)


def save_targets(targets: Targets, path: Path) -> None:
    if path.suffix.lower() in (".parquet", ".xlsx", ".xls", ".json"):
        raise BacktestError(f"the weights are saved as CSV; give {path.name} the ending .csv")
    _save_list(csv_text(targets.weights.to_frame()), "weights", path, targets.inputs)


def _save_list(table: str, noun: str, path: Path, inputs: Sequence[Path | None]) -> None:
    """An earlier list is replaced, since a stale one is a danger. Any other file is kept."""
    text = table.encode()
    if path.exists() and path.read_bytes().splitlines()[:1] not in ([], text.splitlines()[:1]):
        raise BacktestError(f"{path} exists and is not a list of {noun}; choose another name")
    if path.exists() and any(file and file.exists() and path.samefile(file) for file in inputs):
        raise BacktestError(f"{path} is one of the inputs; choose another name")
    path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, text)


def print_targets(targets: Targets) -> None:
    say(f"Targets from the close of {targets.date:%Y-%m-%d}\n")
    print_table(("Asset", "Weight"), [(a, f"{w:.2%}") for a, w in targets.weights.items()])
    say(f"\nCash: {1 - targets.weights.sum():z.2%}")
    for warning in targets.warnings:
        warn(warning)


def print_orders(plan: Orders) -> None:
    say(f"Targets from the close of {plan.date:%Y-%m-%d}\n")
    _print(weight_table(plan.weights))
    say()
    if plan.trades.empty:
        say(f"No orders: {plan.reason}.")
    else:
        _print(trade_table(plan.trades))
    say(f"\nCash left: {plan.cash:,.2f}. No trade has been placed.")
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
    for caution in money_cautions(finished):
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
