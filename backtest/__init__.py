"""Backtests: run a strategy, store the result, and open it again."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._errors import BacktestError
    from ._result import Result, load
    from ._run import run

# Loaded on first use, so that `thetafolio --help` imports no numerical library.
_MODULES = {
    "BacktestError": "_errors",
    "Result": "_result",
    "load": "_result",
    "run": "_run",
}

__all__ = ["BacktestError", "Result", "load", "run"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
