"""Which build of thetafolio a process runs. Workers are asked, so this imports no numerics."""

import functools
import hashlib
from importlib import metadata
from pathlib import Path

_PACKAGES = ("backtest", "data", "estimators", "optimizers", "strategies")


@functools.cache
def build() -> str:
    """The version and a hash of the source, since two clones may differ under one version."""
    root, source = Path(__file__).parents[3], hashlib.sha256()
    files = (file for package in _PACKAGES for file in (root / package).rglob("*.py"))
    for file in sorted(files, key=Path.as_posix):
        source.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"thetafolio {metadata.version('thetafolio')} (source {source.hexdigest()[:8]})"
