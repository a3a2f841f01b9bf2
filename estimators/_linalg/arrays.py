"""The array types that kernels take."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]


def read_only(returns: Floats) -> Floats:
    """A contiguous, read-only view.

    numba compiles a kernel again for each memory layout, and for writable and read-only arrays.
    Passing every panel in this one form means that each kernel is compiled once.
    """
    view = np.ascontiguousarray(returns, np.float64).view()
    view.setflags(write=False)
    return view
