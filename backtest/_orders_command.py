"""`thetafolio orders`: print the orders, and save them as CSV."""

from collections.abc import Sequence
from pathlib import Path

from ..data._writing import csv_text
from ._console import print_table, say, warn
from ._durable import replace_file
from ._errors import BacktestError
from ._orders import Orders


def save_orders(plan: Orders, path: Path, inputs: Sequence[Path | None]) -> None:
    """An earlier order list is replaced, since a stale one is a danger. Any other file is kept."""
    text = csv_text(plan.trades.round({"value": 8, "cost": 8}).set_index("asset")).encode()
    if path.exists() and path.read_bytes().splitlines()[:1] not in ([], text.splitlines()[:1]):
        raise BacktestError(f"{path} exists and is not a list of orders; choose another name")
    if path.exists() and any(file and path.samefile(file) for file in inputs):
        raise BacktestError(f"{path} is one of the inputs; choose another name")
    path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, text)


def print_orders(plan: Orders) -> None:
    say(f"Targets from the close of {plan.date:%Y-%m-%d}\n")
    print_table(
        ("Asset", "Current", "Target", "Achieved"),
        [(asset, *(f"{w:.2%}" for w in row)) for asset, *row in plan.weights.itertuples()],
    )
    say()
    if plan.trades.empty:
        within_band = plan.status == "within_band"
        say("No orders" + (": every weight is within rebalance.band." if within_band else "."))
    else:
        print_table(
            ("Order", "Asset", "Shares", "Price", "Value", "Cost"),
            [
                (
                    "buy" if shares > 0 else "sell",
                    asset,
                    f"{shares:+,}",
                    f"{price:,.{2 if price >= 1 else 6}f}",
                    f"{value:+,.2f}",
                    f"{cost:,.2f}",
                )
                for asset, shares, price, value, cost in plan.trades.itertuples(index=False)
            ],
            left=2,
        )
    say(f"\nCash left: {plan.cash:,.2f}. No trade has been placed.")
    for warning in plan.warnings:
        warn(warning)
