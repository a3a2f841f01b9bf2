"""Today's orders for a live account, from the backtest's own decision code."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...optimizers.internal import Array, listed
from ...strategies import Strategy
from ...strategies.internal import (
    SAME_WEIGHT,
    Decision,
    Estimates,
    Market,
    Settings,
    as_strategy,
    load_market,
    load_panel,
    settings_of,
)
from .._engine.costs import Tariffs
from .._engine.simulation import policy_today
from .._errors import BacktestError
from . import explain
from .account import LiveAccount, read_account
from .rounding import CASH_ROUNDING, Book, whole_lots

_MOST_SHARES = 2.0**52  # beyond this, a float cannot count single shares
_MOST_ROUNDS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Orders:
    """Today's orders for a live account. `orders` makes it.

    Attributes
    ----------
    date : pandas.Timestamp
        The close from which the targets were decided.
    status : str
        How the decision went, as in the `status` column of a backtest's rebalances.
    trades : pandas.DataFrame
        A row for each order, with sales first: `asset`, `shares` (negative for a sale), and in
        money `price`, `value` (negative for a sale) and `cost`.
    weights : pandas.DataFrame
        Each asset's `current`, `target` and `achieved` weight, as decimals.
    cash : float
        The money that is left after the orders and their costs.
    warnings : tuple of str
        What to check before trading.
    reason : str
        Why there are no orders. It is empty if there are some.

    Examples
    --------
    >>> from thetafolio.backtest import orders
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Strategy
    >>> plan = orders(Strategy(), simulate_market(10, 300).prices, holdings={}, cash=10_000)
    >>> list(plan.weights.columns)
    ['current', 'target', 'achieved']
    """

    date: pd.Timestamp
    status: str
    trades: pd.DataFrame
    weights: pd.DataFrame
    cash: float
    warnings: tuple[str, ...]
    reason: str = ""


def orders(
    strategy: Strategy | str | PathLike[str],
    data: pd.DataFrame | str | PathLike[str] | None = None,
    *,
    holdings: Any,
    cash: float,
    quotes: Any = None,
    overrides: Mapping[str, Any] | None = None,
) -> Orders:
    """Work out the orders that take an account to the strategy's targets. No trade is placed.

    The targets are those of the last bar of the data, whatever the strategy's schedule says.

    Parameters
    ----------
    strategy : Strategy, str or path
        The strategy, or its file.
    data : DataFrame, str or path, optional
        Prices, in place of `data.path`.
    holdings : str, path, DataFrame, Series or mapping
        The number of shares held of each asset, or a broker's export of the positions.
    cash : float
        The money in the account. A negative amount is raised by selling.
    quotes : str, path, DataFrame, Series or mapping, optional
        Current prices by asset, in place of the last closes.
    overrides : mapping, optional
        Settings to change, by dotted key.

    Returns
    -------
    Orders

    Raises
    ------
    ConfigError, DataError
        If a setting is wrong, a file cannot be read safely, or a holding has no price.
    RebalanceError
        If the strategy finds no portfolio.
    BacktestError
        If the account is worth nothing, or no target has a price to buy at.

    Examples
    --------
    >>> from thetafolio.backtest import orders
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Strategy
    >>> plan = orders(Strategy(), simulate_market(10, 300).prices, holdings={}, cash=10_000)
    >>> print(round(plan.trades["value"].sum() + plan.cash))
    10000
    """
    strategy, frame = as_strategy(strategy, data, overrides)
    if not math.isfinite(cash):
        raise BacktestError(f"cash must be a finite amount, not {cash}")
    if cash < 0 and settings_of(strategy).risk.max_leverage is None:
        strategy = strategy.with_changes({"rebalance.band": 0.0})  # the debt must be paid
    settings = settings_of(strategy)
    panel = load_panel(settings.data, frame)
    account = read_account(panel, settings, frame, holdings, quotes)
    market = load_market(settings, frame, account.panel)
    values = np.nan_to_num(account.shares * account.prices)
    worth = cash + float(values.sum())
    if not 0 < worth < _MOST_SHARES * np.nanmin(account.prices, initial=np.inf):
        raise BacktestError(f"the account is worth {worth:,.2f}; check the holdings and the cash")

    with Estimates(market) as estimates:
        policy, _ = policy_today(strategy, estimates)
        estimate = policy.estimate(len(market.panel.dates) - 1)
        decide = functools.partial(policy.decide, estimate)
        decision = decide(values / worth if values.any() else None)
        shares, costs = _settle(decision, decide, account, cash, settings, market)
    targets = values / worth if decision.targets is None else decision.targets
    traded = np.nan_to_num(shares * account.prices)
    left = cash - float(traded.sum() + costs.sum())

    assets = market.panel.assets.rename("asset")
    trades = pd.DataFrame(
        {
            "shares": shares.astype(np.int64),
            "price": account.prices,
            "value": traded,
            "cost": costs,
        },
        assets,
    )[shares != 0]
    order = np.lexsort((-trades["value"].abs(), trades["value"] > 0))
    achieved = (values + traded) / (worth - costs.sum())
    weights = pd.DataFrame(
        {"current": values / worth, "target": targets, "achieved": achieved}, assets
    )
    return Orders(
        date=market.panel.dates[-1],
        status=decision.status.value,
        trades=trades.iloc[order].reset_index(),
        weights=weights[weights.any(axis=1)].sort_values("target", ascending=False, kind="stable"),
        cash=0.0 if abs(left) < 2 * CASH_ROUNDING * worth else left,
        warnings=(
            *account.warnings,
            *explain.cash_warnings(account, cash),
            *explain.trade_warnings(decision, account, shares, worth),
            *explain.decision_warnings(decision, settings, market, left / worth),
            *policy.warnings,
        ),
        reason="" if shares.any() else explain.why_no_orders(decision, account, worth),
    )


def _settle(
    decision: Decision,
    decide: Callable[[Array], Decision],
    account: LiveAccount,
    cash: float,
    settings: Settings,
    market: Market,
) -> tuple[Array, Array]:
    """Orders in shares, and their costs.

    An optimizer that weighs costs starts from the holdings, which rounding moves. So it is asked
    again until it is content, unless that would spend the turnover limit more than once.
    """
    worth = cash + np.nansum(account.shares * account.prices)
    shares, costs = np.zeros((2, len(account.shares)))
    weighs_costs = settings.optimizer.trades_a_year() > 0
    limited = settings.constraints.max_turnover is not None
    for _ in range(_MOST_ROUNDS):
        if decision.targets is None:
            break
        earlier = shares
        shares, costs = _round(decision.targets, earlier, account, cash, settings, market)
        if not weighs_costs or limited or np.array_equal(earlier, shares):
            break
        values = np.nan_to_num((account.shares + shares) * account.prices)
        decision = decide(values / (worth - costs.sum()))
    return shares, costs


def _round(
    targets: Array,
    earlier: Array,
    account: LiveAccount,
    cash: float,
    settings: Settings,
    market: Market,
) -> tuple[Array, Array]:
    """Orders in shares, amended from `earlier` ones, and their costs."""
    assets, current = market.panel.assets, account.current
    if targets.any() and not current[targets != 0].any() and not account.shares.any():
        wanted = listed(assets[targets != 0], 20)
        raise BacktestError(f"there is no price to buy {wanted} at; give them with --quotes")
    values = np.nan_to_num(account.shares * account.prices)
    may_borrow = targets.sum() - 1 if targets.sum() > 1 + SAME_WEIGHT else 0.0
    targets = _around_waiting(targets, values / (cash + values.sum()), current, 1 + may_borrow)
    size, last = len(assets), len(market.panel.dates) - 1
    tradable = current & ((targets != 0) | (account.shares != 0) | (earlier != 0))
    tariff = Tariffs(settings, market).at(last, tradable.astype(float), targets)

    lots = np.full(size, float(settings.orders.lot_size))
    for name, lot in settings.orders.lot_sizes.items():
        lots[market.position(name, "orders.lot_sizes")] = lot
    book = Book(
        shares=account.shares[tradable],
        prices=account.prices[tradable],
        lots=lots[tradable],
        cash=cash,
        locked=float(values[~current].sum()),
        may_borrow=may_borrow,
        tariff=tariff.of(tradable),
        min_trade=settings.orders.min_trade,
    )
    shares, paid = np.zeros(size), np.zeros(size)
    shares[tradable] = whole_lots(book, targets[tradable], earlier[tradable])
    paid[tradable] = book.costs(shares[tradable])
    return shares, paid


def _around_waiting(targets: Array, held: Array, current: NDArray[np.bool_], most: float) -> Array:
    """The targets of the assets that have a price, while the others stay as they are.

    What those others hold beyond their targets displaces the targets on its own side, in
    proportion, and what they lack stays in cash. The net of the whole book stays within `most`.
    """
    if current.all():
        return targets
    free = np.where(current, targets, 0.0)
    for side in (-1, 1):
        own = side * free > 0
        excess = (np.maximum(side * held, 0) - np.maximum(side * targets, 0))[~current].sum()
        if side > 0:
            excess = max(excess, free.sum() + held[~current].sum() - most)
        if excess > 0 and own.any():
            # Not down to zero, which would mean an exit whatever its size.
            free[own] *= max(1 - excess / abs(free[own].sum()), SAME_WEIGHT)
    return free
