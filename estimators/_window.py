"""A window of returns as estimators see it: gaps filled, and centred."""

import numpy as np

from ._arrays import Floats, Indices
from ._errors import EstimationError
from ._gaps import fill_gaps


class Window:
    """The centred returns X (bars × assets) of the eligible assets."""

    def move(self, past: Floats, start: int, columns: Indices) -> None:
        values = past[start:, columns]
        values = np.ascontiguousarray(values[~np.isnan(values).all(axis=1)].T)
        observed = ~np.isnan(values)
        self.n_assets, self.n_bars = values.shape
        for i in np.flatnonzero(np.isinf(values).any(axis=1)):
            raise EstimationError("has an infinite return.", int(columns[i]))
        for i in np.flatnonzero(~(np.fmax.reduce(values, 1) > np.fmin.reduce(values, 1))):
            raise EstimationError("has no returns that vary. Leave it out.", int(columns[i]))
        sums, counts = np.nansum(values, axis=0), observed.sum(axis=0).astype(float)
        self.missing_squares = np.zeros(self.n_assets)
        for i in np.flatnonzero(~observed.all(axis=1)):
            self.missing_squares[i] = fill_gaps(values[i], observed[i], sums, counts)
        self._x: Floats = values - values.mean(axis=1, keepdims=True)
        self.squares: Floats = (self._x**2).sum(axis=1)
        self._gram = self._x.T @ self._x

    def gram_norm(self) -> float:
        return float(np.vdot(self._gram, self._gram))

    def bar_squares(self) -> Floats:
        return self._gram.diagonal()

    def square_root(self, scale: float) -> Floats:
        return self._x * np.sqrt(scale)

    def principal_components(self, count: int) -> Floats:
        from scipy.linalg import eigh

        vectors = eigh(self._gram, subset_by_index=(self.n_bars - count, self.n_bars - 1))[1]
        return self._x @ vectors[:, ::-1]
