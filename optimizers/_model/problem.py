"""The one problem that both engines solve, without labels and already validated."""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .risk import Risk


class Problem(NamedTuple):
    """Minimise ½xᵀΣx - qᵀx + Σ costsᵢ |xᵢ - anchorᵢ| subject to

    lower ≤ x ≤ upper,  row_lower ≤ rows x ≤ row_upper,  Σ|x - anchor| ≤ turnover,  Σ|x| ≤ gross.

    Row 0 is the net, Σx. A limit that is absent is infinite.
    """

    risk: Risk
    q: Array
    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array
    anchor: Array
    costs: Array
    turnover: float = math.inf
    gross: float = math.inf

    @property
    def fixed_net(self) -> float | None:
        """Σx, or None if it may vary."""
        net = self.row_lower.item(0)
        return net if net == self.row_upper.item(0) else None

    def with_return_row(self, mean: Array, least: float, most: float) -> "Problem":
        """The same, with least ≤ meanᵀx ≤ most as row 1."""
        return self._replace(
            rows=np.concatenate((self.rows[:1], mean[None], self.rows[1:])),
            row_lower=np.concatenate((self.row_lower[:1], [least], self.row_lower[1:])),
            row_upper=np.concatenate((self.row_upper[:1], [most], self.row_upper[1:])),
        )


class Answer(NamedTuple):
    """`multipliers` holds λ for each row, then τ ≥ 0 for turnover and γ ≥ 0 for gross exposure.

    Between its bounds, (Σx - q - rowsᵀλ)ᵢ + (costsᵢ + τ) sign(xᵢ - anchorᵢ) + γ sign(xᵢ) = 0.
    So λ ≥ 0 at a row's lower limit and λ ≤ 0 at its upper one.
    """

    x: Array
    multipliers: Array
    iterations: int
