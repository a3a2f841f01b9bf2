"""Return panels: reading them, their calendar, and a simulated market."""

from ._errors import DataError
from ._panel import ReturnPanel
from ._reading import read_panel
from ._simulation import SimulatedMarket, simulate_market

__all__ = ["DataError", "ReturnPanel", "SimulatedMarket", "read_panel", "simulate_market"]
