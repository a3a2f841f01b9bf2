"""Imported first: numba refuses every kernel if neither the package nor the home is writable."""

import tempfile

import numba

try:
    numba.njit(cache=True)(lambda: None)
except RuntimeError:
    _scratch = tempfile.TemporaryDirectory(prefix="thetafolio-")
    vars(numba.config)["CACHE_DIR"] = _scratch.name
