"""What the understudy runs: small backtests that use the same kernels as a strategy."""

import json
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numba import njit

from ...data import simulate_market
from ...estimators import FactorEstimator
from ...strategies import Strategy
from .._run import run

_ASSETS, _BARS, _WINDOW = 120, 130, 60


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
    njit(lambda x: x)(0)  # loads the compiler before the outline comes
    rehearse(json.load(sys.stdin))
