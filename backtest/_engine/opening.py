"""The ledger that an account's settings call for."""

from collections.abc import Callable

import numpy as np

from ...strategies.internal import CLOSES, Market, Settings
from .kernels.marking import Payouts, Rows
from .ledger import Ledger, Terms
from .lots import LotLedger, lot_sizes


def open_ledger(settings: Settings, market: Market, rows: Rows, bar: Callable[[], int]) -> Ledger:
    """`bar` gives the bar that the account has reached."""
    terms = Terms.of(market, settings.data, settings.costs.borrow)
    terms = terms._replace(payouts=_payouts(settings, market))
    if not settings.account.whole_lots:
        return Ledger(settings.capital, terms, rows)
    closes, rules = market.tables[CLOSES].to_numpy(), settings.orders
    lots = lot_sizes(rules, market)
    return LotLedger(settings.capital, terms, rows, lots, rules.min_trade, lambda: closes[bar()])


def _payouts(settings: Settings, market: Market) -> Payouts | None:
    if market.dividends is None:
        return None
    (bars, assets, parts), account = market.dividends, settings.account
    steps = np.full(len(bars), 0.0 if account.dividends == "reinvest" else np.inf)
    if account.whole_lots:
        closes = market.tables[CLOSES].to_numpy()[bars, assets]
        steps += lot_sizes(settings.orders, market)[assets] * closes
    starts = bars.searchsorted(np.arange(len(market.panel.dates) + 1))
    is_withdrawn = account.dividends == "withdraw"
    return Payouts(starts, assets, parts, steps, float(account.withholding), is_withdrawn)
