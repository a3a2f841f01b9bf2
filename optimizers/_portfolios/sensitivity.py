"""How the minimum-variance weights respond to B and Δ, exactly.

While the same assets F stay strictly inside their bounds, (Σx)_F = λ1 and 1ᵀx = 1. Differentiating,
dx_F = -P (dΣ x)_F, where P = S - S11ᵀS / 1ᵀS1 and S is the inverse of Σ_FF. The rest do not move.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .._model.constraints import as_limits
from .._model.labels import PerAsset, as_floats, finite_per_asset, in_order, labelled, name_assets
from .._model.risk import FactorModel
from .min_variance import min_variance

# A weight within this share of 1/n of its bound is on it. Marginal variances this close, as shares
# of the variance, are equal. Either difference could be the solver's error.
_TIE = 1e-10


class Sensitivity:
    """The exact derivatives of the minimum-variance weights with respect to a factor model.

    They hold for changes so small that no weight reaches or leaves a bound.

    Parameters
    ----------
    risk : FactorModel
        The model, of returns over one period.
    lower : float, array, Series, dict or None, default 0
        The least weight of each asset, as a fraction of the portfolio. None allows shorts of any
        size. Assets that a Series or dict leaves out get 0.
    upper : float, array, Series or dict, optional
        The greatest weight of each asset, as a fraction of the portfolio. By default there is none.

    Attributes
    ----------
    weights : Series or ndarray
        Those of `min_variance(risk, lower, upper)`.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed, `risk` is a matrix, or a weight is on the very point of leaving
        a bound, where it has no derivative.
    InfeasibleError
        If the bounds cannot hold.
    NumericalError
        If rounding keeps the answer from passing its check.

    Examples
    --------
    >>> from thetafolio.optimizers import FactorModel, Sensitivity
    >>> sensitivity = Sensitivity(FactorModel([0.1, 0.1], [0.04, 0.01]))
    >>> sensitivity.weights.round(4).tolist()
    [0.2, 0.8]
    >>> sensitivity.change(specific_variance=[0.001, 0.0]).round(4).tolist()
    [-0.004, 0.004]
    """

    def __init__(self, risk: FactorModel, lower: PerAsset = 0.0, upper: PerAsset = None) -> None:
        if not isinstance(risk, FactorModel):
            raise InvalidProblemError("a sensitivity to B and Δ needs a FactorModel, not a matrix")
        self._risk, labels = risk, risk.labels
        self.weights = min_variance(risk, lower, upper).weights
        self._x = x = np.array(self.weights)
        bounds, margin = as_limits(risk, lower, upper), _TIE / len(x)
        can_fall, can_rise = x > bounds.lower + margin, x < bounds.upper - margin
        self._free = np.flatnonzero(can_fall & can_rise)
        marginal = risk.times(x) / risk.quadratic(x)
        tied = can_rise & (marginal < marginal[can_fall].max(initial=-np.inf) + _TIE) & ~can_fall
        tied |= can_fall & (marginal > marginal[can_rise].min(initial=np.inf) - _TIE) & ~can_rise
        if tied.any():
            raise InvalidProblemError(
                f"the weights have no derivative here, as {name_assets(tied, labels)} is on the "
                "very point of leaving a bound; solve the changed model instead"
            )

    def change(self, loadings: Any = None, specific_variance: PerAsset = 0.0) -> Any:
        """The first-order change of the weights for a change of the model.

        No n × n matrix is formed. Assets that a labelled change leaves out are unchanged.

        Parameters
        ----------
        loadings : array or DataFrame, optional
            The change of B, in its shape and units.
        specific_variance : float, array, Series or dict, default 0
            The change of each specific variance, in the model's units.

        Returns
        -------
        Series or ndarray
            The change of each weight. They sum to 0.

        Raises
        ------
        InvalidProblemError
            If a change is not finite, or does not match the model.
        """
        B, x, labels = self._risk.B, self._x, self._risk.labels
        push = finite_per_asset(specific_variance, labels, len(x), "specific_variance", 0.0) * x
        if loadings is not None:
            if isinstance(loadings, pd.Series | pd.DataFrame):
                loadings = in_order(loadings, labels, len(x), "loadings", 0.0)
            step = as_floats(loadings, "loadings")
            step = step[:, None] if step.ndim == 1 else step
            if step.shape != B.shape or not np.isfinite(step).all():
                raise InvalidProblemError(f"loadings must be finite, with B's shape of {B.shape}")
            push = push + step @ (x @ B) + B @ (x @ step)
        return labelled(self._response(push[:, None])[:, 0], labels)

    def to_specific_variance(self) -> Any:
        """The derivative of each weight with respect to each specific variance.

        Returns
        -------
        DataFrame or ndarray of shape (n, n)
            ∂xᵢ/∂δⱼ in row i and column j.
        """
        return self._square(self._response(np.diag(self._x)))

    def to_loadings(self, factor: int) -> Any:
        """The derivative of each weight with respect to each loading on one factor.

        Parameters
        ----------
        factor : int
            The column of B, counted from 0.

        Returns
        -------
        DataFrame or ndarray of shape (n, n)
            ∂xᵢ/∂B[j, factor] in row i and column j.

        Raises
        ------
        InvalidProblemError
            If there is no such factor.
        """
        count = self._risk.B.shape[1]
        if not isinstance(factor, int | np.integer) or not 0 <= factor < count:
            raise InvalidProblemError(f"factor must be from 0 to {count - 1}, not {factor!r}")
        column = self._risk.B[:, factor]
        push = np.outer(column, self._x)
        push[np.diag_indices(len(push))] += column @ self._x
        return self._square(self._response(push))

    def _response(self, push: Array) -> Array:
        """-P push, for each column of changes in Σx."""
        free, response = self._free, np.zeros_like(push)
        if len(free):
            solved = self._solve(np.column_stack([np.ones(len(free)), push[free]]))
            unit, rest = solved[:, 0], solved[:, 1:]
            response[free] = np.outer(unit, rest.sum(axis=0) / unit.sum()) - rest
        return response

    def _solve(self, right: Array) -> Array:
        """S right, in the smaller of the spaces of the free assets and of the factors."""
        free = self._risk.take(self._free)
        B, delta = free.B, free.delta[:, None]
        if len(B) <= B.shape[1]:
            return np.asarray(np.linalg.solve(free.dense(), right), float)
        scaled = B / delta
        capacitance = np.eye(B.shape[1]) + B.T @ scaled
        return np.asarray(right / delta - scaled @ np.linalg.solve(capacitance, scaled.T @ right))

    def _square(self, matrix: Array) -> Any:
        labels = self._risk.labels
        return matrix if labels is None else pd.DataFrame(matrix, labels, labels)
