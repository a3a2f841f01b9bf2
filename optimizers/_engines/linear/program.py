"""The one linear program that every piecewise linear measure becomes."""

from typing import NamedTuple

from ..._linalg.arrays import Array, Positions

OPTIMAL, INFEASIBLE, UNBOUNDED, UNFINISHED = range(4)


class Program(NamedTuple):
    """Minimise costᵀz + penalty Σₜ max(lossₜ, 0), with lower ≤ z ≤ upper, floor ≤ rows z ≤ ceiling.

    The first variables are pieces of weights, piece j being of `asset[j]`. The rest are levels from
    which losses are measured, such as the value at risk. With x the weights,

        loss = levelsᵀ z[len(asset):] - scale · returns x.

    `returns` is the caller's matrix, which is never copied. `scale` brings it to a size of 1, which
    the entries of `rows` have too, so that tolerances do not depend on units.
    """

    returns: Array
    scale: float
    asset: Positions
    levels: Array
    penalty: float
    cost: Array
    lower: Array
    upper: Array
    rows: Array
    floor: Array
    ceiling: Array


class Vertex(NamedTuple):
    """`prices` are the objective's slopes in each loss, and then in each row.

    A loss has a price from 0 to the penalty. A row's is positive at its ceiling. `tied` says that
    other weights may be as good.
    """

    status: int
    z: Array
    prices: Array
    pivots: int
    tied: bool
