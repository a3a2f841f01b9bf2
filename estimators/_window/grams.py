"""The Gram matrix of a window, kept up to date as bars and assets come and go.

For centred returns X (bars × assets), XᵀX and X Xᵀ have the same eigenvalues, apart from zeros.
So only the smaller is kept: with 3,000 assets and 252 bars, it is 252 × 252.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Floats, Indices
from .._linalg.gram import Gram
from .._linalg.kernels import either_side, kernel
from .._linalg.lanes import padded
from .._linalg.products import column_products, inner_products
from .._linalg.symmetric import add_outer_products, set_rows, symmetric_product

# A rebuild copies this many assets at a time, so that it needs little memory.
_BLOCK = 1024


class Move(NamedTuple):
    """What changes when a window moves. Assets are given as columns of the panel."""

    bars: int  # the window's new length
    slots: Indices  # the places in the ring that get a new bar
    assets: Indices  # all that are in the new window
    admitted: Indices
    dropped: Indices


class WindowGram(Gram, ABC):
    """A Gram matrix of the ring's `values`.

    A product can only be subtracted while the ring still holds the returns that made it. So a
    move calls `before_new_bars`, `before_new_fills` and `after_move` between its own steps.
    """

    def __init__(self, products: Floats, values: Floats, assets: Indices, capacity: int) -> None:
        super().__init__(products, capacity)
        self._values, self._assets = values, assets

    @abstractmethod
    def can_follow(self, move: Move) -> bool:
        """Whether the matrix can be updated for this move, and would still be the smaller one."""

    @abstractmethod
    def before_new_bars(self, move: Move) -> None:
        """The ring is about to overwrite its oldest bars."""

    @abstractmethod
    def before_new_fills(self, move: Move, gappy: Indices) -> None:
        """The ring has its new bars, and is about to fill the gaps of the `gappy` assets again."""

    @abstractmethod
    def after_move(self, move: Move, gappy: Indices) -> None:
        """The ring holds the new window."""

    @abstractmethod
    def centre(self, means: Floats) -> None:
        """Set u and v, given the mean of each asset's values in the ring."""

    @abstractmethod
    def loadings(self, values: Floats, vectors: Floats) -> Floats:
        """From this matrix's eigenpairs, the eigenvectors of XᵀX times their eigenvalues' roots."""

    @abstractmethod
    def bar_squares(self, diagonal: Floats, centred: Callable[[], Floats]) -> Floats:
        """The sum of X² on each bar, given this matrix's diagonal and a way to get Xᵀ."""


@either_side
def is_worth_following(gappy: int, changed: int, assets: int) -> bool:
    """Whether an update beats a rebuild, with so many assets that have gaps, or came or went.

    Every fill depends on the whole window, so an asset with gaps changes on every bar. It is
    subtracted and added again, which costs about three times its share of a rebuild.
    """
    return 3 * gappy + changed <= assets


def smaller_window_gram(values: Floats, assets: Indices, bars: int) -> WindowGram:
    return (_BarGram if bars <= len(assets) else _AssetGram)(values, assets, bars)


class _BarGram(WindowGram):
    """X Xᵀ, bars × bars, in the ring's order.

    It is a sum of one outer product for each asset, so an asset is added or subtracted. A new bar
    replaces one row and column.
    """

    def __init__(self, values: Floats, assets: Indices, bars: int) -> None:
        products = np.zeros((bars, bars))
        for first in range(0, len(assets), _BLOCK):
            block = values[assets[first : first + _BLOCK], :bars]
            products += block.T @ block
        super().__init__(products, values, assets, capacity=values.shape[1])
        self._rows = padded(1, values.shape[1])

    def can_follow(self, move: Move) -> bool:
        return move.bars <= len(move.assets)

    def before_new_bars(self, move: Move) -> None:
        """Nothing is to be subtracted, as their rows and columns will be replaced whole."""

    def before_new_fills(self, move: Move, gappy: Indices) -> None:
        self.size, self._assets = move.bars, move.assets
        self._add_assets(move.admitted, 1.0)
        self._add_assets(move.dropped, -1.0)
        self._add_assets(gappy, -1.0)

    def after_move(self, move: Move, gappy: Indices) -> None:
        self._add_assets(gappy, 1.0)
        if len(move.slots) > len(self._rows):
            self._rows = padded(len(move.slots), len(self.u))
        column_products(self._values, self._assets, move.slots, self.size, self._rows)
        set_rows(self.matrix, self.size, move.slots, self._rows)

    def centre(self, means: Floats) -> None:
        double_centring(self.matrix, self.size, self.u, self.v)

    def loadings(self, values: Floats, vectors: Floats) -> Floats:
        """For a unit eigenvector v of X Xᵀ, Xᵀv is one of XᵀX, and has the right length."""
        loadings = np.empty((len(self._assets), len(vectors)))
        centre_rows(vectors, self.size)
        inner_products(self._values, self._assets, vectors, self.size, loadings)
        return loadings

    def bar_squares(self, diagonal: Floats, centred: Callable[[], Floats]) -> Floats:
        return diagonal

    def _add_assets(self, assets: Indices, sign: float) -> None:
        if len(assets):
            add_outer_products(self.matrix, self.size, self._values, assets, sign)


