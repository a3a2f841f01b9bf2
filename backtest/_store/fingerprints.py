"""Fingerprints of a run's inputs, fine enough to tell a user what has changed."""

import base64
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import NDArray

from ...estimators.internal import read_only
from ...optimizers.internal import Array, listed
from .rounding import FILLED, Sums, find_revision, weights_of

Hashes = NDArray[np.uint64]

# The inputs that hold returns, which may come from prices that a vendor has rounded.
_RETURNS = ("the data", "data.benchmark", "estimator.factor_returns")


class Fingerprint:
    """Hashes and sums of each row and column, which empty columns and their order do not affect."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.values = values = read_only(_numbers(table))
        self.names = [str(name) for name in table.columns.tolist()]
        self.rows, columns = _keys(table.index), _keys(table.columns)
        self.weights = weights_of(self.rows), weights_of(columns)
        with np.errstate(over="ignore"):  # hashes wrap round, which plain Python warns of
            self.row_hashes, hashes = _hashes(values, values.view(np.uint64), self.rows, columns)
        self.sums = Sums(*_sums(values, *self.weights))
        self._filled = np.flatnonzero(hashes)
        self.columns = {self.names[i]: f"{hashes[i]:x}" for i in self._filled}

    def stored(self) -> dict[str, Any]:
        """What a checkpoint keeps. The column sums are in the order of `columns`."""
        return {
            "rows": _encode(self.rows),
            "row_sums": _encode(self.sums.by_row),
            "columns": self.columns,
            "column_sums": _encode(self.sums.by_column[self._filled]),
            "plain_column_sums": _encode(self.sums.plain_by_column[self._filled]),
        }

    def moves_from(self, old: Mapping[str, Any]) -> Sums:
        def by_column(key: str) -> Array:
            sums = dict(zip(old["columns"], _decode(old[key], "<f8"), strict=True))
            return np.array([sums.get(name, 0.0) for name in self.names])

        was = _decode(old["row_sums"], "<f8"), *map(by_column, ("column_sums", "plain_column_sums"))
        return Sums(*(np.abs(now - then) for now, then in zip(self.sums, was, strict=True)))


def digest(fingerprints: Mapping[str, Fingerprint]) -> str:
    parts = (_encode(one.rows) + _encode(one.row_hashes) for _, one in sorted(fingerprints.items()))
    return hashlib.sha256("".join(parts).encode()).hexdigest()


def is_of_the_first_release(stored: Mapping[str, Any]) -> bool:
    """Its fingerprints hold hashes and no sums."""
    return "row_sums" not in stored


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
            yield from _dated_changes(key, old[key], Fingerprint(past))
        else:
            new, by_asset = Fingerprint(table), table.columns.equals(inputs["the data"].columns)
            among = old["the data"]["columns"] if by_asset else old[key]["columns"] | new.columns
            if names := _changed_columns(old[key], new, among):
                yield f"{key} changed for {listed(names)}"


def _dated_changes(key: str, old: dict[str, Any], new: Fingerprint) -> Iterator[str]:
    was = _decode(old["rows"], "<u8")
    if not np.array_equal(was, new.rows):
        day = np.setxor1d(was, new.rows)[:1]
        verb = "lost" if np.isin(day, was).all() else "gained"
        yield f"{key} has {verb} the date {day.view('datetime64[D]')[0]}"
    elif not (names := _changed_columns(old, new, old["columns"] | new.columns)):
        return
    elif is_of_the_first_release(old):
        hashes = _decode(old["row_hashes"], "<u8")
        differs = hashes != new.row_hashes
        if key == "data.cash_rate":
            differs &= ~_is_a_neighbouring_root(hashes, new)
        if differs.any():
            yield (
                _changed(key, names, new.rows[differs])
                + " (the version that stored this run cannot tell rounding from a revision; "
                "if it is rounding, resume once on the old file first)"
            )
    elif gone_or_new := sorted(old["columns"].keys() ^ new.columns.keys()):
        yield f"{key} changed for {listed(gone_or_new)}"
    elif revision := find_revision(
        new.moves_from(old), new.values, *new.weights, are_returns=key.startswith(_RETURNS)
    ):
        names = [new.names[column] for column in np.flatnonzero(revision.columns)]
        yield _changed(key, names, new.rows[revision.rows])


def _is_a_neighbouring_root(hashes: Hashes, rates: Fingerprint) -> NDArray[np.bool_]:
    """A bar's rate is a root of the year's growth, and processors differ in a root's last bit."""
    dates = pd.DatetimeIndex(rates.rows.view("datetime64[D]"))
    below, above = (
        Fingerprint(pd.DataFrame(np.nextafter(1 + rates.values, side) - 1, dates, rates.names))
        for side in (0, 2)
    )
    return np.asarray((hashes == below.row_hashes) | (hashes == above.row_hashes))


def _changed(key: str, names: list[str], days: Hashes) -> str:
    where = f" for {listed(names)}" if names else ""
    when = f", first on {days.view('datetime64[D]')[0]}" if len(days) else ""
    return f"{key} changed{where}{when}"


def _changed_columns(old: dict[str, Any], new: Fingerprint, among: Any) -> list[str]:
    return [name for name in among if old["columns"].get(name) != new.columns.get(name)]


def _numbers(table: pd.DataFrame) -> Array:
    """A cell of text, or anything else that is no number, stands as a hash from 0 to 1."""
    is_number = np.array([kind.kind in "biuf" for kind in table.dtypes], bool)
    if is_number.all():
        return np.asarray(table.to_numpy(dtype=np.float64))
    values = np.empty(table.shape)
    values[:, is_number] = table.loc[:, is_number].to_numpy(dtype=np.float64)
    codes, distinct = pd.factorize(table.loc[:, ~is_number].to_numpy(object).ravel())
    hashes = np.append(_keys(pd.Index(distinct, object)) / 2.0**64, np.nan)  # empty cells have -1
    values[:, ~is_number] = hashes[codes].reshape(len(table), (~is_number).sum())
    return values


def _keys(labels: pd.Index) -> Hashes:
    if isinstance(labels, pd.DatetimeIndex):
        return np.array(labels.to_numpy().astype("datetime64[D]").view(np.uint64))
    digests = (hashlib.sha256(str(label).encode()).digest()[:8] for label in labels.tolist())
    return np.frombuffer(b"".join(digests), "<u8").copy()


def _encode(numbers: NDArray[Any]) -> str:
    return base64.b64encode(numbers.astype(numbers.dtype.newbyteorder("<")).tobytes()).decode()


def _decode(text: str, kind: str) -> NDArray[Any]:
    return np.frombuffer(base64.b64decode(text), kind)


@njit(cache=True, nogil=True)
def _hashes(values: Array, bits: Hashes, rows: Hashes, columns: Hashes) -> tuple[Hashes, Hashes]:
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


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _sums(values: Array, row_weights: Array, column_weights: Array) -> tuple[Array, Array, Array]:
    """The fields of `Sums`."""
    rows, columns = values.shape
    by_row, by_column, plain = np.zeros(rows), np.zeros(columns), np.zeros(columns)
    for t in range(rows):
        total, weight = 0.0, row_weights[t]
        for i in range(columns):
            term = values[t, i] + FILLED if abs(values[t, i]) < np.inf else 0.0
            total += term * column_weights[i]
            by_column[i] += term * weight
            plain[i] += term
        by_row[t] = total
    return by_row, by_column, plain
