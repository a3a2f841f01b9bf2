"""Kernels on a symmetric matrix packed for speed: a product reads it once, in order.

With W lanes, the W × W blocks on and below the diagonal are kept, in strips of four rows. A strip
holds W entries of each of its rows in turn, then the next W. Entries beyond `size` are zero.
"""

from .arrays import Floats, Indices
from .kernels import kernel
from .lanes import WIDTH, load, padded, spread, store, total

_STEP = 4 * WIDTH  # along a strip


def packed(capacity: int) -> Floats:
    """Return a zero matrix with room for `capacity` rows."""
    blocks = -(-capacity // WIDTH)
    return padded(WIDTH**2 * blocks * (blocks + 1) // 2)


@kernel
def place(i: int, j: int) -> int:
    """Where entry (i, j) is kept.

    Row i is in block row b = i // W, whose strips have b + 1 steps each, so the block rows above it
    fill W² b (b + 1) / 2 places. Then come the strip, the row within it, the step and the column.
    """
    block, strip = i // WIDTH, i % WIDTH // 4
    start = (block + 1) * (WIDTH * WIDTH // 2 * block + _STEP * strip)
    return start + WIDTH * (i & 3) + _STEP * (j // WIDTH) + j % WIDTH


@kernel
def pack(matrix: Floats, gram: Floats) -> None:
    for i in range(len(matrix)):
        at, whole = place(i, 0), i & -WIDTH
        for j in range(0, whole, WIDTH):
            store(gram, at + 4 * j, load(matrix, (i, j)))
        for j in range(whole, min(whole + WIDTH, len(matrix))):
            gram[place(i, j)] = matrix[i, j]


@kernel
def set_rows(gram: Floats, size: int, positions: Indices, rows: Floats) -> None:
    """Make rows[r] the row and the column at positions[r]."""
    for r in range(len(positions)):
        i = positions[r]
        for j in range(min(i | WIDTH - 1, size - 1) + 1):
            gram[place(i, j)] = rows[r, j]
        for j in range(i & -WIDTH, size):
            gram[place(j, i)] = rows[r, j]


@kernel
def unpack(gram: Floats, u: Floats, v: Floats, out: Floats) -> None:
    """out = G - u vᵀ - v uᵀ."""
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = gram[place(i, j)] - u[i] * v[j] - v[i] * u[j]


@kernel
def centred_norm(gram: Floats, size: int, u: Floats, v: Floats, diagonal: Floats) -> float:
    """Return the sum of the squared entries of G - u vᵀ - v uᵀ, and write its diagonal."""
    outside = inside = spread(0.0)
    for i in range(size):
        ui, vi, row, at = spread(u[i]), spread(v[i]), spread(0.0), place(i, 0)
        for j in range(0, i + 1, WIDTH):
            entry = load(gram, at + 4 * j) - ui * load(v, j) - vi * load(u, j)
            if j + WIDTH <= i:
                row += entry * entry
            else:
                inside += entry * entry
        outside += row
        diagonal[i] = gram[place(i, i)] - 2.0 * u[i] * v[i]
    return float(2.0 * total(outside) + total(inside))


@kernel
def symmetric_product(gram: Floats, size: int, x: Floats, y: Floats) -> None:
    """y = G x.

    An entry below the diagonal blocks stands for its mirror image too. So it is used twice while
    it is loaded: for its own row of y, and for the row of its column.
    """
    for j in range(0, size, WIDTH):
        store(y, j, spread(0.0))
    at = 0
    for i in range(0, size, 4):
        x0, x1, x2, x3 = spread(x[i]), spread(x[i + 1]), spread(x[i + 2]), spread(x[i + 3])
        y0 = y1 = y2 = y3 = spread(0.0)
        for j in range(0, i & -WIDTH, WIDTH):
            g0, g1 = load(gram, at), load(gram, at + WIDTH)
            g2, g3 = load(gram, at + 2 * WIDTH), load(gram, at + 3 * WIDTH)
            xj, at = load(x, j), at + _STEP
            y0, y1, y2, y3 = y0 + g0 * xj, y1 + g1 * xj, y2 + g2 * xj, y3 + g3 * xj
            store(y, j, load(y, j) + g0 * x0 + g1 * x1 + g2 * x2 + g3 * x3)
        xj = load(x, i & -WIDTH)
        y[i], y[i + 1] = total(y0 + load(gram, at) * xj), total(y1 + load(gram, at + WIDTH) * xj)
        y[i + 2] = total(y2 + load(gram, at + 2 * WIDTH) * xj)
        y[i + 3], at = total(y3 + load(gram, at + 3 * WIDTH) * xj), at + _STEP


@kernel
def add_outer_products(gram: Floats, size: int, x: Floats, rows: Indices, sign: float) -> None:
    """G += sign Σ xᵣ xᵣᵀ over the given rows of x."""
    for first in range(0, len(rows), 4):
        left = len(rows) - first
        a, b = rows[first], rows[first + (left > 1)]
        c, d = rows[first + 2 * (left > 2)], rows[first + 3 * (left > 3)]
        for i in range(size):
            wa, wb = spread(sign * x[a, i]), spread(sign * x[b, i] * (left > 1))
            wc, wd = spread(sign * x[c, i] * (left > 2)), spread(sign * x[d, i] * (left > 3))
            at = place(i, 0)
            for j in range(0, i + 1, WIDTH):
                change = wa * load(x, (a, j)) + wb * load(x, (b, j))
                change += wc * load(x, (c, j)) + wd * load(x, (d, j))
                store(gram, at + 4 * j, load(gram, at + 4 * j) + change)
