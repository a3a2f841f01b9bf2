"""A window of returns as estimators see it: gaps filled, and centred."""

from typing import Any

import numpy as np

from .._errors import EstimationError
from .._linalg.arrays import Floats, Indices, kernel
from .._linalg.gram import AssetGram, BarGram
from .._linalg.lanczos import Eigensolver
from .._linalg.matrices import cholesky_root, is_narrow, orient
from .._linalg.products import centred_rows, inner_products
from .inputs import read_only
from .ring import Ring

_NONE: Indices = np.empty(0, np.int64)


class Window:
    """The centred returns X (bars × assets) of the eligible assets, with their gaps filled.

    `squares` holds the column sums of X², and `missing_squares` what the fills lack of them.
    Bars on which no asset has a return are left out.
    """

    def __init__(self, dates: Any, accepts_constant: bool) -> None:
        self.n_assets = self.n_bars = self._start = 0
        self._dates, self._accepts_constant = dates, accepts_constant
        self._past: Floats = np.empty((0, 0))
        self._columns = _NONE
        self._kept_rows: Indices | None = None
        self._ring = Ring(0, 0)
        self._gram: BarGram | AssetGram | None = None
        self._solver: Eigensolver | None = None
        self._can_slide = False

    def move(self, past: Floats, start: int, columns: Indices) -> None:
        """Become `past[start:, columns]`, at the cost of what has changed."""
        if past.shape[1] != self._past.shape[1]:
            self._can_slide, self.n_bars = False, 0
        if not 0 <= start <= len(past) - 2:
            raise EstimationError("A window needs at least 2 returns.")
        columns = np.asarray(columns, np.int64)
        if columns.tobytes() == self._columns.tobytes() and self._can_slide:
            columns = self._columns
        else:
            columns = _checked(columns, past.shape[1])
        recent = read_only(past[start:])
        can_slide, self._can_slide, self._past = self._can_slide, False, past
        if not (can_slide and self._slide(recent, int(start), columns)):
            self._rebuild(recent, int(start), columns)
        self._can_slide = self._kept_rows is None

    @property
    def _rows(self) -> Indices:
        """The panel's row of each bar."""
        if self._kept_rows is None:
            return np.arange(self._start, self._start + self.n_bars)
        return self._kept_rows

    @property
    def dates(self) -> Any:
        """The date of each bar, or None if the panel has no dates."""
        return None if self._dates is None else self._dates[self._rows]

    def observed_returns(self) -> Floats:
        """The returns as given, oldest first, with NaN in the gaps."""
        return self._past[self._rows].take(self._columns, axis=1)

    def returns(self) -> Floats:
        """X as a new array, oldest bar first."""
        return np.roll(self._centred(1.0), -self._start, axis=1).T

    def missing_variance(self, weights: Floats) -> Floats:
        """What the fills lack of `weights @ X²`, for weights that run from the oldest bar."""
        missing = self.missing_squares.copy()
        gappy = np.flatnonzero(missing)
        if len(gappy):
            gaps = self._ring.gaps(self._columns[gappy], self.n_bars)
            missing[gappy] *= gaps @ np.roll(weights, self._start) / gaps.sum(axis=1)
        return missing

    def cross_products(self) -> Floats:
        """XᵀX as a new array."""
        if self.n_bars > self.n_assets:
            return self._centred_gram().dense()
        centred = self._centred(1.0)
        return centred @ centred.T

    def fourth_moments(self) -> tuple[float, float]:
        """The sum of the squared entries of XᵀX, and Σ ‖xₜ‖⁴ over the bars."""
        gram = self._centred_gram()
        norm, squares = gram.norm_and_diagonal()
        if isinstance(gram, AssetGram):
            centred = self._centred(1.0)
            squares = np.einsum("it,it->t", centred, centred)
        return norm, float(squares.dot(squares))

    def square_root(self, scale: float) -> Floats:
        """A matrix R with R Rᵀ = scale XᵀX, and at most twice as many columns as it needs."""
        if is_narrow(self.n_assets, self.n_bars):
            return self._centred(scale**0.5)
        return cholesky_root(scale * self.cross_products())

    def principal_components(self, count: int, scale: float) -> Floats:
        """The leading eigenvectors of scale XᵀX, each times the root of its eigenvalue."""
        gram = self._centred_gram()
        if self._solver is None or self._solver.shape != (count, len(gram.u)):
            self._solver = Eigensolver(count, len(gram.u))
        values, vectors = self._solver.solve(gram)
        if isinstance(gram, BarGram):
            loadings = np.empty((self.n_assets, count))
            centre_rows(vectors, self.n_bars)
            inner_products(self._ring.values, self._columns, vectors, self.n_bars, loadings)
        else:
            loadings = np.ascontiguousarray(vectors[:, : gram.size].T * np.sqrt(values))
        orient(loadings, scale**0.5)
        return loadings

    def _centred(self, scale: float) -> Floats:
        centred = np.empty((self.n_assets, self.n_bars))
        centred_rows(self._ring.values, self._columns, self._means, scale, centred)
        return centred

    def _centred_gram(self) -> BarGram | AssetGram:
        if self._gram is None:
            smaller = BarGram if self.n_bars <= self.n_assets else AssetGram
            self._gram = smaller(self._ring.values, self._columns, self.n_bars)
            self._gram.centre(self._means)
        return self._gram

    def _slide(self, recent: Floats, start: int, columns: Indices) -> bool:
        """Update the ring and the Gram matrix. Return False if they must be rebuilt instead."""
        ring, bars = self._ring, len(recent)
        n_new = start + bars - self._start - self.n_bars
        grows = start == self._start == 0 and bars <= ring.capacity
        if not (0 <= n_new <= bars // 2 and (grows or bars == self.n_bars)):
            return False
        slots = np.arange(start + bars - n_new, start + bars) % bars
        dropped = admitted = _NONE
        if columns is not self._columns:
            dropped, admitted = _changes(self._columns, columns, recent.shape[1])
            ring.drop(dropped)
            ring.admit(recent, start, admitted)
        gram, by_bars = self._gram, bars <= len(columns)
        if isinstance(gram, AssetGram) and not by_bars and columns is self._columns:
            gram.bars = bars
            gram.add_bars(slots, -1.0)
        elif not (isinstance(gram, BarGram) and by_bars):
            gram = None
        gappy = ring.advance(recent, start, n_new, columns)
        if len(gappy) == len(columns) and ring.has_empty_bar(bars):
            return False
        if 3 * len(gappy) + len(dropped) + len(admitted) > len(columns):
            gram = None  # cheaper to build anew

        # Every fill depends on the whole window, so an asset with gaps changes on every bar.
        if isinstance(gram, BarGram):
            gram.size = bars
            gram.add_assets(admitted, 1.0)
            gram.add_assets(dropped, -1.0)
            gram.add_assets(gappy, -1.0)
        if len(gappy):
            ring.fill(gappy, bars)
        if not self._settle(start, bars, columns):
            return False
        if isinstance(gram, BarGram):
            gram.add_assets(gappy, 1.0)
            gram.renew_bars(columns, slots)
        elif gram is not None:
            gram.add_bars(slots, 1.0)
            gram.renew_assets(gappy)
        if gram is not None:
            gram.centre(self._means)
        self._gram = gram
        return True

    def _rebuild(self, recent: Floats, start: int, columns: Indices) -> None:
        self._gram = self._kept_rows = None
        if not self._load(recent, start, columns):
            kept = np.flatnonzero(~np.isnan(recent[:, columns]).all(axis=1))
            if len(kept) < 2:
                raise _constant(int(columns[0]))
            self._kept_rows, recent, start = start + kept, read_only(recent[kept]), 0
            self._load(recent, start, columns)
        if not self._settle(start, len(recent), columns):
            usable, varies = np.isfinite(self.squares + self.missing_squares), self.squares > 0
            if not (self._accepts_constant and varies.any()):
                usable &= varies
            if not usable.all():
                # An infinite return spoils the fills of the other assets, so it is named first.
                _require_finite(recent, columns)
                raise _constant(int(columns[usable.argmin()]))

    def _load(self, recent: Floats, start: int, columns: Indices) -> bool:
        """Read the whole window. Return False if a bar has no return at all."""
        bars, n_columns = recent.shape
        if bars != self.n_bars:
            is_growing = start == 0 and 0 < self.n_bars < bars
            self._ring = Ring(n_columns, bars + bars // 8 * is_growing)
            self.n_bars = bars
        self._ring.clear()
        self._ring.admit(recent, start, columns)
        gappy = self._ring.advance(recent, start, 0, columns)
        if self._ring.has_empty_bar(bars):
            return False
        if len(gappy):
            self._ring.fill(gappy, bars)
        return True

    def _settle(self, start: int, bars: int, columns: Indices) -> bool:
        self._start, self.n_bars, self._columns, self.n_assets = start, bars, columns, len(columns)
        moments, accurate = self._ring.moments(columns, bars)
        self._means: Floats = moments[0]
        self.squares: Floats = moments[1]
        self.missing_squares: Floats = moments[2]
        return accurate


def _checked(columns: Indices, n_columns: int) -> Indices:
    if not (len(columns) and columns[0] >= 0 and columns[-1] < n_columns):
        raise EstimationError(f"Give at least one column, each from 0 to {n_columns - 1}.")
    if not (columns[1:] > columns[:-1]).all():
        raise EstimationError("The columns must be sorted, with none repeated.")
    return columns.copy()


def _changes(old: Indices, new: Indices, n_columns: int) -> tuple[Indices, Indices]:
    """The columns that leave, and those that enter."""
    change = np.zeros(n_columns, np.int8)
    change[new] = 1
    change[old] -= 1
    return np.flatnonzero(change < 0), np.flatnonzero(change > 0)


def _require_finite(recent: Floats, columns: Indices) -> None:
    too_large = (np.abs(recent[:, columns]) > 1e70).any(axis=0)
    if too_large.any():
        problem = "has an infinite return. Correct it, or make it missing."
        raise EstimationError(problem, int(columns[too_large.argmax()]))


def _constant(column: int) -> EstimationError:
    return EstimationError("has no returns that vary. Leave it out.", column)


@kernel
def centre_rows(vectors: Floats, size: int) -> None:
    """Take out each row's mean, so that uncentred returns times it equal centred ones times it."""
    for k in range(len(vectors)):
        mean = 0.0
        for t in range(size):
            mean += vectors[k, t]
        for t in range(size):
            vectors[k, t] -= mean / size
