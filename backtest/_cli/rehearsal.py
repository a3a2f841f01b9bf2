"""While kernels compile, a second process compiles those that the run will need later.

A run needs its estimator's kernels first, then its objective's and the ledger's. The second process
starts from the other end, by running small backtests on made-up returns. All that passes between
the two is the kernel cache, so a rehearsal that fails or guesses wrong only fails to save time.
"""

import contextlib
import json
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from joblib import cpu_count
from numba.core import event

from ...data import simulate_market
from ...estimators import FactorEstimator
from ...strategies import Strategy
from .._run import run

_ASSETS, _BARS, _WINDOW = 120, 130, 60
# -P keeps the current folder from hiding a library.
_COMMAND = (
    *(sys.executable, "-P", "-c"),
    "from thetafolio.backtest._startup import quick_start\n"
    f"with quick_start():\n  from {__name__} import main\n  main()",
)


@contextlib.contextmanager
def rehearsed(strategy: Strategy) -> Iterator[None]:
    """The rehearsal starts when the first kernel is compiled, and ends with the block."""
    started: list[subprocess.Popen[bytes] | None] = []

    class FirstKernel(event.Listener):
        def on_start(self, compiling: Any) -> None:
            if not started and compiling.data["dispatcher"].stats.cache_path:
                started.append(_start(strategy))

        def on_end(self, _: object) -> None:
            pass

    try:
        with event.install_listener("numba:compile", FirstKernel()):
            yield
    finally:
        for process in filter(None, started):
            process.kill()
            process.wait()


def _start(strategy: Strategy) -> subprocess.Popen[bytes] | None:
    if cpu_count() < 2:
        return None
    quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    try:
        return subprocess.Popen([*_COMMAND, json.dumps(outline(strategy))], **quiet)
    except OSError:
        return None


def outline(strategy: Strategy) -> dict[str, Any]:
    """The settings that choose an engine, without any that name an asset or a file."""
    config = strategy.config
    tables = {name: _changed_numbers(config, name) for name in ("constraints", "costs")}
    return tables | {"optimizer": {"kind": config["optimizer"]["kind"]}}


def _changed_numbers(config: Mapping[str, Any], name: str) -> dict[str, float]:
    defaults = Strategy().config[name]
    return {
        key: value
        for key, value in config[name].items()
        if isinstance(value, int | float) and value != defaults.get(key)
    }


class _TwoFactors(FactorEstimator):
    """It needs none of the kernels that the real run is compiling."""

    def estimate(self, window: Any) -> Any:
        spread = np.linspace(0.5, 1.5, len(window.squares))
        return 0.01 * np.column_stack([spread, np.sin(9 * spread)]), 1e-4 * spread


def rehearse(tables: Mapping[str, Any]) -> None:
    prices = simulate_market(_ASSETS, _BARS).prices.dropna(axis="columns")
    run(Strategy(optimizer="equal_weight", estimator="none", costs=tables["costs"]), prices)
    run(Strategy(estimator=_TwoFactors(), window={"length": _WINDOW}, **tables), prices)


def main() -> None:
    rehearse(json.loads(sys.argv[1]))