class _AssetGram(WindowGram):
    """XᵀX, assets × assets.

    It is a sum of one outer product for each bar, so a bar is added or subtracted. An asset whose
    fills have changed has its row and column replaced.
    """

    def __init__(self, values: Floats, assets: Indices, bars: int) -> None:
        block = values[assets, :bars]
        super().__init__(block @ block.T, values, assets, capacity=len(assets))
        self._bars = bars

    def can_follow(self, move: Move) -> bool:
        return move.bars > len(move.assets) and not len(move.admitted) and not len(move.dropped)

    def before_new_bars(self, move: Move) -> None:
        self._bars = move.bars
        self._add_bars(move.slots, -1.0)

    def before_new_fills(self, move: Move, gappy: Indices) -> None:
        """Nothing is to be subtracted, as their rows and columns will be replaced whole."""

    def after_move(self, move: Move, gappy: Indices) -> None:
        self._add_bars(move.slots, 1.0)
        if len(gappy):
            products = np.empty((self.size, len(gappy)))
            inner_products(self._values, self._assets, self._values[gappy], self._bars, products)
            set_rows(self.matrix, self.size, self._assets.searchsorted(gappy), products.T.copy())

    def centre(self, means: Floats) -> None:
        """Centring T bars subtracts T m mᵀ, for the means m. So u = m and v = T m / 2."""
        self.u[: self.size] = means
        self.v[: self.size] = means * (self._bars / 2)

    def loadings(self, values: Floats, vectors: Floats) -> Floats:
        return np.ascontiguousarray(vectors[:, : self.size].T * np.sqrt(values))

    def bar_squares(self, diagonal: Floats, centred: Callable[[], Floats]) -> Floats:
        x = centred()
        return np.asarray(np.einsum("it,it->t", x, x))

    def _add_bars(self, slots: Indices, sign: float) -> None:
        returns = padded(len(slots), self.size)
        returns[: len(slots), : self.size] = self._values[self._assets, slots[:, None]]
        add_outer_products(self.matrix, self.size, returns, np.arange(len(slots)), sign)


@kernel
def double_centring(gram: Floats, size: int, u: Floats, v: Floats) -> None:
    """Set u and v for a matrix G of bars × bars.

    Centring each asset's returns turns Gₛₜ into Gₛₜ - rₛ - rₜ + r̄, where r holds the means of G's
    rows and r̄ is their mean. That is G - u vᵀ - v uᵀ with u = 1 and v = r - r̄/2.
    """
    for t in range(size):
        u[t] = 1.0
    symmetric_product(gram, size, u, v)
    sums = 0.0
    for t in range(size):
        sums += v[t]
    for t in range(size):
        v[t] = (v[t] - sums / (2 * size)) / size


@kernel
def centre_rows(vectors: Floats, size: int) -> None:
    """Subtract each row's mean.

    A vector that sums to zero has the same product with returns whether they are centred or not.
    So the ring's values can be used as they are.
    """
    for k in range(len(vectors)):
        mean = 0.0
        for t in range(size):
            mean += vectors[k, t]
        for t in range(size):
            vectors[k, t] -= mean / size
