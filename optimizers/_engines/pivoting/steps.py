"""Moves between pivots: along the parameter μ, or along a column of the table."""

from ..._linalg.arrays import Array
from ..._linalg.rounding import roundings
from .basis import BETWEEN, Basis, sizes
from .selection import CORNERS, ENDLESS, PIVOTS, RULE, STALLS, Path, first_reached
from .system import NO_INDEX, System, add_multiple, as_bits, from_bits, kernel, summing

# A segment shorter than this share of x is a tie that rounding has split.
SHORTEST = roundings(500)
# What rounding alone gives to the curvature along the rate: the square of SHORTEST.
STILL = 1e-26
# The error of uᵀPu is this share of (Σ |uᵢ| √Pᵢᵢ)², the most that its terms can sum to,
_CURVATURE_ROUNDING = roundings(20)
# plus this share of the column's squared size, for entries of u that are themselves rounding.
_COLUMN_ROUNDING = 1e-21
# A pivot that lowers μ by less than this share of itself has made no progress.
_STALLED = roundings(50)


@summing
def diagonal_entry(
    system: System, basis: Basis, j: int, column: Array
) -> tuple[float, float, float]:
    """The diagonal entry uᵀPu of column j, its rounding error, and the largest possible partner."""
    side, inside, deviation = basis.side, basis.inside, system.deviation
    u, g, released = column[0], column[1], side[j] != BETWEEN
    curvature, spread, largest = 0.0, 0.0, as_bits(1.0)
    for i in range(len(deviation)):
        spread += deviation[i] * abs(u[i])
    for i in range(len(side)):
        ui, gi = u[i], g[i]
        curvature += ui * gi if i < len(deviation) else -ui * gi
        entry = ui if inside[i] else gi
        largest = max(largest, as_bits(entry if (side[i] == BETWEEN) == released else 0.0))
    size = from_bits(largest)
    return curvature, _CURVATURE_ROUNDING * spread * spread + _COLUMN_ROUNDING * size * size, size


@kernel
def advance(point: Array, distance: float, direction: Array) -> None:
    for half in range(2):
        add_multiple(distance, direction[half], point[half])


@kernel
def record_end(system: System, basis: Basis, path: Path, end: int) -> None:
    """Write y and μ at one end of a segment; the far end adds x and completes the row."""
    z, counts, inside, level = path.point[0], path.counts, basis.inside, basis.level
    corner, n = path.corners[counts[CORNERS]], len(system.c)
    offset = end * (len(z) - n + 1)
    for i in range(n, len(z)):
        corner[offset + i] = min(max(z[i], basis.floor[i]), basis.ceiling[i]) if inside[i] else 0.0
    corner[offset + len(z)] = path.mu[0]
    if end:
        for i in range(n):
            moved, held = z[i], level[i]
            corner[i] = moved if inside[i] else held
        corner[-1] = counts[PIVOTS]
        counts[CORNERS] += 1


@kernel
def _clean_rate(system: System, basis: Basis, rate: Array) -> float:
    """The speed of x, which is set to zero if only rounding moves it, as among tied means."""
    n = len(system.c)
    if diagonal_entry(system, basis, 0, rate)[0] > STILL:
        return sizes(system, rate)[0]
    for i in range(rate.shape[1]):
        rate[0 if i < n else 1, i] = 0.0
    return 0.0


@kernel
def lower_parameter(system: System, basis: Basis, path: Path) -> tuple[int, int, float]:
    """Lower μ to the first limit: its index, if any, its side, and its violation if μ were 0."""
    mu, point, rate, counts = path.mu, path.point, path.rate, path.counts
    pace = _clean_rate(system, basis, rate) if counts[RULE] == ENDLESS else 0.0
    reached = first_reached(system, basis, path)
    fall, size = reached.fall, sizes(system, point)[0]
    if reached.j == NO_INDEX:
        # If x moves and meets no limit, one more point gives the direction of its ray.
        fall = (size if size > 0.0 else 1.0) / pace if pace else 0.0
    for end in range(2):
        advance(point, end * fall, rate)
        mu[0] -= end * fall
        if fall * pace > SHORTEST * size:
            record_end(system, basis, path, end)
    counts[STALLS] = 0 if fall > _STALLED * abs(mu[0]) else counts[STALLS] + 1
    return reached.j, reached.toward, max(mu[0], 0.0) * reached.speed
