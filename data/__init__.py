"""Return panels: reading them, their calendar, and a simulated market."""

from ._errors import DataError
from ._readers.panel import ReturnPanel
from ._readers.reading import read_panel
from ._synthetic import SimulatedMarket, simulate_market

__all__ = ["DataError", "ReturnPanel", "SimulatedMarket", "read_panel", "simulate_market"]
