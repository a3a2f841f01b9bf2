"""Today's orders for a live account, from the backtest's own decision code."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ...optimizers.internal import Array, listed
from ...strategies import Strategy
from ...strategies.internal import (
    ABSENT,
    REASONS,
    SAME_WEIGHT,
    Decision,
    Estimate,
    Estimates,
    Market,
    Settings,
    Status,
    as_strategy,
    load_market,
    load_panel,
    settings_of,
)
from .._engine.costs import Tariffs
from .._engine.simulation import policy_today
from .._errors import BacktestError
from .account import LiveAccount, read_account
from .rounding import CASH_ROUNDING, Book, whole_lots

_MOST_SHARES = 2.0**52  # beyond this, a float cannot count single shares
_MOST_ROUNDS = 20
_STALE_DAYS = 4  # a weekend and a holiday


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
        The number of shares held of each asset.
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
        If the account is worth nothing, or a target has no price to buy at.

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
        policy = policy_today(strategy, estimates)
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
            *_exits(estimate, shares, assets),
            *_warnings(decision, settings, market, left / worth),
        ),
    )


def _exits(estimate: Estimate, shares: Array, assets: pd.Index) -> Iterator[str]:
    for verdict, reason in (REASONS | {ABSENT: "no returns in the window"}).items():
        if (closed := (estimate.verdicts == verdict) & (shares != 0)).any():
            yield f"{listed(assets[closed], 100)} may not be held, and is closed out: {reason}"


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
    if (unpriced := (targets != 0) & ~current).any():
        raise BacktestError(
            f"there is no price to buy {listed(assets[unpriced], 20)} at; give them with --quotes"
        )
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
        tariff=tariff.of(tradable),
        min_trade=settings.orders.min_trade,
    )
    shares, paid = np.zeros(size), np.zeros(size)
    shares[tradable] = whole_lots(book, targets[tradable], earlier[tradable])
    paid[tradable] = book.costs(shares[tradable])
    return shares, paid


def _warnings(decision: Decision, settings: Settings, market: Market, cash: float) -> list[str]:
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
