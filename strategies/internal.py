"""What `backtest` uses beyond the public names. It promises users nothing."""

from ._config.file import parse_assignments
from ._config.orders import AccountFile, OrdersSection
from ._config.settings import Settings
from ._config.strategy import as_strategy, only_tables, settings_of
from ._editors.json_schema import json_schema
from ._estimates.eligibility import ABSENT, NO_PRICE, REASONS, RISKLESS, WHY_NOT_HELD
from ._estimates.estimate import Estimate
from ._estimates.factors.named import OTHER_SOURCES, NamedFactors
from ._estimates.signals.ranks import ranks
from ._estimates.stream import Estimates
from ._estimates.threads import one_blas_thread
from ._loading.first_release import inputs_as_first_released
from ._loading.market import load_market, load_panel, read_closes
from ._market.factors import FactorReturns
from ._market.market import CLOSES, Market
from ._policies import policy_for
from ._policies.allocator import SharedSolution
from ._policies.decision import Decision, Forecast, Status
from ._policies.frontier import frontier_inputs
from ._policies.policy import Policy
from ._policies.schedule import Opening
from ._policies.turnover import SAME_WEIGHT
from ._schema.account import Flow
from ._schema.data import DataSection
from ._schema.section import suggestion

__all__ = [
    "ABSENT",
    "CLOSES",
    "NO_PRICE",
    "OTHER_SOURCES",
    "REASONS",
    "RISKLESS",
    "SAME_WEIGHT",
    "WHY_NOT_HELD",
    "AccountFile",
    "DataSection",
    "Decision",
    "Estimate",
    "Estimates",
    "FactorReturns",
    "Flow",
    "Forecast",
    "Market",
    "NamedFactors",
    "Opening",
    "OrdersSection",
    "Policy",
    "Settings",
    "SharedSolution",
    "Status",
    "as_strategy",
    "frontier_inputs",
    "inputs_as_first_released",
    "json_schema",
    "load_market",
    "load_panel",
    "one_blas_thread",
    "only_tables",
    "parse_assignments",
    "policy_for",
    "ranks",
    "read_closes",
    "settings_of",
    "suggestion",
]
