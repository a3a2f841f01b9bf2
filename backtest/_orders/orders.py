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
    Decision,
    Estimate,
    Market,
    Rebalancer,
    Settings,
    as_strategy,
    estimates,
    load_market,
    load_panel,
)
from .._engine.simulation import Simulation
from .._errors import BacktestError
from .._run import simulate
from .._store.batches import Batches
from .._store.provenance import Provenance
from .account import LiveAccount, read_account
from .rounding import Book, whole_lots

_MOST_SHARES = 2.0**52  # beyond this, a float cannot count single shares
_MOST_ROUNDS = 20
_STALE_DAYS = 4  # a weekend and a holiday


@dataclass(frozen=True, eq=False, kw_only=True)
class Orders:
    """`trades` has asset, shares (signed), price, value (signed) and cost, with sales first.

    `weights` has each asset's current, target and achieved weight. `cash` is what is left.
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
    """Whole-share orders that take an account to the strategy's targets on the data's last bar.

    `holdings` (shares) and `quotes` (prices) are files, DataFrames, Series or mappings by asset.
    No trade is placed.
    """
    strategy, frame = as_strategy(strategy, data, overrides)
    if not math.isfinite(cash):
        raise BacktestError(f"cash must be a finite amount, not {cash}")
    if cash < 0 and strategy._settings.risk.max_leverage is None:
        strategy = strategy.with_changes({"rebalance.band": 0.0})  # the debt must be paid
    settings = strategy._settings
    panel = load_panel(settings.data, frame)
    account = read_account(panel, settings, frame, holdings, quotes)
    market = load_market(settings, frame, account.panel)
    values = np.nan_to_num(account.shares * account.prices)
    worth = cash + float(values.sum())
    if not 0 < worth < _MOST_SHARES * np.nanmin(account.prices, initial=np.inf):
        raise BacktestError(f"the account is worth {worth:,.2f}; check the holdings and the cash")

    last = len(market.panel.dates) - 1
    (estimate,) = estimates(market, settings.window, settings.estimator.build(), [last])
    decide = functools.partial(_rebalancer(strategy, market).decide, estimate)
    decision = decide(values / worth if values.any() else None)
    targets = values / worth if decision.targets is None else decision.targets
    shares, costs = _settle(decision, decide, account, cash, settings, market)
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
        status=decision.status,
        trades=trades.iloc[order].reset_index(),
        weights=weights[weights.any(axis=1)].sort_values("target", ascending=False, kind="stable"),
        cash=0.0 if abs(left) < 2e-12 * worth else left,
        warnings=(
            *account.warnings,
            *_exits(estimate, shares, assets),
            *_warnings(decision, settings, market, left / worth),
        ),
    )


def _rebalancer(strategy: Strategy, market: Market) -> Rebalancer:
    settings, last = strategy._settings, len(market.panel.dates) - 1
    rebalancer = Rebalancer(settings, market)
    has_record = settings.window.length + settings.rebalance.lag <= last
    if settings.calibrated and settings.risk.target_volatility and has_record:
        # The exposure depends on the strategy's past forecast errors, so they are found first.
        simulation = Simulation(strategy, market, Provenance(strategy, market), Batches())
        simulate(simulation, strategy, market, None)
        rebalancer.calibration = simulation.rebalancer.calibration
    return rebalancer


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
    weighs_costs = getattr(settings.optimizer, "cost_weight", 0) > 0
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
    costs, size = settings.costs.for_market(market), len(assets)
    tradable = current & ((targets != 0) | (account.shares != 0) | (earlier != 0))
    impact = np.zeros(size)
    if costs.impact:
        last = len(market.panel.dates) - 1
        measured = tradable & ~np.isnan(market.panel.returns[last])
        impact = costs.impact * market.illiquidity(last, measured)

    lots = np.full(size, float(settings.orders.lot_size))
    for name, lot in settings.orders.lot_sizes.items():
        lots[market.position(name, "orders.lot_sizes")] = lot
    book = Book(
        shares=account.shares[tradable],
        prices=account.prices[tradable],
        lots=lots[tradable],
        cash=cash,
        rates=costs.rates(None, size)[tradable],
        impact=impact[tradable],
        fee=costs.fee,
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
    if limit is not None and decision.status == "ok":
        # A change of exposure stops at half of the limit.
        binding = limit / 2 if settings.risk.target_volatility else limit
        if binding - 1e-9 < decision.turnover < limit + 1e-9:
            warnings.append("max_turnover holds these orders back; the next may trade further")
    if cash < -1e-9:
        warnings.append(f"the account borrows {-cash:.1%} of its value after these orders")
    return [*warnings, *market.warnings]
