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
    Decision,
    Estimates,
    Market,
    Policy,
    Settings,
    as_strategy,
    settings_of,
)
from .._engine.costs import Tariffs
from .._engine.kernels.tariff import trade_costs
from .._engine.ledger import borrows
from .._engine.lots import Desk, lot_sizes
from .._engine.rounding import CASH_ROUNDING
from .._engine.simulation import policy_today
from .._errors import BacktestError
from .._report.layout.summary import Summary
from . import explain
from .account import LiveAccount, read_account
from .tables import closing_lines, heading, trade_table, weight_table

_MOST_SHARES = 2.0**52  # beyond this, a float cannot count single shares
_MOST_ROUNDS = 20
_REMNANT = 0.1  # of the mean holding: a smaller fraction of a share is left over from a sale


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
        money `price`, `value` (negative for a sale) and `cost`. With `data.currencies`, those are
        in the account's currency, and `local_price` is in the asset's own `currency`.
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

    def __repr__(self) -> str:
        return self._shown().as_text()

    def _repr_html_(self) -> str:
        return self._shown().as_html()

    def _shown(self) -> Summary:
        return Summary(
            heading(self.date),
            closing_lines(self.reason, self.cash),
            [trade_table(self.trades), weight_table(self.weights)],
            [f"Warning: {text}" for text in self.warnings],
        )


def orders(
    strategy: Strategy | str | PathLike[str],
    data: pd.DataFrame | str | PathLike[str] | None = None,
    *,
    holdings: Any,
    cash: float | None = None,
    quotes: Any = None,
    buy_only: bool = False,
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
    cash : float, optional
        The money in the account, in its currency. A negative amount is raised by selling. By
        default it is what the holdings state.
    quotes : str, path, DataFrame, Series or mapping, optional
        Current prices by asset, in place of the last closes and in their currencies.
    buy_only : bool
        Sell nothing: the cash buys the assets that are furthest below their targets.
    overrides : mapping, optional
        Settings to change, by dotted key.

    Returns
    -------
    Orders

    Raises
    ------
    ConfigError, DataError
        If a setting is wrong, a file cannot be read safely, a holding has no price, or the cash
        is neither given nor stated.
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
    if cash is not None and not math.isfinite(cash):
        raise BacktestError(f"cash must be a finite amount, not {cash}")
    settings = settings_of(strategy)
    market, account = read_account(settings, frame, holdings, quotes, cash)
    cash, lots = account.cash, lot_sizes(settings.orders, market)
    values = account.values()
    worth = cash + float(values.sum())
    cheapest = np.nanmin(account.prices * np.minimum(lots, 1), initial=np.inf)
    if not 0 < worth < _MOST_SHARES * cheapest:
        raise BacktestError(f"the account is worth {worth:,.2f}; check the holdings and the cash")

    held = _counted(values, account.shares, lots, settings) / worth if values.any() else None
    with Estimates(market) as estimates:
        # The cash must be dealt with, whatever the band says, unless it is borrowed on purpose.
        is_urgent = buy_only or (cash < 0 and settings.risk.max_leverage is None)
        lifts_band = is_urgent and settings.rebalance.band > 0
        first = strategy.with_changes({"rebalance.band": 0.0}) if lifts_band else strategy
        policy, decide = _ready(first, estimates)
        decision = decide(held)
        on_purpose = decision.targets is not None and borrows(decision.targets)
        if lifts_band and on_purpose and not buy_only:
            policy, decide = _ready(strategy, estimates)
            decision = decide(held)
        shares, costs = _settle(decision, decide, account, settings, market, buy_only)
    targets = values / worth if decision.targets is None else decision.targets
    traded = np.nan_to_num(shares * account.prices)
    left = cash - float(traded.sum() + costs.sum())

    assets = market.panel.assets.rename("asset")
    trades = pd.DataFrame(
        {"shares": _tidy(shares, lots), "price": account.prices, "value": traded, "cost": costs},
        assets,
    )
    if market.currencies:
        trades["local_price"] = account.local_prices
        trades["currency"] = np.array(market.currencies.names)[market.currencies.columns]
    trades = trades[shares != 0]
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
            *explain.trade_warnings(decision, account, shares, worth, buy_only),
            *([] if market.currencies else explain.unconverted(decision, account)),
            *explain.decision_warnings(decision, settings, market, left / worth),
            *policy.warnings,
        ),
        reason="" if shares.any() else explain.why_no_orders(decision, account, worth, buy_only),
    )


def _ready(
    strategy: Strategy, estimates: Estimates
) -> tuple[Policy, Callable[[Array | None], Decision]]:
    """The policy, and its decision on the last bar as a function of the weights held."""
    policy, _ = policy_today(strategy, estimates)
    estimate = policy.estimate(len(estimates.market.panel.dates) - 1)
    return policy, functools.partial(policy.decide, estimate)


def _counted(values: Array, shares: Array, lots: Array, settings: Settings) -> Array:
    """The holdings in money. To a ranking, a fraction that a sale had to leave is no holding."""
    is_fraction = (np.abs(shares) < 1) & (lots % 1 == 0)
    if settings.select.by is None or not values[~is_fraction].any():
        return values
    is_small = np.abs(values) < _REMNANT * np.abs(values[~is_fraction & (values != 0)]).mean()
    return np.where(is_fraction & is_small, 0.0, values)


def _settle(
    decision: Decision,
    decide: Callable[[Array], Decision],
    account: LiveAccount,
    settings: Settings,
    market: Market,
    buy_only: bool,
) -> tuple[Array, Array]:
    """Orders in shares, and their costs.

    An optimizer that weighs costs starts from the holdings, which rounding moves. So it is asked
    again until it is content, unless that would spend the turnover limit more than once.
    """
    worth = account.cash + account.values().sum()
    shares, costs = np.zeros((2, len(account.shares)))
    weighs_costs = settings.optimizer.trades_a_year() > 0
    limited = settings.constraints.max_turnover is not None
    for _ in range(_MOST_ROUNDS):
        if decision.targets is None:
            break
        earlier = shares
        desk = _desk(decision.targets, earlier, account, settings, market)
        shares = (
            desk.buy(decision.targets) if buy_only else desk.rebalance(decision.targets, earlier)
        )
        costs = trade_costs(desk.tariff, np.nan_to_num(shares * account.prices))
        if buy_only or not weighs_costs or limited or np.array_equal(earlier, shares):
            break
        decision = decide(account.values(shares) / (worth - costs.sum()))
    return shares, costs


def _desk(
    targets: Array, earlier: Array, account: LiveAccount, settings: Settings, market: Market
) -> Desk:
    assets, current, rules = market.panel.assets, account.current, settings.orders
    if targets.any() and not current[targets != 0].any() and not account.shares.any():
        wanted = listed(assets[targets != 0], 20)
        raise BacktestError(f"there is no price to buy {wanted} at; give them with --quotes")
    tradable = current & ((targets != 0) | (account.shares != 0) | (earlier != 0))
    last = len(market.panel.dates) - 1
    tariff = Tariffs(settings, market).at(last, tradable.astype(float), targets * current, current)
    lots, least = lot_sizes(rules, market), float(rules.min_trade)
    return Desk(account.shares, account.prices, current, lots, account.cash, tariff, least)


def _tidy(shares: Array, lots: Array) -> NDArray[Any]:
    """Three lots of 0.1 are 0.3, and not 0.30000000000000004."""
    if (lots % 1 == 0).all():
        return shares.astype(np.int64)
    return np.array([float(f"{count:.14g}") for count in shares.round(12).tolist()])
