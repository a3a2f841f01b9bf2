"""How a window moves along a panel, updating its sums as it goes."""

from typing import Any

import numpy as np

from .._errors import EstimationError
from .._linalg.arrays import Floats, Indices, read_only
from .grams import Move, is_worth_following
from .ring import Ring
from .runs import components_ahead
from .window import NO_ASSETS, Window

# When the sums are not finite, a return above this is blamed. Estimators add up fourth powers, and
# 1e70⁴ = 1e280 leaves room for such a sum below the largest float, 1.8e308.
_LARGEST_RETURN = 1e70


class MovingWindow(Window):
    """A window together with the means to move it, which estimators have no use for.

    `dates` are the panel's. With `accepts_constant`, an asset whose returns do not vary is allowed.
    """

    def __init__(self, dates: Any, accepts_constant: bool) -> None:
        super().__init__()
        self._dates, self._accepts_constant = dates, accepts_constant
        self._can_slide = self._followed = False

    def move(self, past: Floats, start: int, columns: Indices) -> None:
        """Become `past[start:, columns]`, by sliding if that is possible, or else by a rebuild."""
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
        # An error leaves the sums half updated, so sliding stays off until this move has worked.
        can_slide, self._can_slide, self._past = self._can_slide, False, past
        self._followed = False
        if not (can_slide and self._slide(recent, int(start), columns)):
            self._rebuild(recent, int(start), columns)
        self._can_slide = self._kept_rows is None

    def components_ahead(self, panel: Floats, days: int) -> tuple[Floats, Floats]:
        """Move on by up to `days` bars, asking each window for the components that this one gave.

        Gives the loadings and the sample variances, a day to each row. It does nothing unless the
        last move was an ordinary one, and `move` must come next.
        """
        gram, solver, ring, bars = self._gram, self._solver, self._ring, self.n_bars
        is_ordinary = self._followed and self._can_slide and bars <= self.n_assets
        if not (is_ordinary and gram and solver) or solver.used_lapack:
            return np.empty(0), np.empty(0)
        loadings = np.empty((days, self.n_assets, solver.shape[0]))
        variances, parts = np.empty((days, self.n_assets)), (gram.matrix, gram.u, gram.v)
        where = read_only(panel), self._start, bars, self._columns
        state = ring.arrays, ring.dropped_wear, parts, solver.space
        done = components_ahead(*where, *state, loadings, variances)
        self._start, self._can_slide = self._start + done, done == days
        return loadings[:done], variances[:done]

    def _slide(self, recent: Floats, start: int, columns: Indices) -> bool:
        """Update the ring and the Gram matrix. Return False if they must be rebuilt instead."""
        ring, bars = self._ring, len(recent)
        n_new = start + bars - self._start - self.n_bars
        grows = start == self._start == 0 and bars <= ring.capacity
        if not (0 <= n_new <= bars // 2 and (grows or bars == self.n_bars)):
            return False
        first_slot = (start - n_new) % bars
        slots = np.arange(first_slot, first_slot + n_new)
        if first_slot + n_new > bars:
            slots %= bars
        dropped = admitted = NO_ASSETS
        if columns is not self._columns:
            dropped, admitted = _changes(self._columns, columns, recent.shape[1])
            ring.drop(dropped)
            ring.admit(recent, start, admitted)
        move, gram = Move(bars, slots, columns, admitted, dropped), self._gram
        if gram is not None and gram.can_follow(move):
            gram.before_new_bars(move)
        else:
            gram = None
        gappy = ring.advance(recent, start, n_new, columns)
        if len(gappy) == len(columns) and ring.has_empty_bar(bars):
            return False

        if not is_worth_following(len(gappy), len(dropped) + len(admitted), len(columns)):
            gram = None
        if gram is not None:
            gram.before_new_fills(move, gappy)
        if len(gappy):
            ring.fill(gappy, columns, start, bars)
        if not self._settle(start, bars, columns):
            return False
        if gram is not None:
            gram.after_move(move, gappy)
            gram.centre(self._means)
        self._gram, self._followed = gram, gram is not None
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
            # An expanding window gets an eighth more room, so that most moves can slide.
            is_growing = start == 0 and 0 < self.n_bars < bars
            self._ring = Ring(n_columns, bars + bars // 8 * is_growing)
            self.n_bars = bars
        self._ring.clear()
        self._ring.admit(recent, start, columns)
        gappy = self._ring.advance(recent, start, 0, columns)
        if self._ring.has_empty_bar(bars):
            return False
        if len(gappy):
            self._ring.fill(gappy, columns, start, bars)
        return True

    def _settle(self, start: int, bars: int, columns: Indices) -> bool:
        """Take the new size and sums. Return whether the sums are accurate."""
        self._start, self.n_bars = start, bars
        self._columns, self.n_assets = columns, len(columns)
        moments = self._ring.moments(columns, bars)
        self._means, self.squares = moments.means, moments.squares
        self.missing_squares = moments.missing_squares
        return moments.accurate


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
    too_large = (np.abs(recent[:, columns]) > _LARGEST_RETURN).any(axis=0)
    if too_large.any():
        problem = "has an infinite return. Correct it, or make it missing."
        raise EstimationError(problem, int(columns[too_large.argmax()]))


def _constant(column: int) -> EstimationError:
    return EstimationError("has no returns that vary. Leave it out.", column)
