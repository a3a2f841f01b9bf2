"""The combinations of a grid: checked, named, and sorted by the estimates that they can share."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...strategies import ConfigError, Strategy
from ...strategies.internal import settings_of

MAX_COMBINATIONS = 1_000_000
# An address in memory would give a run another folder each time, and so defeat --resume.
_ADDRESS = re.compile(r" at 0x[0-9A-Fa-f]+(?=>)")


class Combination(NamedTuple):
    """Combinations with the same `market` read the same files, and so on for `estimates`.

    Those with the same `twins` differ in their costs alone.
    """

    name: str
    changes: dict[str, Any]
    market: int
    estimates: int
    twins: int


def flatten(grid: Mapping[str, Any], prefix: str = "") -> dict[str, list[Any]]:
    """Dotted keys to lists. TOML nests a dotted key that has no quotes."""
    flat: dict[str, list[Any]] = {}
    for name, values in grid.items():
        key = prefix + name
        if isinstance(values, Mapping):
            flat |= flatten(values, f"{key}.")
        elif isinstance(values, str) or not hasattr(values, "__len__") or len(values) == 0:
            raise ConfigError(f"sweep: {key} must be a list of the values to try, not {values!r}")
        elif key.split(".")[0] == "sweep":
            raise ConfigError(f"sweep: {key} cannot itself be swept")
        else:
            flat[key] = [value.item() if _is_numpy_scalar(value) else value for value in values]
    return flat


def combinations(strategy: Strategy, grid: Mapping[str, list[Any]]) -> list[Combination]:
    if not grid:
        raise ConfigError('there is nothing to sweep; add [sweep] "estimator.factors" = [1, 3, 6]')
    if (count := math.prod(map(len, grid.values()))) > MAX_COMBINATIONS:
        raise ConfigError(
            f"sweep: {count:,} combinations are above the limit of {MAX_COMBINATIONS:,}"
        )
    markets: dict[str, int] = {}
    estimates: dict[str, int] = {}
    twins: dict[str, int] = {}
    found = []
    for picks in itertools.product(*(_labelled(key, values) for key, values in grid.items())):
        changes = {key: value for key, (_, value) in zip(grid, picks, strict=True)}
        labels = {key: text for key, (text, _) in zip(grid, picks, strict=True)}
        try:
            settings = settings_of(strategy.with_changes(changes))
        except ConfigError as error:
            raise ConfigError(f"sweep, with {describe(labels)}: {error}") from None
        market = settings.market_key
        shared = market + settings.recipe.key
        costless = repr([text for key, text in labels.items() if key.split(".")[0] != "costs"])
        found.append(
            Combination(
                name=_folder_name(labels),
                changes=changes,
                market=markets.setdefault(market, len(markets)),
                estimates=estimates.setdefault(shared, len(estimates)),
                twins=twins.setdefault(costless, len(twins)),
            )
        )
    return found


def label(value: Any) -> str:
    if isinstance(value, pd.Series | pd.DataFrame):
        return type(value).__name__
    if isinstance(value, Strategy):
        return settings_of(value).name
    if _is_blend(value):
        value = [[label(sleeve), share] for sleeve, share in value.items()]
    if isinstance(value, Mapping | list | bool):
        return _ADDRESS.sub("", json.dumps(value, default=str, ensure_ascii=False))
    if hasattr(value, "fit") and not hasattr(value, "get_params"):
        return type(value).__qualname__
    return _ADDRESS.sub("", str(getattr(value, "__qualname__", value)))


def describe(changes: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {label(value)}" for key, value in changes.items())


def _is_numpy_scalar(value: Any) -> bool:
    return isinstance(value, np.generic | np.ndarray) and value.size == 1


def _is_blend(value: Any) -> bool:
    return isinstance(value, Mapping) and any(isinstance(key, Strategy) for key in value)


def _is_object(value: Any) -> bool:
    """Whether two that differ may have the same label."""
    if isinstance(value, pd.Series | pd.DataFrame) or _is_blend(value):
        return True
    return callable(value) or hasattr(value, "fit") or bool(_ADDRESS.search(repr(value)))


def _labelled(key: str, values: list[Any]) -> Iterator[tuple[str, Any]]:
    seen: list[str] = []
    for value in values:
        text = label(value)
        if text in seen and not _is_object(value):
            raise ConfigError(f"sweep: {key} lists {text} twice; remove one")
        seen.append(text)
        yield text if seen.count(text) == 1 else f"{text} {seen.count(text)}", value


def _folder_name(labels: Mapping[str, str]) -> str:
    """Safe on any file system, and the same whatever else the grid holds."""
    words = "_".join(re.sub(r"[^A-Za-z0-9.]+", "-", text).strip("-.") for text in labels.values())
    digest = hashlib.sha256(json.dumps(labels, sort_keys=True).encode()).hexdigest()
    return f"{words[:48]}_{digest[:12]}"
