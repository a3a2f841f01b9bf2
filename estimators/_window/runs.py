"""The principal components of many windows in a row, in one compiled call.

This is what `MovingWindow.move` and `Window.principal_components` do on an ordinary day: one new
bar, the same assets, and more assets than bars. It takes the same steps with the same kernels. But
Python is not entered in between, so another thread can decide and trade meanwhile.
"""

from typing import Any

import numpy as np

from .._linalg.arrays import Flags, Floats, Indices
from .._linalg.kernels import allocating_kernel
from .._linalg.lanczos import find_pairs
from .._linalg.matrices import orient
from .._linalg.products import column_products, inner_products
from .._linalg.symmetric import add_outer_products, set_rows
from .grams import centre_rows, double_centring, is_worth_following
from .ring import centre, fill_long_gaps, fill_short_gaps, has_empty_bar, write_bars


@allocating_kernel
def components_ahead(
    panel: Floats,
    start: int,
    bars: int,
    assets: Indices,
    ring: tuple[Floats, Flags, Floats, Floats],
    dropped_wear: float,
    gram: tuple[Floats, Floats, Floats],
    space: Any,
    loadings: Floats,
    variances: Floats,
) -> int:
    """Fill in the sample's loadings and variances for the windows after the one at `start`.

    Gives how many were done. It stops at a day that is not ordinary, with the ring half moved.
    """
    (values, _, tallies, market), (matrix, u, v) = ring, gram
    all_gappy, slot = np.empty_like(assets), np.empty(1, np.int64)
    moments, products = np.empty((3, len(assets))), np.zeros((1, len(u)))
    for day in range(len(loadings)):
        slot[0], start = start % bars, start + 1
        count = write_bars(panel[start : start + bars], start, 1, assets, all_gappy, *ring)
        if has_empty_bar(market, bars) or not is_worth_following(count, 0, len(assets)):
            return day
        if count:
            gappy = all_gappy[:count]
            add_outer_products(matrix, bars, values, gappy, -1.0)
            long = fill_short_gaps(gappy, len(assets), start, bars, *ring)
            if len(long):
                fill_long_gaps(long, gappy, assets, start, bars, *ring)
            add_outer_products(matrix, bars, values, gappy, 1.0)
        if not centre(assets, bars, tallies, dropped_wear, moments):
            return day
        column_products(values, assets, slot, bars, products)
        set_rows(matrix, bars, slot, products)
        double_centring(matrix, bars, u, v)
        if not find_pairs(matrix, bars, u, v, space):
            return day
        centre_rows(space.vectors, bars)
        inner_products(values, assets, space.vectors, bars, loadings[day])
        orient(loadings[day], (1 / (bars - 1)) ** 0.5)
        for i in range(len(assets)):
            variances[day, i] = (moments[1, i] + moments[2, i]) / (bars - 1)
    return len(loadings)
