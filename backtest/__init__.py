"""Backtests: run a strategy, store the result, and open it again."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._analysis.difference import Comparison, compare
    from ._errors import BacktestError
    from ._orders.orders import Orders, orders
    from ._report.writing import report
    from ._result import Result, load
    from ._run import run
    from ._sweep.result import Sweep
    from ._sweep.runner import sweep

# Loaded on first use, so that `thetafolio --help` imports no numerical library.
_MODULES = {
    "BacktestError": "_errors",
    "Comparison": "_analysis.difference",
    "compare": "_analysis.difference",
    "Orders": "_orders.orders",
    "orders": "_orders.orders",
    "Result": "_result",
    "Sweep": "_sweep.result",
    "load": "_result",
    "report": "_report.writing",
    "run": "_run",
    "sweep": "_sweep.runner",
}

__all__ = [
    "BacktestError",
    "Comparison",
    "Orders",
    "Result",
    "Sweep",
    "compare",
    "load",
    "orders",
    "report",
    "run",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
