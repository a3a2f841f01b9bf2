"""Decorators that compile a function and keep its signature."""

from typing import Any, Protocol, TypeVar

from numba import njit

_Function = TypeVar("_Function")


class Compiler(Protocol):
    def __call__(self, function: _Function, /) -> _Function: ...


OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}
allocating: Compiler = njit(fastmath={"contract"}, **OPTIONS)
# A kernel that allocates nothing can go without reference counts, which would take most of a pivot.
UNCOUNTED: dict[str, Any] = OPTIONS | {"_nrt": False}
