"""The fully invested portfolio of least variance."""

from typing import Any

import numpy as np

from ._errors import InvalidProblemError, NumericalError
from ._fixed_point import certify, long_only, long_short
from ._labels import PerAsset, labelled
from ._risk import FactorModel
from ._solution import Solution, as_start


def min_variance(
    risk: Any, lower: PerAsset = 0.0, upper: PerAsset = None, warm_start: Any = None
) -> Solution:
    """Minimise xᵀΣx subject to Σx = 1 and x ≥ 0, or without a bound if `lower` is None."""
    if not isinstance(risk, FactorModel) or upper is not None or lower not in (0, None):
        raise InvalidProblemError("min_variance takes a FactorModel, and lower = 0 or None")
    B, delta, shorts = risk._B, risk._delta, lower is None
    start = None if shorts else as_start(warm_start, risk._labels, len(risk))
    if B.shape[1] == 0:
        B = np.zeros((len(delta), 1))
    if shorts:
        x, steps = long_short(B, delta), 1
    else:
        x, steps = long_only(B, delta, delta if start is None else start.weights)
    variance, theta, residual = certify(B, delta, x, shorts)
    if not residual < 1e-9:
        raise NumericalError(f"the KKT residual is {residual:.1e}: Δ is too small beside B")
    return Solution(
        weights=labelled(x, risk._labels),
        variance=variance,
        theta=theta,
        iterations=steps,
        kkt_residual=residual,
        solver="theta",
        warm_started=start is not None,
    )
