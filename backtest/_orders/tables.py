"""Today's orders as text, for the terminal and for a notebook."""

import pandas as pd

from .._report.layout.blocks import Table


def heading(date: pd.Timestamp) -> str:
    return f"Targets from the close of {date:%Y-%m-%d}"


def closing_lines(reason: str, cash: float) -> list[str]:
    """`reason` says why there are no orders, if there are none."""
    none = [f"No orders: {reason}."] if reason else []
    return [*none, f"Cash left: {cash:,.2f}. No trade has been placed."]


def weight_table(weights: pd.DataFrame) -> Table:
    rows = [(asset, *(f"{w:.2%}" for w in row)) for asset, *row in weights.itertuples()]
    return Table("Weights", ("Asset", "Current", "Target", "Achieved"), rows, folded=True)


def trade_table(trades: pd.DataFrame) -> Table:
    local = ("Local price",) if "currency" in trades else ()
    rows = [
        (
            "buy" if order["shares"] > 0 else "sell",
            order["asset"],
            f"{order['shares']:+,.10f}".rstrip("0").rstrip("."),
            *(f"{_price(order['local_price'])} {order['currency']}" for _ in local),
            _price(order["price"]),
            f"{order['value']:+,.2f}",
            f"{order['cost']:,.2f}",
        )
        for order in trades.to_dict("records")
    ]
    header = ("Order", "Asset", "Shares", *local, "Price", "Value", "Cost")
    return Table("Orders", header, rows, left=2)


def _price(price: float) -> str:
    return f"{price:,.{2 if price >= 1 else 6}f}"
