"""What a run was made from: stored with its results, and checked before it is resumed."""

import functools
import platform
from importlib import metadata
from typing import Any
from weakref import WeakKeyDictionary

from ...strategies import Strategy
from ...strategies.internal import Market, settings_of
from .._errors import BacktestError
from .fingerprints import comparable, config_changes, data_changes, digest, fingerprint
from .tables import FORMAT_VERSION

_PACKAGES = ("thetafolio", "numpy", "scipy", "pandas", "scikit-learn", "numba", "pyarrow")
_FINGERPRINTS: WeakKeyDictionary[Market, dict[str, Any]] = WeakKeyDictionary()


class Provenance:
    def __init__(self, strategy: Strategy, market: Market) -> None:
        self._strategy, self._settings, self._market = strategy, settings_of(strategy), market
        self.identity: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "config": comparable(self._settings.model_dump(exclude={"sweep", "orders"})),
            "last_day": market.day(-1),
            "inputs": _fingerprints(market),
        }

    def require_same(self, checkpoint: dict[str, Any], folder: object) -> None:
        settings = self._settings
        chosen = comparable(settings.model_dump(exclude={"sweep", "orders"}, exclude_defaults=True))
        changes = [
            *config_changes(checkpoint["config"], self.identity["config"], chosen),
            *data_changes(checkpoint["inputs"], self._market.inputs(), checkpoint["last_day"]),
        ]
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
            "config": self._strategy.config,
            "chosen": self._settings.model_dump(
                mode="json", exclude={"sweep"}, exclude_defaults=True
            ),
            "data_hash": digest(self.identity["inputs"]),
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


def _fingerprints(market: Market) -> dict[str, Any]:
    if market not in _FINGERPRINTS:
        _FINGERPRINTS[market] = {key: fingerprint(table) for key, table in market.inputs().items()}
    return _FINGERPRINTS[market]


@functools.cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in _PACKAGES}
