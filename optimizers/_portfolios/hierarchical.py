"""Hierarchical risk parity: order the assets by clustering, then split the weight by halves."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numba import njit

from .._errors import InfeasibleError
from .._linalg.arrays import Array
from .._model.convexity import require_roughly_convex
from .._model.labels import labelled, require_choice
from .._model.risk import as_risk
from .._model.solution import Solution
from .long_only import volatilities

Linkage: TypeAlias = Literal["single", "complete", "average", "weighted", "ward"]


def hierarchical_risk_parity(risk: Any, linkage: Linkage = "single") -> Solution:
    """López de Prado's hierarchical risk parity.

    The assets are ordered by clustering on the distance √((1 - correlation) / 2). That list is
    halved again and again, and each pair of halves shares its weight in inverse ratio to their
    variances.

    Parameters
    ----------
    risk : FactorModel, DenseCovariance, matrix or fitted estimator
        The covariance Σ of the assets' returns over one period, such as a day or a year. Returns
        are fractions: a volatility of 20% is a variance of 0.04.
    linkage : {"single", "complete", "average", "weighted", "ward"}, default "single"
        How the distance between two clusters is measured, as in SciPy.

    Returns
    -------
    Solution
        Long-only weights that sum to 1.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed, an asset has no variance, or there are more than 20,000 assets.
    InfeasibleError
        If two clusters that share a weight both have no risk.
    NonConvexError
        If the covariance is not positive semidefinite.

    Examples
    --------
    >>> from thetafolio.optimizers import hierarchical_risk_parity
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> hierarchical_risk_parity(covariance).weights.round(4).tolist()
    [0.2, 0.8]
    """
    require_choice("linkage", linkage, get_args(Linkage))
    risk = as_risk(risk)
    volatility = volatilities(risk)
    require_roughly_convex(risk)
    covariance, x = risk.dense(), np.ones(len(risk))
    if len(risk) > 1:
        order = _leaf_order(covariance / volatility / volatility[:, None], linkage)
        x[order] = bisection(covariance.take(order, 0).take(order, 1))
    if not np.isfinite(x).all():
        raise InfeasibleError(
            "two clusters have no risk, so there is no ratio to split their weight by; use a "
            "factor model or shrinkage, or drop an asset that exactly hedges another"
        )
    variance = risk.quadratic(x)
    return Solution(
        weights=labelled(x, risk.labels),
        variance=variance,
        theta=risk.theta(x, variance),
        iterations=0,
        kkt_residual=0.0,
        solver="hierarchical_risk_parity",
    )


def _leaf_order(correlation: Array, linkage: str) -> Any:
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    distance = np.sqrt(np.maximum(1 - squareform(correlation, checks=False), 0) / 2)
    return hierarchy.leaves_list(hierarchy.linkage(distance, linkage))


@njit(cache=True, nogil=True)
def cluster_variance(covariance: Array, first: int, stop: int) -> float:
    """wᵀΣw on a run of assets, with w ∝ 1 / Σᵢᵢ."""
    w = np.empty(stop - first)
    total = variance = 0.0
    for i in range(len(w)):
        w[i] = 1.0 / covariance[first + i, first + i]
        total += w[i]
    for i in range(len(w)):
        for j in range(len(w)):
            variance += w[i] * covariance[first + i, first + j] * w[j]
    return max(variance / total**2, 0.0)


@njit(cache=True, nogil=True, error_model="numpy")
def bisection(covariance: Array) -> Array:
    """Each run is halved, and the halves share its weight in inverse ratio to their variances."""
    x = np.ones(len(covariance))
    runs = [(0, len(x))]
    while runs:
        first, stop = runs.pop()
        if stop - first > 1:
            middle = (first + stop) // 2
            left = cluster_variance(covariance, first, middle)
            right = cluster_variance(covariance, middle, stop)
            for i in range(first, stop):
                x[i] *= (right if i < middle else left) / (left + right)
            runs.append((first, middle))
            runs.append((middle, stop))
    return x
