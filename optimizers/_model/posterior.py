"""The mean and the covariance of returns, once views are taken into account."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._linalg.rounding import EPSILON
from .labels import labelled
from .risk import DenseCovariance, FactorModel, Risk

# Each asset that a view names becomes a factor. With more, the model would be as large as a matrix.
_MOST_NAMED = 512


class Posterior:
    """Returns in the light of views. Get one from `black_litterman`, which checks the arguments.

    Parameters
    ----------
    mean : ndarray
        The expected returns.
    prior : FactorModel or DenseCovariance
        The covariance Σ before the views.
    tau : float
        The uncertainty of the mean before the views, as a multiple of Σ.
    views : ndarray of shape (assets, views)
        V, such that the views lower that uncertainty by τ² Σ V Vᵀ Σ.

    Attributes
    ----------
    mean : Series or ndarray
        The expected returns over cash, for the period of the risk model. A Series if the assets
        have names.

    Examples
    --------
    >>> from thetafolio.optimizers import black_litterman
    >>> posterior = black_litterman([[0.04, 0.0], [0.0, 0.01]], [0.5, 0.5])
    >>> posterior.mean.round(4).tolist(), round(posterior.risk.variance([1, 0]), 4)
    ([0.05, 0.0125], 0.042)
    """

    def __init__(self, mean: Array, prior: Risk, tau: float, views: Array) -> None:
        self.mean: Any = labelled(mean, prior.labels)
        self._prior, self._tau, self._views = prior, tau, views

    @cached_property
    def risk(self) -> Risk:
        """The covariance of returns plus the uncertainty left in the mean, in the prior's form."""
        prior, tau, views = self._prior, self._tau, self._views
        if (model := prior.factor_form()) is not None:
            if np.count_nonzero(views.any(axis=1)) <= _MOST_NAMED:
                return _exact(model, tau, views)
            warnings.warn(
                f"the views name more than {_MOST_NAMED} assets, so to stay in factor form this "
                f"risk overstates a variance by up to {100 * tau:g}% of its specific part; give "
                "black_litterman a matrix for the exact one",
                stacklevel=3,
            )
            return _from_above(model, tau, views)
        learned = tau * prior.dense() @ views
        posterior = DenseCovariance((1 + tau) * prior.dense() - learned @ learned.T)
        posterior.labels = prior.labels
        return posterior

    def __repr__(self) -> str:
        return f"Posterior({len(self.mean)} assets)"


def _exact(model: FactorModel, tau: float, views: Array) -> FactorModel:
    """(1 + τ) Σ - τ² Σ V Vᵀ Σ.

    A view tells something about the specific returns of its assets, and a diagonal cannot hold
    that. So the uncertainty τδ of each such asset is made a factor. With W those and the old
    factors, what the views remove lies in the span of W, and the rest is W (I - H Hᵀ) Wᵀ.
    """
    named = np.flatnonzero(views.any(axis=1))
    own = np.zeros((len(model), len(named)))
    own[named, np.arange(len(named))] = np.sqrt(tau * model.delta[named])
    W = np.hstack([math.sqrt(1 + tau) * model.B, own])
    H = np.vstack([tau / math.sqrt(1 + tau) * model.B.T @ views, own.T @ views])
    directions, sizes, _ = np.linalg.svd(H, full_matrices=False)
    shrink = 1 - np.sqrt(np.maximum(1 - sizes**2, 0.0))
    delta = (1 + tau) * model.delta
    delta[named] = model.delta[named]
    loadings = W - (W @ directions * shrink) @ directions.T
    return FactorModel(loadings, labelled(delta, model.labels))


def _from_above(model: FactorModel, tau: float, views: Array) -> FactorModel:
    """The same, but with each specific variance at (1 + τ) δ.

    With G = √τ BᵀV and A² = I - G Gᵀ, the loadings B A - √τ Δ V Gᵀ A⁻¹ give the uncertainty that
    the factors share exactly. What they leave out is a reduction of at most τΔ.
    """
    G = math.sqrt(tau) * model.B.T @ views
    squares, directions = np.linalg.eigh(np.eye(len(G)) - G @ G.T)
    roots = np.sqrt(np.maximum(squares, EPSILON))
    specific = math.sqrt(tau) * model.delta[:, None] * views
    uncertain = model.B @ directions * roots - specific @ (G.T @ directions / roots)
    loadings = np.hstack([model.B, math.sqrt(tau) * uncertain])
    return FactorModel(loadings, labelled((1 + tau) * model.delta, model.labels))
