"""Newton's direction from products with the Hessian, which is never formed."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._linalg.arrays import Array

Product: TypeAlias = Callable[[Array], Array]


def conjugate_gradients(
    curve: Product,
    gradient: Array,
    scale: Array,
    accuracy: float,
    *,
    keep_sum: bool = False,
) -> Array | None:
    """Minimise gᵀd + ½dᵀHd, with Hv = curve(v), by conjugate gradients.

    `scale` is about 1 / diag(H), and 0 for a variable that must not move. The result is None
    if H proves not to be positive definite, which SciPy's solver does not report.
    """
    direction, search = np.zeros(len(scale)), np.zeros(len(scale))
    shares = scale / scale.sum()
    residual = -gradient
    first = last = 0.0
    for step in range(50 + 4 * min(len(scale), 500)):
        if keep_sum:
            residual -= shares @ residual
        scaled = scale * residual
        size = float(scaled @ residual)
        first = first or size
        if size <= accuracy**2 * first:
            break
        search = scaled + size / last * search if step else scaled
        curved = curve(search)
        curvature = search @ curved
        if not curvature > 0:
            return None
        direction += size / curvature * search
        residual -= size / curvature * curved
        last = size
    return direction
