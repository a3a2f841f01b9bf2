"""Expected returns that start from the market's and move toward an investor's views."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .._model.labels import (
    Labels,
    PerAsset,
    as_floats,
    finite_number,
    finite_per_asset,
    listed,
)
from .._model.posterior import Posterior
from .._model.risk import ASYMMETRY, as_risk

# With each view scaled to a variance of 1, a mix of views with less than this is a repetition.
_REPEATED = 1e-12
# Certain views that repeat each other may differ by this share of the largest return involved.
_AGREED = 1e-8


def black_litterman(
    risk: Any,
    market_weights: PerAsset,
    P: Any = None,
    q: Any = None,
    risk_aversion: float = 2.5,
    tau: float = 0.05,
    omega: Any = None,
    confidence: Any = None,
) -> Posterior:
    """Blend the returns that the market implies with views.

    The prior mean is π = `risk_aversion` × Σ × `market_weights`, at which the market is the best
    portfolio. Each view says that a portfolio, a row of `P`, will return the matching entry of `q`.

    Parameters
    ----------
    risk : FactorModel, DenseCovariance, matrix or fitted estimator
        The covariance Σ of the assets' returns over one period, such as a day or a year.
    market_weights : array, Series or dict
        The market's weights, as fractions. Assets that a Series or dict leaves out get 0.
    P : array or DataFrame of shape (views, assets), or list of dicts, optional
        The portfolio of each view: {"A": 1} for A itself, {"A": 1, "B": -1} for A against B. Assets
        that are left out get 0. By default there are no views.
    q : float, array or Series, optional
        The return over cash that each view expects, as a fraction, over the period of `risk`.
    risk_aversion : float, default 2.5
        The market's return over cash for each unit of its variance.
    tau : float, default 0.05
        The uncertainty of π, as a multiple of Σ.
    omega : float, array or matrix, optional
        The variance of each view's error, or their covariance. The default is the diagonal of
        τ P Σ Pᵀ, which is the same as a `confidence` of 0.5.
    confidence : float or array, optional
        In place of `omega`, Idzorek's confidence in each view, from 0 to 1: the share of the way
        that the view alone would move the weights toward those of certainty.

    Returns
    -------
    Posterior
        The `mean` and the `risk` to give an optimizer.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed, or views that are certain contradict each other.

    Examples
    --------
    >>> from thetafolio.optimizers import black_litterman
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # the market implies 5% and 1.25%
    >>> views = black_litterman(covariance, [0.5, 0.5], P=[[1, 0]], q=[0.09], confidence=0.25)
    >>> views.mean.round(4).tolist()
    [0.06, 0.0125]
    """
    risk = as_risk(risk)
    labels, size = risk.labels, len(risk)
    for name, value in (("risk_aversion", risk_aversion), ("tau", tau)):
        if finite_number(value, name) <= 0:
            raise InvalidProblemError(f"{name} must be above 0, not {value}")
    weights = finite_per_asset(market_weights, labels, size, "market_weights", default=0.0)
    _require_fractions(weights)
    prior = risk_aversion * risk.times(weights)

    picks, names = _picks(P, labels, size)
    surprise = _per_view([] if q is None else q, names, "q") - picks @ prior
    pull = tau * np.array([risk.times(pick) for pick in picks]).reshape(picks.shape)  # τ P Σ
    spread = pull @ picks.T
    if (riskless := spread.diagonal() <= 0).any():
        raise InvalidProblemError(
            f"the portfolio of view {listed(names[riskless])} is empty or has no risk; drop it"
        )
    errors, heeded = _errors(spread.diagonal(), names, omega, confidence)
    total = (spread + errors)[np.ix_(heeded, heeded)]
    root = _inverse_root(total, surprise[heeded], np.abs(picks[heeded]) @ np.abs(prior))
    mean = prior + (root @ (root.T @ surprise[heeded])) @ pull[heeded]
    return Posterior(mean, risk, tau, picks[heeded].T @ root)


def _require_fractions(weights: Array) -> None:
    """Percentages or market values would multiply every prior return."""
    if not weights.any() or weights.sum() > 2:
        raise InvalidProblemError(
            f"market_weights sum to {weights.sum():.6g}; give fractions, which sum to about 1"
        )


def _picks(P: Any, labels: Labels, size: int) -> tuple[Array, Any]:
    """P as a matrix in the order of the assets, and an index of the views, counted from 0."""
    names = None
    if isinstance(P, pd.DataFrame):
        names, rows = P.index, [row.dropna() for _, row in P.iterrows()]
    elif isinstance(P, Mapping | pd.Series):
        rows = [P]
    elif isinstance(P, list | tuple) and any(isinstance(row, Mapping | pd.Series) for row in P):
        rows = list(P)
    else:
        matrix = as_floats([] if P is None else P, "P")
        if matrix.ndim == 0:
            raise InvalidProblemError("P must have a row for each view and a column for each asset")
        rows = list(np.atleast_2d(matrix)) if matrix.size else []
    picks = [finite_per_asset(row, labels, size, "a row of P", default=0.0) for row in rows]
    views = pd.RangeIndex(len(rows)) if names is None else names
    return np.reshape(picks, (len(rows), size)), views


def _per_view(values: Any, names: Any, name: str) -> Array:
    if isinstance(values, Mapping | pd.Series):
        values = pd.Series(values)
        if not values.index.equals(names):
            values = values.iloc[_places(values.index, names, name)]
    array = as_floats(values, name)
    array = np.full(len(names), array) if array.ndim == 0 and len(names) else array
    if array.size != len(names) or array.ndim > 2 or not np.isfinite(array).all():
        raise InvalidProblemError(
            f"{name} must have a finite number for each of the {len(names)} views in P"
        )
    return array.ravel()


def _places(given: Any, names: Any, name: str) -> Any:
    """Where each view is in an index that must name the same views."""
    if not (given.is_unique and len(given) == len(names) and given.isin(names).all()):
        raise InvalidProblemError(
            f"{name} is for the views {listed(given)}, but P has {listed(names) or 'none'}; "
            "give both the same names, or give a list"
        )
    return given.get_indexer(names)


def _errors(spread: Array, names: Any, omega: Any, confidence: Any) -> tuple[Array, Any]:
    """Ω, and which views count at all.

    A lone view of variance s moves the mean, and so the weights, by s / (s + ω) of what it would if
    it were certain. Idzorek's confidence is that share, so his search has a closed form.
    """
    if omega is None:
        share = np.full(len(names), 0.5)
        if confidence is not None and len(names):
            share = _per_view(confidence, names, "confidence")
        if ((share < 0) | (share > 1)).any():
            raise InvalidProblemError("confidence must be from 0 to 1: write 0.6 for 60%")
        return np.diag(spread * (1 - share) / np.where(share > 0, share, 1.0)), share > 0
    if confidence is not None:
        raise InvalidProblemError("omega and confidence say the same thing; give only one")
    if isinstance(omega, pd.DataFrame):
        omega = omega.iloc[
            _places(omega.index, names, "omega"), _places(omega.columns, names, "omega")
        ]
    if isinstance(omega, Mapping) or (matrix := as_floats(omega, "omega")).ndim < 2:
        matrix = np.diag(_per_view(omega, names, "omega"))
    margin = ASYMMETRY * np.abs(matrix).max(initial=0.0)
    if not (
        matrix.shape == (len(names), len(names))
        and np.isfinite(margin)
        and np.abs(matrix - matrix.T).max(initial=0.0) <= margin
        and matrix.diagonal().min(initial=0.0) >= 0
        and np.linalg.eigvalsh(matrix).min(initial=0.0) >= -margin
    ):
        raise InvalidProblemError(
            f"omega must be a variance, at least 0, for each of the {len(names)} views, or their "
            "covariance matrix"
        )
    return matrix, np.ones(len(names), bool)


def _inverse_root(total: Array, surprise: Array, priors: Array) -> Array:
    """R with R Rᵀ the inverse of the views' covariance, leaving out what merely repeats."""
    scale = 1 / np.sqrt(total.diagonal())
    values, vectors = np.linalg.eigh(total * np.outer(scale, scale))
    new = values > _REPEATED
    size = (scale * (np.abs(surprise) + priors)).max(initial=0.0)
    if (np.abs((scale * surprise) @ vectors[:, ~new]) > _AGREED * size).any():
        raise InvalidProblemError(
            "views that are certain contradict each other; drop one, or lower their confidence"
        )
    return np.asarray(scale[:, None] * vectors[:, new] / np.sqrt(values[new]))
