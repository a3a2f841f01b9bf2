"""Fingerprints of a run's inputs, fine enough to tell a user what has changed."""

import base64
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import NDArray

from ...estimators.internal import read_only
from ...optimizers.internal import listed

Hashes = NDArray[np.uint64]

# Files are compared by what they hold, and a later end only adds rows.
_FREE_KEYS = ("name", "data.end", "data.path")


def fingerprint(table: pd.DataFrame) -> dict[str, Any]:
    """A hash for each row and each column, which empty cells and the column order do not affect."""
    values = read_only(table.to_numpy(dtype=np.float64))
    rows, names = _keys(table.index), [str(name) for name in table.columns.tolist()]
    by_row, by_column = cell_hash_sums(values, values.view(np.uint64), rows, _keys(table.columns))
    return {
        "rows": _encode(rows),
        "row_hashes": _encode(by_row),
        "columns": {name: f"{h:x}" for name, h in zip(names, by_column.tolist(), strict=True) if h},
    }


def digest(fingerprints: Mapping[str, Any]) -> str:
    parts = (prints["rows"] + prints["row_hashes"] for _, prints in sorted(fingerprints.items()))
    return hashlib.sha256("".join(parts).encode()).hexdigest()


def data_changes(
    old: Mapping[str, Any], inputs: Mapping[str, pd.DataFrame], last_day: str
) -> Iterator[str]:
    """How the inputs, up to the last day that the old run saw, differ from the old ones."""
    for key in sorted(old.keys() ^ inputs.keys()):
        yield f"{key} was {'removed' if key in old else 'added'}"
    for key in sorted(old.keys() & inputs.keys()):
        table = inputs[key]
        if isinstance(table.index, pd.DatetimeIndex):
            # A side file may have named an asset before the data had it.
            listings = inputs["the data"].columns.difference(list(old["the data"]["columns"]))
            unused = [] if key == "the data" else listings.difference(list(old[key]["columns"]))
            past = table.loc[:last_day]
            past = past.drop(columns=unused, errors="ignore") if len(unused) else past
            yield from _dated_changes(key, old[key], past)
        else:
            known = table.loc[:, table.columns.isin(old["the data"]["columns"])]
            if names := _changed_columns(old[key], fingerprint(known), old["the data"]["columns"]):
                yield f"{key} changed for {listed(names)}"


def comparable(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The settings that results depend on, by dotted key."""
    flat: dict[str, Any] = {}
    for name, value in config.items():
        if isinstance(value, Mapping):
            flat |= comparable(value, f"{prefix}{name}.")
        elif prefix + name not in _FREE_KEYS:
            flat[prefix + name] = "a file" if isinstance(value, PurePath) else _text(value)
    return flat


def config_changes(
    old: Mapping[str, Any], new: Mapping[str, Any], chosen: Mapping[str, Any]
) -> Iterator[str]:
    """`chosen` is the part of `new` that is not at its default.

    A key that `old` lacks was added by a later release, so the old run had its default.
    """
    for key in sorted(old.keys() | chosen.keys()):
        if old.get(key) != new.get(key):
            yield f"{key} was {old.get(key) or 'not set'} and is now {new.get(key) or 'not set'}"


def _text(value: Any) -> str | None:
    return None if value is None else str(value)


def _dated_changes(key: str, old: dict[str, Any], table: pd.DataFrame) -> Iterator[str]:
    new = fingerprint(table)
    was, now = _decode(old["rows"]), _decode(new["rows"])
    if not np.array_equal(was, now):
        day = np.setxor1d(was, now)[:1]
        verb = "lost" if np.isin(day, was).all() else "gained"
        yield f"{key} has {verb} the date {day.view('datetime64[D]')[0]}"
    elif (changed := _decode(old["row_hashes"]) != _decode(new["row_hashes"])).any():
        names = _changed_columns(old, new, old["columns"] | new["columns"])
        yield f"{key} changed for {listed(names)}, first on {table.index[changed][0]:%Y-%m-%d}"


def _changed_columns(old: dict[str, Any], new: dict[str, Any], among: Any) -> list[str]:
    return [name for name in among if old["columns"].get(name) != new["columns"].get(name)]


def _keys(labels: pd.Index) -> Hashes:
    if isinstance(labels, pd.DatetimeIndex):
        return np.array(labels.to_numpy().astype("datetime64[D]").view(np.uint64))
    digests = (hashlib.sha256(str(label).encode()).digest()[:8] for label in labels.tolist())
    return np.frombuffer(b"".join(digests), "<u8").copy()


def _encode(hashes: Hashes) -> str:
    return base64.b64encode(hashes.astype("<u8").tobytes()).decode()


def _decode(text: str) -> Hashes:
    return np.frombuffer(base64.b64decode(text), "<u8")


@njit(cache=True, nogil=True)
def cell_hash_sums(
    values: NDArray[np.float64], bits: Hashes, rows: Hashes, columns: Hashes
) -> tuple[Hashes, Hashes]:
    """Sums, modulo 2⁶⁴, of SplitMix64(cell, row key, column key) over the cells that are filled."""
    by_row, by_column = np.zeros(len(rows), np.uint64), np.zeros(len(columns), np.uint64)
    for t in range(len(rows)):
        total, row = np.uint64(0), rows[t] * np.uint64(0x9E3779B97F4A7C15)
        for i in range(len(columns)):
            z = (bits[t, i] ^ columns[i]) + row
            z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            z = (z ^ (z >> np.uint64(31))) * np.uint64(values[t, i] == values[t, i])
            total += z
            by_column[i] += z
        by_row[t] = total
    return by_row, by_column
