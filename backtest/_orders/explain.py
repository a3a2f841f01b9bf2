"""What to tell the user beside the orders: what was not traded, and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data.internal import currency_warnings, with_amounts
from ...optimizers.internal import Array, listed
from ...strategies.internal import (
    SAME_WEIGHT,
    WHY_NOT_HELD,
    Decision,
    Market,
    Settings,
    Status,
)
from .account import LiveAccount

_STALE_DAYS = 4  # a weekend and a holiday
# A weight that is nearer to its target than this is printed as the target, at two decimals of 1%.
_ON_TARGET = 5e-5
_FAR_OFF = 0.01


def trade_warnings(
    decision: Decision, account: LiveAccount, orders: Array, worth: float, buy_only: bool
) -> Iterator[str]:
    assets, targets = account.panel.assets, decision.targets
    for verdict, reason in WHY_NOT_HELD.items():
        if (closed := (decision.estimate.verdicts == verdict) & (orders != 0)).any():
            yield f"{listed(assets[closed], 100)} may not be held, and is closed out: {reason}"
    if targets is not None:
        after = account.values(orders)
        gaps = targets * worth - after
        if (waiting := ~account.current & (np.abs(gaps) > _ON_TARGET * worth)).any():
            yield (
                f"the trade in {_in_money(assets, gaps, waiting)} waits for a current price, and "
                "the rest goes ahead as far as the cash allows; give a quote to trade it now"
            )
        if buy_only and (above := np.abs(after) > np.abs(targets * worth) + _FAR_OFF * worth).any():
            yield f"nothing is sold, so {_in_money(assets, -gaps, above)} stays beyond its target"
        if buy_only and (shorts := (targets < 0) & (gaps < -_ON_TARGET * worth)).any():
            yield f"nothing is sold, so {_in_money(assets, gaps, shorts)} is not sold short"
        if not buy_only and (kept := account.current & (targets == 0) & (after != 0)).any():
            yield (
                f"{_in_money(assets, after, kept)} has a target of 0 but stays: it is a fraction "
                "of a share, or worth less than the fee. Close it yourself if your broker allows"
            )


def unconverted(decision: Decision, account: LiveAccount) -> list[str]:
    is_used = (account.shares != 0) | (decision.targets is not None and decision.targets != 0)
    return currency_warnings(account.panel.assets[is_used])


def decision_warnings(
    decision: Decision, settings: Settings, market: Market, cash: float = 0.0
) -> list[str]:
    warnings, last = [], market.panel.dates[-1]
    age = (pd.Timestamp.today().normalize() - last).days
    if age > _STALE_DAYS:
        warnings.append(
            f"the data is stale: it ends on {last:%Y-%m-%d}, {age:,} days ago; "
            "bring it up to date before you trade"
        )
    if settings.data.simulated:
        warnings.append("the prices are simulated")
    if decision.detail:
        warnings.append(decision.detail)
    limit = settings.constraints.max_turnover
    if limit is not None and decision.status == Status.OK:
        # A change of scale stops at half of the limit.
        binding = limit / 2 if settings.risk.target_volatility else limit
        if binding - SAME_WEIGHT < decision.turnover < limit + SAME_WEIGHT:
            warnings.append("max_turnover holds these orders back; the next may trade further")
    if cash < -SAME_WEIGHT:
        warnings.append(f"the account borrows {-cash:.1%} of its value after these orders")
    return [*warnings, *market.warnings]


def why_no_orders(decision: Decision, account: LiveAccount, worth: float, buy_only: bool) -> str:
    if decision.status == Status.WITHIN_BAND:
        return "every weight is within rebalance.band"
    if decision.targets is None:
        return decision.detail or "the strategy keeps the holdings"
    if buy_only and account.cash <= 0:
        return "there is no cash to buy with"
    gaps = decision.targets * worth - account.values()
    gaps = np.maximum(gaps, 0.0) if buy_only else gaps
    if not (apart := np.abs(gaps) > _ON_TARGET * worth).any():
        return "the account is at its targets"
    if (waiting := apart & ~account.current).any():
        return f"there is no current price for {listed(account.panel.assets[waiting])}"
    return (
        "each trade would be less than a whole lot, orders.min_trade or its fee, or more than the "
        f"cash allows. The largest are {_in_money(account.panel.assets, gaps, apart, 3)}"
    )


def _in_money(assets: pd.Index, amounts: Array, chosen: NDArray[np.bool_], most: int = 100) -> str:
    return with_amounts(zip(assets[chosen], amounts[chosen], strict=True), "+,.2f", most)
