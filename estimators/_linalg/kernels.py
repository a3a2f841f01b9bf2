"""The decorators that compile this package's hot loops, which it calls kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from . import kernel_cache  # noqa: F401

Function = TypeVar("Function", bound=Callable[..., object])

# With numpy's error model, a division by zero gives infinity or NaN and raises nothing.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}
# A kernel that allocates nothing need not count references to arrays, so its calls are cheaper.
_LEAN_OPTIONS: dict[str, Any] = _OPTIONS | {"_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function whose sums may be reordered into SIMD lanes. NaN keeps its meaning."""
    return cast(Function, numba.njit(fastmath={"reassoc", "contract"}, **_LEAN_OPTIONS)(function))


def ordered_kernel(function: Function) -> Function:
    """Compile a function whose arithmetic must run in the order written."""
    return cast(Function, numba.njit(fastmath=False, **_LEAN_OPTIONS)(function))


def allocating_kernel(function: Function) -> Function:
    """Like `ordered_kernel`, for a function that creates arrays."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def either_side(function: Function) -> Function:
    """Leave a function as Python, which needs no compiling, but let kernels call it too."""
    return register_jitable(error_model="numpy")(function)
