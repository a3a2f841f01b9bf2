"""What each command prints when it has finished."""

from collections.abc import Sequence
from pathlib import Path

from ...data.internal import csv_text
from .._analysis.cautions import run_cautions
from .._analysis.frontier import Traced
from .._analysis.wording import HEADLINE, METRICS, benchmark_name, counted, money_rows, scope, shown
from .._errors import BacktestError
from .._orders.orders import Orders
from .._orders.targets import Targets
from .._store.folder import replace_file
from .._store.stored import StoredRun
from .._sweep.grid import describe, label
from .._sweep.money import money_cautions, money_columns
from .._sweep.runner import Sweep
from .._sweep.store import RANKED_BY
from .._sweep.verdict import verdict
from .console import print_table, say, warn


def print_summary(result: StoredRun) -> None:
    metrics = result.metrics
    say(f"{result.info['name']}: {scope(result)}\n")
    rows = []
    for name in HEADLINE:
        if name == "volatility_ratio" and metrics["predicted_volatility"] is None:
            continue  # there was no risk model
        title, spec = METRICS[name]
        theirs = f"benchmark_{name}"
        beside = shown(metrics[theirs], spec) if theirs in metrics else ""
        rows.append((title, shown(metrics[name], spec), beside))
    print_table(("Figure", "Strategy", benchmark_name(result)), rows + money_rows(metrics))
    say()
    for caution in run_cautions(result):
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
    print_table(
        ("Asset", "Current", "Target", "Achieved"),
        [(asset, *(f"{w:.2%}" for w in row)) for asset, *row in plan.weights.itertuples()],
    )
    say()
    if plan.trades.empty:
        say(f"No orders: {plan.reason}.")
    else:
        local = ("Local price",) if "currency" in plan.trades else ()
        print_table(
            ("Order", "Asset", "Shares", *local, "Price", "Value", "Cost"),
            [
                (
                    "buy" if order["shares"] > 0 else "sell",
                    order["asset"],
                    f"{order['shares']:+,.10f}".rstrip("0").rstrip("."),
                    *(f"{_price(order['local_price'])} {order['currency']}" for _ in local),
                    _price(order["price"]),
                    f"{order['value']:+,.2f}",
                    f"{order['cost']:,.2f}",
                )
                for order in plan.trades.to_dict("records")
            ],
            left=2,
        )
    say(f"\nCash left: {plan.cash:,.2f}. No trade has been placed.")
    for warning in plan.warnings:
        warn(warning)


def _price(price: float) -> str:
    return f"{price:,.{2 if price >= 1 else 6}f}"


_MOST_ROWS = 10


def print_sweep(result: Sweep) -> int:
    """Gives the number of combinations that failed."""
    summary, keys = result.summary, result.keys
    finished, failed = (summary[summary["status"] == status] for status in ("ok", "failed"))
    say(f"{counted(len(summary), 'combination')}: {len(finished):,} ran, {len(failed):,} failed\n")
    if statistics := result.statistics:
        say(f"Over the common dates, {statistics['start']} to {statistics['end']}:\n")
        finished = finished.sort_values("rank")
    elif len(finished):
        say("The runs have too few dates in common to be ranked. Over their own dates:\n")
    if len(finished):
        prefix, money = "common_" if statistics else "", money_columns(finished[:_MOST_ROWS])
        print_table(
            [*keys, *(METRICS[name][0] for name in RANKED_BY), *money],
            [
                [label(row[key]) for key in keys]
                + [shown(row[prefix + name], METRICS[name][1]) for name in RANKED_BY]
                + [cells[position].text.replace("−", "-") for cells in money.values()]
                for position, row in enumerate(finished[:_MOST_ROWS].to_dict("records"))
            ],
            left=len(keys),
        )
        say()
    for caution in money_cautions(finished):
        say(caution)
    if statistics:
        say("\n".join(verdict(statistics)))
        say(f"Best:    {result.path / statistics['best']}")
    if statistics.get("walk_forward"):
        say(f"Chosen each year: {result.path / statistics['walk_forward']}")
    for row in failed[:_MOST_ROWS].to_dict("records"):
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
