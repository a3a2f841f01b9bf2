"""Products of chosen rows of a `padded` matrix, four rows at a time so that loads are shared.

A last group of fewer than four is made up with repeats of its first row. A repeat gets a weight of
zero, or writes the same result again, so no separate loop is needed for the remainder.
"""

from .arrays import Floats, Indices
from .kernels import kernel
from .lanes import WIDTH, load, spread, store, total


@kernel
def column_products(x: Floats, rows: Indices, columns: Indices, size: int, out: Floats) -> None:
    """out[k, t] = Σ x[r, columns[k]] x[r, t] over the given rows r."""
    for k in range(len(columns)):
        for j in range(0, size, WIDTH):
            store(out, (k, j), spread(0.0))
    for first in range(0, len(rows), 4):
        left = len(rows) - first
        a, b = rows[first], rows[first + (left > 1)]
        c, d = rows[first + 2 * (left > 2)], rows[first + 3 * (left > 3)]
        for k in range(len(columns)):
            s = columns[k]
            wa, wb = spread(x[a, s]), spread(x[b, s] * (left > 1))
            wc, wd = spread(x[c, s] * (left > 2)), spread(x[d, s] * (left > 3))
            for j in range(0, size, WIDTH):
                change = wa * load(x, (a, j)) + wb * load(x, (b, j))
                change += wc * load(x, (c, j)) + wd * load(x, (d, j))
                store(out, (k, j), load(out, (k, j)) + change)


@kernel
def inner_products(x: Floats, rows: Indices, vectors: Floats, size: int, out: Floats) -> None:
    """out[r, k] = x[rows[r]] · vectors[k]."""
    n_rows, count = out.shape
    for r0 in range(0, n_rows, 4):
        left = n_rows - r0
        r1, r2, r3 = r0 + (left > 1), r0 + 2 * (left > 2), r0 + 3 * (left > 3)
        a, b, c, d = rows[r0], rows[r1], rows[r2], rows[r3]
        for k0 in range(0, count, 2):
            k1 = k0 + (k0 + 1 < count)
            a0 = b0 = c0 = d0 = a1 = b1 = c1 = d1 = spread(0.0)
            for j in range(0, size, WIDTH):
                v0, v1 = load(vectors, (k0, j)), load(vectors, (k1, j))
                xa, xb, xc, xd = load(x, (a, j)), load(x, (b, j)), load(x, (c, j)), load(x, (d, j))
                a0, b0, c0, d0 = a0 + xa * v0, b0 + xb * v0, c0 + xc * v0, d0 + xd * v0
                a1, b1, c1, d1 = a1 + xa * v1, b1 + xb * v1, c1 + xc * v1, d1 + xd * v1
            out[r0, k0], out[r1, k0] = total(a0), total(b0)
            out[r2, k0], out[r3, k0] = total(c0), total(d0)
            out[r0, k1], out[r1, k1] = total(a1), total(b1)
            out[r2, k1], out[r3, k1] = total(c1), total(d1)


@kernel
def centred_rows(
    x: Floats, rows: Indices, means: Floats, scale: float, first: int, out: Floats
) -> None:
    """out[r] = scale (x[rows[r]] - means[r]), turned round to begin with column `first`."""
    rest = out.shape[1] - first
    for r in range(len(rows)):
        row, mean = x[rows[r]], means[r]
        for source, target in ((row[first:], out[r, :rest]), (row[:first], out[r, rest:])):
            for t in range(len(target)):
                target[t] = scale * (source[t] - mean)
