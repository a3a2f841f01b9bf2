import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ("backtest", "data", "estimators", "optimizers", "strategies")


@pytest.mark.parametrize("module", ["estimators", "optimizers", "strategies", "backtest._run"])
def test_kernels_need_no_writable_cache(module, tmp_path):
    # Permissions do not bind root, so files stand where the cache folders would be made.
    for package in PACKAGES:
        copy = tmp_path / "locked" / package
        shutil.copytree(ROOT / package, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in list(tmp_path.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()
    (home := tmp_path / "home").touch()
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", f"import locked.{module}"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
