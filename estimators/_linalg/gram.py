"""The smaller Gram matrix of a window, kept up to date as bars and assets come and go."""

import numpy as np

from .arrays import Floats, Indices, kernel
from .lanes import padded
from .products import column_products, inner_products
from .symmetric import add_outer_products, centred_norm, packed, set_rows, symmetric_product, unpack

# A rebuild copies this many assets at a time, so that it needs little memory.
_BLOCK = 1024


class Gram:
    """C = G - u vᵀ - v uᵀ. G holds the products of uncentred returns; u and v centre them."""

    def __init__(self, products: Floats, capacity: int = 0) -> None:
        self.size = len(products)
        capacity = max(capacity, self.size)
        self.matrix, self.u, self.v = packed(capacity), padded(capacity), padded(capacity)
        set_rows(self.matrix, self.size, np.arange(self.size), products)

    def norm_and_diagonal(self) -> tuple[float, Floats]:
        diagonal = np.empty(self.size)
        return centred_norm(self.matrix, self.size, self.u, self.v, diagonal), diagonal

    def dense(self) -> Floats:
        matrix = np.empty((self.size, self.size))
        unpack(self.matrix, self.u, self.v, matrix)
        return matrix


class BarGram(Gram):
    """Bars × bars, in the ring's order: a sum of one outer product for each asset."""

    def __init__(self, values: Floats, assets: Indices, bars: int) -> None:
        products = np.zeros((bars, bars))
        for first in range(0, len(assets), _BLOCK):
            block = values[assets[first : first + _BLOCK], :bars]
            products += block.T @ block
        super().__init__(products, values.shape[1])
        self._values, self._rows = values, padded(1, values.shape[1])

    def add_assets(self, assets: Indices, sign: float) -> None:
        if len(assets):
            add_outer_products(self.matrix, self.size, self._values, assets, sign)

    def renew_bars(self, assets: Indices, slots: Indices) -> None:
        if len(slots) > len(self._rows):
            self._rows = padded(len(slots), len(self.u))
        column_products(self._values, assets, slots, self.size, self._rows)
        set_rows(self.matrix, self.size, slots, self._rows)

    def centre(self, means: Floats) -> None:
        double_centring(self.matrix, self.size, self.u, self.v)


class AssetGram(Gram):
    """Assets × assets: a sum of one outer product for each bar."""

    def __init__(self, values: Floats, assets: Indices, bars: int) -> None:
        block = values[assets, :bars]
        super().__init__(block @ block.T)
        self._values, self._assets, self.bars = values, assets, bars

    def add_bars(self, slots: Indices, sign: float) -> None:
        returns = padded(len(slots), self.size)
        returns[: len(slots), : self.size] = self._values[self._assets, slots[:, None]]
        add_outer_products(self.matrix, self.size, returns, np.arange(len(slots)), sign)

    def renew_assets(self, assets: Indices) -> None:
        if len(assets):
            products = np.empty((self.size, len(assets)))
            inner_products(self._values, self._assets, self._values[assets], self.bars, products)
            set_rows(self.matrix, self.size, self._assets.searchsorted(assets), products.T.copy())

    def centre(self, means: Floats) -> None:
        self.u[: self.size] = means
        self.v[: self.size] = means * (self.bars / 2)


@kernel
def double_centring(gram: Floats, size: int, u: Floats, v: Floats) -> None:
    """u = 1 and v = r - r̄/2, for G's row means r, centre both its rows and its columns."""
    for t in range(size):
        u[t] = 1.0
    symmetric_product(gram, size, u, v)
    sums = 0.0
    for t in range(size):
        sums += v[t]
    for t in range(size):
        v[t] = (v[t] - sums / (2 * size)) / size
