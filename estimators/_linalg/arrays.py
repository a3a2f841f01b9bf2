"""Array types, and the decorators that compile this package's kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels allocate nothing, so they need not count references to arrays
}


def kernel(function: Function) -> Function:
    """Compile a function whose sums may be reordered into SIMD lanes. NaN keeps its meaning."""
    return cast(Function, njit(fastmath={"reassoc", "contract"}, **_OPTIONS)(function))


def ordered_kernel(function: Function) -> Function:
    """Compile a function whose arithmetic must run in the order written."""
    return cast(Function, njit(fastmath=False, **_OPTIONS)(function))
