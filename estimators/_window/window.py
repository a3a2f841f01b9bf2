"""A window of returns as estimators see it, and how it moves along a panel."""

from typing import Any

import numpy as np

from .._errors import EstimationError
from .._linalg.arrays import Floats, Indices, read_only
from .._linalg.lanczos import Eigensolver
from .._linalg.matrices import cholesky_root, is_narrow, orient
from .._linalg.products import centred_rows
from .grams import Move, WindowGram, is_worth_following, smaller_window_gram
from .ring import Ring
from .runs import components_ahead

_NO_ASSETS: Indices = np.empty(0, np.int64)
# When the sums are not finite, a return above this is blamed. Estimators add up fourth powers, and
# 1e70⁴ = 1e280 leaves room for such a sum below the largest float, 1.8e308.
_LARGEST_RETURN = 1e70


class Window:
    """The returns that `FactorEstimator.estimate` is given: centred, with their gaps filled.

    Below, X is the matrix of those returns, bars × assets. They are in the unit of the returns
    given, normally decimals for one bar. Each gap holds the asset's fitted value from a regression
    on the other assets' mean return and, if its gaps are long, on the assets most like it. A bar on
    which no asset has a return is left out.

    You do not make a window yourself. The same object is moved on after `estimate` returns, so do
    not keep it, or change its attributes. Its methods return new arrays, which you may change.

    Attributes
    ----------
    n_bars, n_assets : int
        The numbers of rows and columns of X.
    squares : ndarray of shape (n_assets,)
        The sum of X² for each asset.
    missing_squares : ndarray of shape (n_assets,)
        What to add to `squares` because filled values vary less than real returns. It is 0 for
        an asset without gaps. The sum of the two, over `n_bars - 1`, is the sample variance.

    Examples
    --------
    >>> import numpy as np
    >>> from thetafolio.estimators import FactorEstimator, Window
    >>> class Uncorrelated(FactorEstimator):
    ...     def estimate(self, window: Window):
    ...         print(window.n_bars, "bars:", window.returns()[:, 0].round(2).tolist())
    ...         variance = (window.squares + window.missing_squares) / (window.n_bars - 1)
    ...         return np.zeros((window.n_assets, 1)), variance
    >>> model = Uncorrelated().fit([[0.03, 0.01], [0.00, 0.02], [0.00, -0.03]])
    3 bars: [0.02, -0.01, -0.01]
    >>> model.specific_variance_.round(4).tolist()
    [0.0003, 0.0007]
    """

    squares: Floats
    missing_squares: Floats
    _means: Floats

    def __init__(self) -> None:
        self.n_assets = self.n_bars = self._start = 0
        self._dates: Any = None
        self._past: Floats = np.empty((0, 0))
        self._columns = _NO_ASSETS
        self._kept_rows: Indices | None = None  # only if some bars are left out
        self._ring = Ring(0, 0)
        self._gram: WindowGram | None = None
        self._solver: Eigensolver | None = None

    @property
    def dates(self) -> Any:
        """The date of each bar as a pandas index, oldest first, or None if there are no dates."""
        return None if self._dates is None else self._dates[self._rows]

    def observed_returns(self) -> Floats:
        """Give the returns as they were passed in: not centred, and with NaN in the gaps.

        Returns
        -------
        ndarray of shape (n_bars, n_assets)
            Oldest bar first.
        """
        return self._past[self._rows].take(self._columns, axis=1)

    def returns(self) -> Floats:
        """Give X: the returns with their gaps filled, less each asset's mean.

        Returns
        -------
        ndarray of shape (n_bars, n_assets)
            Oldest bar first.
        """
        return self._centred(first=self._start % self.n_bars).T

    def missing_variance(self, weights: Floats) -> Floats:
        """Give the counterpart of `missing_squares` for a weighted variance, `weights @ X**2`.

        Parameters
        ----------
        weights : ndarray of shape (n_bars,)
            The weight of each bar, oldest first.

        Returns
        -------
        ndarray of shape (n_assets,)
            What to add to the weighted variance, in squared returns: each asset's residual
            variance times the total weight of its gaps.
        """
        missing = self.missing_squares.copy()
        gappy = np.flatnonzero(missing)
        if len(gappy):
            gaps = self._ring.gaps(self._columns[gappy], self.n_bars)
            missing[gappy] *= gaps @ np.roll(weights, self._start) / gaps.sum(axis=1)
        return missing

    def cross_products(self) -> Floats:
        """Give XᵀX.

        Returns
        -------
        ndarray of shape (n_assets, n_assets)
            In squared returns, summed over the bars. Its diagonal is `squares`.
        """
        if self.n_bars > self.n_assets:
            return self._centred_gram().dense()
        centred = self._centred()
        return centred @ centred.T

    def fourth_moments(self) -> tuple[float, float]:
        """Give the two sums, in returns to the fourth power, that a shrinkage intensity needs.

        Returns
        -------
        norm : float
            The sum of the squared entries of XᵀX.
        bar_norm : float
            Σ ‖xₜ‖⁴ over the rows xₜ of X.
        """
        gram = self._centred_gram()
        norm, diagonal = gram.norm_and_diagonal()
        squares = gram.bar_squares(diagonal, self._centred)
        return norm, float(squares.dot(squares))

    def square_root(self, scale: float) -> Floats:
        """Give loadings R that reproduce the cross products exactly: R Rᵀ = scale XᵀX.

        Parameters
        ----------
        scale : float
            A multiple of at least 0. `1 / (n_bars - 1)` gives the sample covariance.

        Returns
        -------
        ndarray of shape (n_assets, columns)
            In the unit of the returns. It has at most `min(n_bars, 2 * n_assets)` columns, which
            have no meaning one by one.
        """
        if is_narrow(self.n_assets, self.n_bars):
            return self._centred(scale**0.5)
        return cholesky_root(scale * self.cross_products())

    def principal_components(self, count: int, scale: float) -> Floats:
        """Give the leading eigenvectors of scale XᵀX, each times the root of its eigenvalue.

        Parameters
        ----------
        count : int
            The number of components, from 1 to `min(n_bars, n_assets)`.
        scale : float
            A multiple of at least 0. `1 / (n_bars - 1)` gives those of the sample covariance.

        Returns
        -------
        ndarray of shape (n_assets, count)
            Loadings in the unit of the returns, with the largest component first. In each column,
            the entry farthest from zero is positive.
        """
        gram = self._centred_gram()
        if self._solver is None or self._solver.shape != (count, len(gram.u)):
            self._solver = Eigensolver(count, len(gram.u))
        loadings = gram.loadings(*self._solver.solve(gram))
        orient(loadings, scale**0.5)
        return loadings

    @property
    def _rows(self) -> Indices:
        """The panel's row of each bar."""
        if self._kept_rows is None:
            return np.arange(self._start, self._start + self.n_bars)
        return self._kept_rows

    def _centred(self, scale: float = 1.0, first: int = 0) -> Floats:
        """scale Xᵀ, with the bars in the ring's order from its place `first` on."""
        centred = np.empty((self.n_assets, self.n_bars))
        centred_rows(self._ring.values, self._columns, self._means, scale, first, centred)
        return centred

    def _centred_gram(self) -> WindowGram:
        if self._gram is None:
            self._gram = smaller_window_gram(self._ring.values, self._columns, self.n_bars)
            self._gram.centre(self._means)
        return self._gram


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
        dropped = admitted = _NO_ASSETS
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
