"""In words, why an account's book is not what was decided."""

from typing import Any

import numpy as np

from ...optimizers.internal import Positions, listed
from ...strategies.internal import Market, Status
from .ledger import Fills, Gap, Ledger


def with_shortfall(row: dict[str, Any], fills: Fills, market: Market) -> dict[str, Any]:
    """A rebalance's row, saying which of its trades were not made on its date."""
    shortfalls: list[tuple[Status, Positions, str]] = [
        (Status.DELAYED, fills.shut, "the trade waits for a price of"),
        (Status.BELOW_FEE, fills.small, "the trade would cost more than its value for"),
        (Status.BELOW_LOT, fills.unbought, "not one lot is held of"),
    ]
    for status, assets, words in shortfalls:
        if len(assets):
            detail = f"{words} {listed(market.panel.assets[assets])}"
            row = row | {
                "status": status if row["status"] == Status.OK else row["status"],
                "detail": "; ".join(filter(None, (row["detail"], detail))),
            }
    return row


def describe_gap(gap: Gap, bar: int, ledger: Ledger) -> str:
    terms = ledger.terms
    returns = terms.returns[: bar + 1, gap.asset]
    assumed = terms.assumed_return(gap.asset, bar)
    if gap.kind == "halt":
        return "held without a price; it keeps its last value"
    if gap.kind == "resumed":
        return f"priced again; the whole move of {returns[-1]:+.2%} is booked"
    if gap.kind == "delisting":
        return (
            f"no price for {terms.delist_after} bars; turned into cash at its last value, "
            f"with a return of {assumed:+.2%}"
        )
    missed = int(np.isnan(returns[-2::-1]).argmin())
    escaped = gap.value * (returns[-1] - assumed) / ledger.opening
    return (
        f"priced again after {missed} bars, with a move of {returns[-1]:+.1%}. It had been "
        f"turned into cash, so the portfolio escaped a return of {escaped:+.1%}; "
        f"data.delist_after = {missed + 1} books it"
    )
