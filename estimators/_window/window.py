"""A window of returns as estimators see it."""

from typing import Any

import numpy as np

from .._linalg.arrays import Floats, Indices
from .._linalg.lanczos import Eigensolver
from .._linalg.matrices import cholesky_root, is_narrow, orient
from .._linalg.products import centred_rows
from .grams import WindowGram, smaller_window_gram
from .ring import Ring

NO_ASSETS: Indices = np.empty(0, np.int64)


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
        self._columns = NO_ASSETS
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
