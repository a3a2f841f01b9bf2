"""Run a strategy file in a process of its own, where memory and compilation can be measured."""

import importlib
import json
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path

import psutil

from ._harness import run_process

# Some are imported only when a run needs them; all count as imports, not as the run's memory.
IMPORTS = ("numba", "pyarrow.parquet", "sklearn.decomposition")


def run_in_process(*strategies, **environment):
    """Run each strategy in turn, into a folder named after it, in one new process.

    Return the last one's `seconds`, and the process's `peak_bytes` above that of its imports.
    """
    return json.loads(run_process(sys.executable, "-m", __name__, *strategies, **environment))


def compile_seconds(strategy):
    """How much longer a run takes with an empty kernel cache than with the cache that it leaves."""
    with tempfile.TemporaryDirectory() as cache:
        cold, cached = (run_in_process(strategy, NUMBA_CACHE_DIR=cache) for _ in range(2))
    return cold["seconds"] - cached["seconds"]


def peak_bytes():
    # On Linux, ru_maxrss starts from the parent's peak.
    if sys.platform == "linux":
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measure(strategies):
    from thetafolio.backtest import run

    for name in IMPORTS:
        importlib.import_module(name)
    imports = peak_bytes()
    for strategy in strategies:
        out = strategy.with_suffix("")
        shutil.rmtree(out, ignore_errors=True)
        start = time.perf_counter()
        run(strategy, out=out, report=False)
        seconds = time.perf_counter() - start
    return {"seconds": seconds, "peak_bytes": peak_bytes() - imports}


if __name__ == "__main__":
    print(json.dumps(_measure([Path(argument) for argument in sys.argv[1:]])))
