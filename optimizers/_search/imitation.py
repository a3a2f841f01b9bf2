"""The few assets that best imitate a portfolio of many, by stepwise regression.

Where no inequality binds, the loss of weights y exceeds that of the optimum x by half of
(y - x)ᵀH(y - x). The best y on a set of assets is then a regression, and a table of regressions
gives the exact effect of each exchange in a few operations, where the general search needs a solve.

The search starts from twice as many assets as are wanted, those with the largest weights, and drops
the least useful one at a time. Then it keeps making the best exchange, even one for the worse. An
exchange may not be undone for a while, so it walks out of a local optimum: this is tabu search.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._linalg.arrays import Array, Positions
from .._linalg.compiler import allocating

# An asset that the members explain but for this share of a usual variance would ruin the table.
_DEPENDENT = 1e-8
# This share of that is added to the variances of the first members, which may repeat each other.
_RIDGE = 1e-4
# The search ends after this many exchanges that have not removed this share of the distance.
_PATIENCE, _WORTHWHILE = 60, 1e-3
_REST = 10  # exchanges for which an asset that has left stays out; one that has joined stays half
_EXCHANGES_A_MEMBER = 5


class _Table(NamedTuple):
    """Row a is for the asset `members[a]`. In the middle of an exchange it is all zeros.

    `slopes[:, j]` regresses asset j on the members, and `inverse` inverts their block of H. What
    the regression leaves of j has the variance `unexplained[j]`, and the covariance `pull[j]` with
    what the members' `weights` leave of x. To join, j needs more than `floor[j]` unexplained:
    `least`, or infinity while it is barred.
    """

    members: Positions
    weights: Array
    slopes: Array
    inverse: Array
    unexplained: Array
    pull: Array
    floor: Array
    least: float


def imitate(H: Array, x: Array, lower: Array, upper: Array, most: int) -> tuple[Array, float]:
    """Weights on at most `most` assets, and their distance (y - x)ᵀH(y - x).

    An asset joins only on a side of 0 that its bounds allow. They are not obeyed otherwise.
    """
    pull, least = H @ x, _DEPENDENT * (H.diagonal().mean() or 1.0)

    def inverse_of(assets: Positions) -> Array:
        block = H[np.ix_(assets, assets)] + _RIDGE * least * np.eye(len(assets))
        return np.asarray(np.linalg.inv(block), np.float64)

    largest = np.argsort(-np.abs(x), kind="stable")[: min(2 * most, np.count_nonzero(x))]
    inverse = inverse_of(largest)
    members = largest[_thinned(inverse, inverse @ pull[largest], most)]
    inverse, rows = inverse_of(members), H[members]
    weights, slopes = inverse @ pull[members], inverse @ rows
    floor = np.where(lower == upper, np.inf, least)
    floor[members] = np.inf
    table = _Table(
        members=members,
        weights=weights,
        slopes=slopes,
        inverse=inverse,
        unexplained=H.diagonal() - np.einsum("aj,aj->j", rows, slopes),
        pull=pull - weights @ rows,
        floor=floor,
        least=least,
    )
    y, sides = np.zeros(len(x)), np.sign(lower.clip(max=0)) + (upper > 0)
    _exchange(table, H, sides, float(pull @ x - pull[members] @ weights), y)
    return y, float((y - x) @ H @ (y - x))


@allocating
def _thinned(inverse: Array, weights: Array, most: int) -> NDArray[np.bool_]:
    """Which regressors are left, once the least useful has been dropped again and again."""
    kept = np.ones(len(weights), np.bool_)
    for _ in range(len(weights) - most):
        least, leaver = np.inf, int(kept.argmax())
        for a in range(len(weights)):
            if kept[a] and weights[a] ** 2 < least * inverse[a, a]:
                least, leaver = weights[a] ** 2 / inverse[a, a], a
        kept[leaver], along = False, inverse[leaver]
        _subtract(weights[leaver] / along[leaver], along, weights)
        for a in range(len(weights)):
            if kept[a]:
                _subtract(along[a] / along[leaver], along, inverse[a])
    return kept


@allocating
def _exchange(table: _Table, H: Array, sides: Array, distance: float, best: Array) -> None:
    """Put the best weights that the search meets in `best`. A side of 0 allows either sign."""
    members = table.members
    moved, resting = np.full(len(H), -_REST), np.full(_REST, -1)
    least, mark, found_at = np.inf, np.inf, 0
    for step in range(_EXCHANGES_A_MEMBER * len(members) + _PATIENCE):
        if distance + _WORTHWHILE * abs(distance) < mark:
            mark, found_at = distance, step
        if distance < least:
            least = distance
            for j in range(len(best)):
                best[j] = 0.0
            for place in range(len(members)):
                best[members[place]] = table.weights[place]
        most, leaver, entrant = -np.inf, -1, -1
        for place in range(len(members) if step < found_at + _PATIENCE else 0):
            if step - moved[members[place]] > min(_REST, len(members)) // 2:
                gain, asset = _best_entrant(table, place, sides, most)
                if asset >= 0:
                    most, leaver, entrant = gain, place, asset
        if entrant < 0:
            return
        rested = resting[step % _REST]
        if rested >= 0:
            table.floor[rested] = table.least
        resting[step % _REST], moved[entrant] = members[leaver], step
        _remove(table, leaver)
        _add(table, H, leaver, entrant)
        distance -= most


@allocating
def _best_entrant(table: _Table, place: int, sides: Array, least: float) -> tuple[float, int]:
    """How much the best other asset in this place gains, and which it is: -1 unless > `least`."""
    slopes, pull, unexplained, floor = (
        table.slopes[place],
        table.pull,
        table.unexplained,
        table.floor,
    )
    own = 1 / table.inverse[place, place]
    freed = table.weights[place] * own
    lost, hopeful, best = table.weights[place] * freed, 0, -1
    needed = max(least + lost, 0.0)
    # Few places have any candidate, and this loop is simple enough for the processor to vectorise.
    for j in range(len(slopes)):
        wanted, left = pull[j] + slopes[j] * freed, unexplained[j] + slopes[j] * slopes[j] * own
        hopeful += (wanted * wanted > needed * left) & (left > floor[j])
    for j in range(len(slopes) if hopeful else 0):
        wanted, left = pull[j] + slopes[j] * freed, unexplained[j] + slopes[j] * slopes[j] * own
        if wanted * wanted > needed * left and left > floor[j] and wanted * sides[j] >= 0:
            best, needed = j, wanted * wanted / left
    return needed - lost, best


@allocating
def _add(table: _Table, H: Array, place: int, asset: int) -> None:
    slopes, inverse, members = table.slopes, table.inverse, table.members
    along, residual = slopes[:, asset].copy(), H[asset].copy()
    for a in range(len(members)):
        if members[a] >= 0:
            _subtract(H[asset, members[a]], slopes[a], residual)
    variance = residual[asset]
    weight, along[place] = table.pull[asset] / variance, -1.0
    for a in range(len(members)):
        _subtract(along[a] / variance, residual, slopes[a])
        _subtract(-along[a] / variance, along, inverse[a])
    _subtract(weight, along, table.weights)
    _subtract(weight, residual, table.pull)
    for j in range(len(residual)):
        table.unexplained[j] -= residual[j] * residual[j] / variance
    members[place], table.floor[asset] = asset, np.inf


@allocating
def _remove(table: _Table, place: int) -> None:
    slopes, along = table.slopes[place].copy(), table.inverse[place].copy()
    variance = 1 / along[place]
    freed = table.weights[place] * variance
    for a in range(len(along)):
        share = 1.0 if a == place else along[a] * variance
        _subtract(share, slopes, table.slopes[a])
        _subtract(share, along, table.inverse[a])
        table.inverse[a, place] = 0.0
    _subtract(freed, along, table.weights)
    _subtract(-freed, slopes, table.pull)
    for j in range(len(slopes)):
        table.unexplained[j] += slopes[j] * slopes[j] * variance
    table.members[place], table.weights[place] = -1, 0.0


@allocating
def _subtract(factor: float, source: Array, target: Array) -> None:
    if factor != 0.0:
        for i in range(len(target)):
            target[i] -= factor * source[i]
