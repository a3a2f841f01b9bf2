"""What a run was made from: stored with its results, and checked before it is resumed."""

import functools
import platform
from importlib import metadata
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import pandas as pd

from ...strategies import Strategy
from ...strategies.internal import Market, inputs_as_first_released, settings_of
from .._errors import BacktestError, log_warning
from .fingerprints import Fingerprint, data_changes, digest, is_of_the_first_release
from .settings import described, setting_changes, stored_settings
from .tables import FORMAT_VERSION

_PACKAGES = ("thetafolio", "numpy", "scipy", "pandas", "scikit-learn", "numba", "pyarrow")
_REALIGNED = (
    "the version that stored this run matched its side files or its cash rate to the "
    "bars less exactly. The stored rows stay as they are; --overwrite computes them again"
)


class _Inputs(NamedTuple):
    fingerprints: dict[str, Any]
    digest: str


_INPUTS: WeakKeyDictionary[Market, _Inputs] = WeakKeyDictionary()


class Provenance:
    def __init__(self, strategy: Strategy, market: Market) -> None:
        self._settings, self._market = settings_of(strategy), market
        self.identity: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            **stored_settings(self._settings, market.day(-1)),
            "last_day": market.day(-1),
            "inputs": _inputs(market).fingerprints,
        }

    def require_same(
        self, checkpoint: dict[str, Any], folder: object, frame: pd.DataFrame | None
    ) -> None:
        """`frame` is the data, if it was given in place of a file."""
        old, last_day = checkpoint["inputs"], checkpoint["last_day"]
        inputs = self._market.inputs()
        changes = list(setting_changes(checkpoint, self._settings))
        in_data = list(data_changes(old, inputs, last_day))
        if in_data and is_of_the_first_release(old["the data"]):
            inputs |= inputs_as_first_released(self._settings, self._market, frame)
            if not (in_data := list(data_changes(old, inputs, last_day))) and not changes:
                log_warning(_REALIGNED)
        changes += in_data
        if changes:
            raise BacktestError(
                f"{folder} cannot be resumed: {'; '.join(changes[:8])}. "
                "Undo that, choose another folder, or start again with --overwrite"
            )

    def describe(self) -> dict[str, Any]:
        market, panel = self._market, self._market.panel
        return {
            "format_version": FORMAT_VERSION,
            "name": self._settings.name,
            "config": described(self._settings),
            "chosen": described(self._settings, exclude_defaults=True),
            "data_hash": _inputs(market).digest,
            "data": {
                "source": market.source,
                "assets": len(panel.assets),
                "bars": len(panel.dates),
                "first_date": market.day(0),
                "last_date": market.day(-1),
                "periods_per_year": market.periods_per_year,
                "warnings": list(market.warnings),
            },
            "versions": versions(),
        }


def _inputs(market: Market) -> _Inputs:
    """Made once for all the runs of a sweep that share the market."""
    if market not in _INPUTS:
        prints = {key: Fingerprint(table) for key, table in market.inputs().items()}
        _INPUTS[market] = _Inputs({key: prints[key].stored() for key in prints}, digest(prints))
    return _INPUTS[market]


@functools.cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in _PACKAGES}
