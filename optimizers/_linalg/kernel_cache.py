"""Give numba a folder for compiled code, even in a read-only install.

numba refuses to cache a function if neither the package nor the home folder is writable. This
module tries one, and falls back on a temporary folder. It must be imported before any kernel.
"""

import tempfile

import numba

try:
    numba.njit(cache=True)(lambda: None)
except RuntimeError:
    _scratch = tempfile.TemporaryDirectory(prefix="thetafolio-")
    vars(numba.config)["CACHE_DIR"] = _scratch.name
