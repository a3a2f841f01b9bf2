"""Arguments as checked numbers. Per-asset values are matched by label, never by position."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._errors import InvalidProblemError
from .._linalg.arrays import Array

Labels: TypeAlias = Any  # a pandas Index, or None where the assets have no names
PerAsset: TypeAlias = Any  # a number, an array, a Series or a mapping from asset to number


def as_floats(values: Any, name: str) -> Array:
    """A writable C-ordered array, so that each kernel is compiled for one signature only."""
    try:
        array = np.asarray(values, order="C")
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidProblemError(f"{name} must hold numbers only: {error}") from None
    return array if array.flags.writeable else array.copy()


def finite_number(value: Any, name: str) -> float:
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise InvalidProblemError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def require_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        options = " or ".join(map(repr, choices))
        raise InvalidProblemError(f"{name} must be {options}, not {value!r}")


def labels_of(*candidates: Any) -> Labels:
    """The index of the first pandas object among the candidates."""
    for candidate in candidates:
        if isinstance(candidate, (pd.Series, pd.DataFrame)):
            require_unique(candidate.index)
            return candidate.index
    return None


def require_unique(labels: Labels) -> None:
    if not labels.is_unique:
        raise InvalidProblemError(f"assets are named twice: {listed(labels[labels.duplicated()])}")


def per_asset(
    values: PerAsset, labels: Labels, size: int, name: str, default: float | None = None
) -> Array:
    """One number per asset, in the order of `labels`. Unnamed assets get `default`, if any."""
    if not isinstance(values, np.ndarray) and isinstance(values, Mapping | pd.Series):
        series = values if isinstance(values, pd.Series) else pd.Series(values, dtype=object)
        values = in_order(series, labels, size, name, default)
    array = as_floats(values, name)
    if array.ndim == 0:
        array = np.full(size, array)
    if array.shape != (size,):
        raise InvalidProblemError(f"{name} has shape {array.shape}, but there are {size} assets")
    if size and math.isnan(array[array.argmax()]):  # argmax stops at a NaN, with no mask to build
        raise InvalidProblemError(f"{name} is NaN for {name_assets(np.isnan(array), labels)}")
    return array


def finite_per_asset(
    values: PerAsset, labels: Labels, size: int, name: str, default: float | None = None
) -> Array:
    array = per_asset(values, labels, size, name, default)
    if np.isinf(array).any():
        raise InvalidProblemError(f"{name} is infinite for {name_assets(np.isinf(array), labels)}")
    return array


def in_order(values: Any, labels: Labels, size: int, name: str, default: float | None) -> Any:
    """A Series or DataFrame with its rows in the order of `labels`."""
    require_unique(values.index)
    known = pd.RangeIndex(size) if labels is None else labels
    if values.index.equals(known):
        return values
    unknown = values.index.difference(known, sort=False)
    if len(unknown):
        remedy = "; give the risk model labels too" if labels is None else ""
        raise InvalidProblemError(
            f"{name} names assets that are not in the risk model: {listed(unknown)}{remedy}"
        )
    absent = known.difference(values.index, sort=False)
    if len(absent) and default is None:
        raise InvalidProblemError(f"{name} has no value for {listed(absent)}")
    return values.reindex(known, fill_value=default)


def among(values: Any, labels: Labels, size: int) -> Any:
    """A Series or mapping about a wider universe, as a Series without the other assets."""
    series = pd.Series(values)
    return series[series.index.isin(range(size) if labels is None else labels)]


def labelled(values: Array, labels: Labels) -> Any:
    return values if labels is None else pd.Series(values, index=labels)


def name_assets(chosen: NDArray[np.bool_], labels: Labels) -> str:
    positions = np.flatnonzero(chosen)
    return f"asset {listed(positions)}" if labels is None else listed(labels[positions])


def listed(names: Iterable[Any], most: int = 5) -> str:
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
