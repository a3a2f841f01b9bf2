"""What the sibling packages use beyond the public names. It promises users nothing."""

from ._config.file import parse_assignments
from ._config.loading import load_market, load_panel, read_closes
from ._config.strategy import Settings, as_strategy
from ._estimates.eligibility import ABSENT, REASONS
from ._estimates.stream import Estimate, estimates
from ._estimates.threads import blas
from ._market.market import Market
from ._policies.allocator import SharedSolution
from ._policies.decision import Decision
from ._policies.limits import LimitsByDate
from ._policies.rebalancer import Rebalancer
from ._policies.volatility import Calibration
from ._schema.constraints import BOUNDS
from ._schema.data import DataSection
from ._schema.section import files_named, suggestion

__all__ = [
    "ABSENT",
    "BOUNDS",
    "REASONS",
    "Calibration",
    "DataSection",
    "Decision",
    "Estimate",
    "LimitsByDate",
    "Market",
    "Rebalancer",
    "Settings",
    "SharedSolution",
    "as_strategy",
    "blas",
    "estimates",
    "files_named",
    "load_market",
    "load_panel",
    "parse_assignments",
    "read_closes",
    "suggestion",
]
