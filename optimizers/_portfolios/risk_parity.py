"""The long-only portfolio in which each asset's share of the risk is its budget."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._engines.parity import LeastSquares, convex_parity, require_risk
from .._errors import InfeasibleError, InvalidProblemError
from .._linalg.arrays import Array
from .._linalg.simplex import project, scaled_into
from .._model.budgets import as_budgets
from .._model.constraints import as_limits
from .._model.convexity import require_roughly_convex
from .._model.display import Display
from .._model.labels import PerAsset, finite_per_asset, labelled, require_choice
from .._model.limits import Limits
from .._model.risk import Risk, as_risk
from .._model.rows import FEASIBLE
from .._model.solution import Solution, as_start
from .long_only import long_only_bounds, volatilities

# Parity is reached if each risk contribution is within this share of its budget.
_PARITY = 1e-9
# Keeps every weight positive, as `scaled_into` needs, where single precision rounds it to zero.
_LEAST_WEIGHT = 1e-30


@dataclass(frozen=True, slots=True, eq=False, repr=False, kw_only=True)
class RiskParitySolution(Solution):
    """What `risk_parity` returns: a `Solution`, and how its risk is shared.

    It has every attribute of `Solution`, and these besides.

    Attributes
    ----------
    risk_contributions : Series or ndarray
        Each asset's share of the variance, xᵢ(Σx)ᵢ / xᵀΣx. They sum to 1.
    budgets : Series or ndarray
        The shares that were asked for. They sum to 1.
    parity_reached : bool
        Whether each contribution is within 1e-9 of its budget, relative to that budget. If not, the
        weights are a stationary point of the least-squares distance from parity, and `solver` ends
        in "_approached".

    Examples
    --------
    >>> from thetafolio.optimizers import risk_parity
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> solution = risk_parity(covariance, upper=0.6)
    >>> solution.risk_contributions.round(4).tolist(), solution.parity_reached
    ([0.64, 0.36], False)
    """

    risk_contributions: Any
    budgets: Any
    parity_reached: bool

    def _display(self) -> Display:
        title, figures, columns = super(RiskParitySolution, self)._display()
        return Display(
            title,
            {**figures, "Budgets met": "yes" if self.parity_reached else "no"},
            {**columns, "Share of risk": self.risk_contributions, "Budget": self.budgets},
        )


def risk_parity(
    risk: Any,
    budgets: PerAsset = None,
    lower: PerAsset = 0.0,
    upper: PerAsset = None,
    *,
    groups: Any = None,
    warm_start: Any = None,
    method: Literal["newton", "decomposition"] = "newton",
    line_search: Literal["exact", "armijo"] = "exact",
    start: PerAsset = None,
) -> RiskParitySolution:
    """Long-only weights that give each asset its budgeted share of the risk.

    Where the bounds do not allow that, the shares come near their budgets in least squares.

    Parameters
    ----------
    risk : FactorModel, DenseCovariance, matrix or fitted estimator
        The covariance Σ of the assets' returns over one period, such as a day or a year. Returns
        are fractions: a volatility of 20% is a variance of 0.04.
    budgets : float, array, Series or dict, optional
        The share of the variance that each asset, or each group, should carry. Only their ratios
        matter, and by default they are equal. An asset with a budget of 0 is held at its lower
        bound.
    lower : float, array, Series, dict or None, default 0
        The least weight of each asset, as a fraction of the portfolio. None, or less than 0, counts
        as 0. Assets that a Series or dict leaves out get 0.
    upper : float, array, Series or dict, optional
        The greatest weight of each asset, as a fraction of the portfolio. By default there is none.
    groups : array, Series or dict, optional
        The group of each asset. Budgets are then by group, and a group's members split its budget
        equally.
    warm_start : Solution or weights, optional
        An earlier answer, which may be for other assets. It saves time and does not change the
        answer.
    method : {"newton", "decomposition"}, default "newton"
        "newton" finds the one exact answer whenever the bounds allow it. "decomposition" descends
        from `start`, and may end at a local minimum.
    line_search : {"exact", "armijo"}, default "exact"
        How far weight moves from one asset to another: to the minimum along that line, or by the
        first of a series of halved steps that gains enough.
    start : float, array, Series or dict, optional
        The first weights, for "decomposition" only. By default they are equal.

    Returns
    -------
    RiskParitySolution
        Weights that sum to 1, with their risk contributions.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed, or an asset to be held has no variance.
    InfeasibleError
        If the bounds cannot hold, or some long-only portfolio has no risk.
    NonConvexError
        If the covariance is not positive semidefinite.
    NumericalError
        If rounding keeps the answer from passing its check.

    Examples
    --------
    >>> from thetafolio.optimizers import risk_parity
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> risk_parity(covariance).weights.round(4).tolist()
    [0.3333, 0.6667]
    >>> risk_parity(covariance, budgets=[4, 1]).weights.round(4).tolist()
    [0.5, 0.5]
    """
    require_choice("method", method, ("newton", "decomposition"))
    require_choice("line_search", line_search, ("exact", "armijo"))
    if start is not None and method == "newton":
        raise InvalidProblemError('start is for method="decomposition"; use warm_start instead')
    risk = as_risk(risk)
    labels, size = risk.labels, len(risk)
    beta = as_budgets(budgets, groups, labels, size)
    limits = as_limits(risk, lower, upper)
    origin = None
    if method == "decomposition":
        origin = finite_per_asset(1 / size if start is None else start, labels, size, "start", 0.0)
    return share_risk(risk, beta, limits, warm_start, origin, line_search == "exact")


def share_risk(
    risk: Risk,
    beta: Array,
    limits: Limits,
    warm_start: Any,
    origin: Array | None = None,
    exact: bool = True,
) -> RiskParitySolution:
    """`risk_parity` for checked budgets `beta`, within the bounds of `limits`.

    The other limits are not looked at. Given an `origin`, the answer is found by decomposition from
    there; `exact` chooses its line search.
    """
    lower, upper = long_only_bounds(risk, limits)
    upper = _without_unbudgeted(beta, lower, upper, limits)
    held = (beta > 0) | (lower > 0)
    volatility = volatilities(risk, held)
    require_roughly_convex(risk)

    guess, method = None, "newton"
    if origin is None:
        previous = as_start(warm_start, risk.labels, len(risk))
        if previous is not None and previous.weights[beta > 0].max() > 0:
            guess = previous.weights
        x, steps, residual = _unbounded(risk, beta, guess)
    else:
        x, steps = project(origin, np.ones(len(risk)), lower, upper)[0], 0
    if origin is not None or (x < lower).any() or (x > upper).any():
        box, near = (lower[held], upper[held]), x[held]
        problem = LeastSquares(_part(risk, held), beta[held], *box, exact)
        if origin is None:
            # A warm start may change the last digits of `near`, and those could steer this search
            # to another local minimum. Rounding to single precision removes them.
            near = scaled_into(near.astype(np.float32).astype(np.float64) + _LEAST_WEIGHT, *box)
            x[held], further, residual = problem.search(near)
        else:
            steps += problem.decompose(near, 10_000 + 200 * len(near))
            x[held], further, residual = problem.finish(near)
        steps, method = steps + further, "decomposition"

    contributions = x * risk.times(x)
    variance = float(contributions.sum())
    require_risk(variance, float(volatility @ x))
    contributions /= variance
    reached = bool((np.abs(contributions - beta) <= _PARITY * beta).all())
    return RiskParitySolution(
        weights=labelled(x, risk.labels),
        variance=variance,
        theta=risk.theta(x, variance),
        iterations=steps,
        kkt_residual=residual,
        solver=method if reached else f"{method}_approached",
        warm_started=guess is not None,
        risk_contributions=labelled(contributions, risk.labels),
        budgets=labelled(beta, risk.labels),
        parity_reached=reached,
    )


def _without_unbudgeted(beta: Array, lower: Array, upper: Array, limits: Limits) -> Array:
    upper = np.where(beta > 0, upper, lower)
    if upper.sum() < 1 - FEASIBLE:
        word = limits.word("upper")
        raise InfeasibleError(
            f"the assets that have a risk budget can hold only {upper.sum():.6g} in all; raise "
            f"{word}, or give more assets a budget",
            (word,),
        )
    return upper


def _part(risk: Risk, chosen: Any) -> Risk:
    return risk if chosen.all() else risk.take(np.flatnonzero(chosen))


def _unbounded(risk: Risk, beta: Array, guess: Array | None) -> tuple[Array, int, float]:
    budgeted, x = beta > 0, np.zeros(len(beta))
    x[budgeted], steps, residual = convex_parity(
        _part(risk, budgeted), beta[budgeted], None if guess is None else guess[budgeted]
    )
    return x, steps, residual
