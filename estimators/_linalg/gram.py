"""A Gram matrix, which holds the inner products of some vectors, with centring applied on use."""

import numpy as np

from .arrays import Floats
from .lanes import padded
from .symmetric import centred_norm, pack, packed, unpack


class Gram:
    """The symmetric matrix C = G - u vᵀ - v uᵀ, stored as G, u and v.

    When a window moves, every mean changes, and with it every product of centred returns. The
    products of uncentred returns, G, hardly change. So G is what is stored, and the two vectors
    u and v carry the centring. They start as zeros, which leaves C = G.
    """

    def __init__(self, products: Floats, capacity: int = 0) -> None:
        self.size = len(products)
        capacity = max(capacity, self.size)
        self.matrix, self.u, self.v = packed(capacity), padded(capacity), padded(capacity)
        pack(np.ascontiguousarray(products), self.matrix)

    def norm_and_diagonal(self) -> tuple[float, Floats]:
        """The sum of the squared entries of C, and its diagonal."""
        diagonal = np.empty(self.size)
        return centred_norm(self.matrix, self.size, self.u, self.v, diagonal), diagonal

    def dense(self) -> Floats:
        """C as a new, ordinary array."""
        matrix = np.empty((self.size, self.size))
        unpack(self.matrix, self.u, self.v, matrix)
        return matrix
