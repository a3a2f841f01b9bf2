"""The steps along the critical line, from corner to corner.

Each asset has a *wish* w: the weight that it would take if only it were freed from its bounds. Its
weight is w clipped, and between two corners every w moves in a straight line. With no other limits,
the rates need no pivoting table.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._linalg.arrays import Array, Positions
from .._linalg.compiler import allocating
from .._linalg.rounding import EPSILON, roundings
from .._linalg.short_vectors import factorise, inner, largest, substitute

# The walk gives up if the other assets, or the factors, leave less than this share of a variance,
LEAST_OWN_SHARE = 1e-5
# or if rounding could move a weight by this much, or leaves such a residual at the end.
ACCURACY = 1e-11
# The rates under a dense Σ are refined until their residual is this share of the largest mean.
_REFINED = roundings(500)
# A segment on which no weight moves by more is a tie that rounding has split.
_SHORTEST = roundings(500)
ARRIVED, FULL, GAVE_UP = range(3)
MU, NU, STEPS = range(3)


class Line(NamedTuple):
    """Σ is `dense`, or else the rows of `terms` are the loadings, ones and m, each over δ.

    A wish is x - slope / `own`, which is δ or else the diagonal of Σ. `side` is -1 or 1 at a bound
    and 0 between them. `at` has μ, the net's multiplier ν, and the number of steps so far. The walk
    ends where μ reaches `until`.
    """

    terms: Array
    dense: Array
    own: Array
    gains: Array
    lower: Array
    upper: Array
    net: float
    until: float
    x: Array
    wish: Array
    side: Positions
    at: Array


@allocating
def walk(line: Line, points: Array, tail: Array, moved: Any) -> tuple[int, int]:
    """Go on until `points` is full. Returns the status and the number of corners.

    A row of `tail` has μ and then ν at both ends of a segment, mᵀx, and the steps so far. `moved`
    marks each asset that was free at some time.
    """
    x, wish, side, at, size = line.x, line.wish, line.side, line.at, len(line.x)
    order = len(line.terms) or size
    block, rate, falls = np.empty((order, order)), np.empty(size), np.empty(size)
    floor, ceiling, free = np.empty(size), np.empty(size), np.empty(size, np.int64)
    count = corners = stale = 0
    for i in range(size):
        _place(line, i, side[i], floor, ceiling)
        if side[i] == 0:
            free[count], count = i, count + 1
    noise = EPSILON * largest(line.gains) / line.own.min()
    while corners < len(points):
        # The block is built afresh often enough that this costs no more than its updates do.
        if stale <= 0:
            stale = count
            for known in range(count):
                if not _join(line, block, free, known):
                    return GAVE_UP, 0
        nu_rate = _rates(line, block, free[:count], rate)
        if count == 1:
            rate[free[0]] = 0.0  # the net holds it
        first, fall = _first_reached(wish, rate, floor, ceiling, falls)
        is_last = at[MU] + fall >= line.until
        if np.isnan(nu_rate):
            return GAVE_UP, 0
        if fall == line.until == np.inf and count == 1:
            return ARRIVED, corners
        fall = min(fall, line.until - at[MU])
        if not (at[MU] + fall) * noise < ACCURACY or at[STEPS] > 50 * size:
            return GAVE_UP, 0

        for i in range(size):
            wish[i] += fall * rate[i]
        if not is_last:
            wish[first] = ceiling[first] if rate[first] > 0.0 else floor[first]
        toward, pace = 1 if rate[first] > 0.0 else -1, _follow_wishes(line, rate, floor, ceiling)
        if is_last:
            at[NU] += fall * nu_rate
            return ARRIVED, corners
        joins = side[first] != 0
        _place(line, first, 0 if joins else toward, floor, ceiling)
        if joins:
            free[count], moved[first] = first, True
            if not _join(line, block, free, count):
                return GAVE_UP, 0
        else:
            _leave(line, block, free[:count], first)
        count, stale = count + (1 if joins else -1), stale - 1
        if count == 1:
            last, x[free[0]] = free[0], 0.0
            x[last] = wish[last] = min(max(line.net - x.sum(), floor[last]), ceiling[last])

        end = tail[corners]
        end[0], end[2], end[5] = at[MU], at[NU], at[STEPS]
        at[MU], at[NU], at[STEPS] = at[MU] + fall, at[NU] + fall * nu_rate, at[STEPS] + 1
        if fall * pace > _SHORTEST:
            end[1], end[3], end[4] = at[MU], at[NU], inner(line.gains, x)
            for i in range(size):
                points[corners, i] = x[i]
            corners += 1
    return FULL, corners


@allocating
def _first_reached(
    wish: Array, rate: Array, floor: Array, ceiling: Array, falls: Array
) -> tuple[int, float]:
    """The wish that first leaves its range, and how far μ has risen by then."""
    for i in range(len(wish)):
        high, low = ceiling[i], floor[i]
        fall = ((high if rate[i] > 0.0 else low) - wish[i]) / rate[i]
        falls[i] = np.inf if rate[i] == 0.0 else fall if fall > 0.0 else 0.0
    bits, first = falls.view(np.int64), 0  # as in `largest`, the bit patterns keep the order
    least = bits[0]
    for i in range(len(bits)):
        least = min(least, bits[i])
    for i in range(len(bits)):
        first = max(first, i if bits[i] == least else 0)
    return first, falls[first]


@allocating
def _follow_wishes(line: Line, rate: Array, floor: Array, ceiling: Array) -> float:
    """Move the free weights, and return their greatest speed. `rate` is left with theirs alone."""
    x, wish, side = line.x, line.wish, line.side
    for i in range(len(x)):
        held, wanted, speed = x[i], min(max(wish[i], floor[i]), ceiling[i]), rate[i]
        x[i], rate[i] = held if side[i] else wanted, 0.0 if side[i] else speed
    return largest(rate)


@allocating
def _place(line: Line, i: int, side: int, floor: Array, ceiling: Array) -> None:
    """Set the range in which the wish of asset i keeps it on this side."""
    lower, upper, line.side[i] = line.lower[i], line.upper[i], side
    floor[i] = -np.inf if side < 0 or lower == upper else upper if side > 0 else lower
    ceiling[i] = np.inf if side > 0 or lower == upper else lower if side < 0 else upper


@allocating
def _join(line: Line, block: Array, free: Positions, known: int) -> bool:
    """Add `free[known]` to the block of those before it. False if it adds nearly nothing.

    With factors the block is E + Σ δᵢaᵢaᵢᵀ, where a is a column of `terms` and E is 1 for each
    factor. Otherwise it is the inverse of Σ + ρ11ᵀ, which acts as Σ on moves that keep the net.
    """
    asset, terms = free[known], line.terms
    if len(terms):
        for a in range(len(terms) if known == 0 else 0):
            for b in range(a + 1):
                block[a, b] = a == b < len(terms) - 2
        _add_outer(terms, asset, line.own[asset], block)
        return True
    rho, column, along = line.own.min(), np.empty(known), np.empty(known + 1)
    for a in range(known):
        column[a] = line.dense[asset, free[a]] + rho
    for a in range(known):
        along[a], block[a, known], block[known, a] = inner(column, block[a]), 0.0, 0.0
    along[known], block[known, known] = -1.0, 0.0
    left = line.own[asset] + rho - inner(column, along)
    _add_square(along, 1 / left, block)
    return bool(left > LEAST_OWN_SHARE * line.own[asset])


@allocating
def _leave(line: Line, block: Array, free: Positions, asset: int) -> None:
    """Take an asset out of the block. The last of `free` takes its place."""
    place, last = 0, len(free) - 1
    while free[place] != asset:
        place += 1
    free[place] = free[last]
    if len(line.terms):
        _add_outer(line.terms, asset, -line.own[asset], block)
        return
    along = block[place, : last + 1].copy()
    _add_square(along, -1 / along[place], block)
    for a in range(last + 1):
        block[place, a] = block[last, a]
    for a in range(last):
        block[a, place] = block[a, last]


@allocating
def _add_outer(terms: Array, asset: int, weight: float, block: Array) -> None:
    for a in range(len(terms)):
        for b in range(a + 1):
            block[a, b] += weight * terms[a, asset] * terms[b, asset]


@allocating
def _add_square(along: Array, weight: float, block: Array) -> None:
    for a in range(len(along)):
        factor, row = weight * along[a], block[a]
        for b in range(len(along)):
            row[b] += factor * along[b]


@allocating
def _rates(line: Line, block: Array, free: Positions, rate: Array) -> float:
    """Fill in how each wish moves with μ. Returns how ν does, or NaN if that is in doubt."""
    if len(line.terms):
        return _factor_rates(line, block, rate)
    gains, count = line.gains, len(free)
    moves, residual, spread, nu = np.zeros(count), np.empty(count), np.empty(count), 0.0
    for a in range(count):
        residual[a] = 1.0
    for a in range(count):
        spread[a] = inner(residual, block[a])
    for a in range(count):
        residual[a] = gains[free[a]]
    for _ in range(3):
        shift = -(inner(spread, residual) + moves.sum()) / spread.sum()
        nu += shift
        for i in range(len(rate)):
            rate[i] = gains[i] + nu
        for a in range(count):
            moves[a] += inner(residual, block[a]) + shift * spread[a]
            move, row = moves[a], line.dense[free[a]]
            for i in range(len(rate)):
                rate[i] -= move * row[i]
        for a in range(count):
            residual[a] = rate[free[a]]
        if largest(residual) < _REFINED * largest(gains):
            for i in range(len(rate)):
                rate[i] /= line.own[i]
            for a in range(count):
                rate[free[a]] = moves[a]
            return float(nu)
    return math.nan


@allocating
def _factor_rates(line: Line, block: Array, rate: Array) -> float:
    """A wish is aᵀ(z, μ) with z = (-Bᵀx, ν), and the block gives the rate of z."""
    terms, last = line.terms, len(line.terms) - 1
    z, factors = np.empty(last), np.empty((last, last))
    for a in range(last):
        z[a] = -block[last, a]
        for b in range(a + 1):
            factors[a, b] = block[a, b]
    factorise(factors)
    substitute(factors, z)
    for i in range(len(rate)):
        rate[i] = terms[last, i]
    for a in range(last):
        factor, row = z[a], terms[a]
        for i in range(len(rate)):
            rate[i] += factor * row[i]
    return float(z[-1])
