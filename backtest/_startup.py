"""A quick start, for a process that is ours alone: the command line, or a sweep's worker.

Imports take longer than a monthly backtest does. This file imports no numerical library itself.
"""

import atexit
import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

# Python's default is to look for garbage after every 700 new objects. Imports, the compiler and the
# report make millions of them that stay, so that takes a fifth of a short run and finds little.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
# scikit-learn's base class imports these and does not use them. They take twice as long as pandas.
_UNUSED = ("scipy.special", "scipy.stats")


@contextlib.contextmanager
def quick_start() -> Iterator[None]:
    """Import within it. It leaves alone a process that has loaded pandas, as that is not ours."""
    stand_ins = list(map(_StandIn, _UNUSED))
    if "pandas" not in sys.modules:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # the last collection would only precede the end of the process
        for stand_in in stand_ins:
            sys.modules.setdefault(stand_in.__name__, stand_in)
    try:
        yield
    finally:
        for stand_in in stand_ins:
            stand_in.leave()


class _StandIn(ModuleType):
    """It gives way to the real module as soon as anything is asked of it."""

    def leave(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]

    def __getattr__(self, name: str) -> Any:
        if name == "__file__":  # asked of every module, by whatever looks for a function's source
            raise AttributeError(name)
        self.leave()
        return getattr(importlib.import_module(self.__name__), name)
