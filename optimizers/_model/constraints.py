"""What a portfolio must obey, as users state it, and its translation into `Limits`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .costs import Costs
from .labels import (
    Labels,
    PerAsset,
    among,
    finite_number,
    finite_per_asset,
    in_order,
    listed,
    name_assets,
    per_asset,
)
from .limits import Limits
from .risk import Risk


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Constraints:
    """Limits on a portfolio beyond the bounds on each weight. All are optional.

    Weights are fractions of the portfolio. `max_holdings` and `min_holding` need a search, which
    is exact for small problems and says so in `Solution.proved`.

    Parameters
    ----------
    groups : dict or Series
        A dict from a name to its assets, where groups may overlap; or a Series from asset to name.
    exposures : DataFrame or dict
        A column for each name, or a dict from a name to one value for each asset, such as its beta.
    limits : dict
        From the name of a group or exposure to (min, max), either of which may be None. They limit
        a group's total weight, or the weighted sum of an exposure in its own unit.
    net : float or (min, max), default 1
        Σx. The rest is cash: 0.8 keeps a fifth in cash, and 0 makes the shorts as large as the
        longs. Either end of a pair may be None.
    max_turnover : float
        A limit on Σ|x - current|. Selling everything and buying anew is 2.
    max_gross : float
        A limit on Σ|x|. A 130/30 portfolio has 1.6.
    max_holdings : int
        The most assets to hold.
    min_holding : float, default 0
        The least size of a weight that is not 0, long or short.
    benchmark : float, array, Series or dict
        The weights from which tracking error is measured.
    max_tracking_error : float
        A limit on the volatility of x - `benchmark`, over the period of the risk model.

    Raises
    ------
    InvalidProblemError
        If a value is malformed, `limits` names no group or exposure, or `max_tracking_error` has no
        benchmark.

    Examples
    --------
    >>> from thetafolio.optimizers import Constraints, min_variance
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> constraints = Constraints(groups={"bonds": [1]}, limits={"bonds": (None, 0.6)})
    >>> min_variance(covariance, constraints=constraints).weights.round(4).tolist()
    [0.4, 0.6]
    """

    groups: Any = field(default_factory=dict)
    exposures: Any = field(default_factory=dict)
    limits: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    net: float | tuple[float | None, float | None] = 1.0
    max_turnover: float | None = None
    max_gross: float | None = None
    max_holdings: int | None = None
    min_holding: float = 0.0
    benchmark: PerAsset = None
    max_tracking_error: float | None = None

    def __post_init__(self) -> None:
        for name in ("max_turnover", "max_gross", "min_holding", "max_tracking_error"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and float(value) >= 0):
                raise InvalidProblemError(f"{name} must be a number, at least 0, not {value!r}")
        finite_number(self.min_holding, "min_holding")
        _net_range(self.net)
        count = self.max_holdings
        if count is not None and not (isinstance(count, Integral) and count >= 1):
            raise InvalidProblemError(f"max_holdings must be a whole number from 1, not {count!r}")
        if self.max_tracking_error is not None:
            if self.benchmark is None:
                raise InvalidProblemError("max_tracking_error needs the weights of a benchmark")
            if self.max_tracking_error == 0:
                raise InvalidProblemError("max_tracking_error must be above 0")
        if not isinstance(self.groups, Mapping | pd.Series):
            raise InvalidProblemError("groups must map names to assets, or be a Series of names")
        if not isinstance(self.exposures, Mapping | pd.DataFrame):
            raise InvalidProblemError("exposures must map names to values, or be a DataFrame")
        if not isinstance(self.limits, Mapping):
            raise InvalidProblemError("limits must map names to (min, max)")
        groups = self._group_names()
        if (groups or len(self.exposures)) and not self.limits:
            raise InvalidProblemError("groups and exposures need limits: {name: (min, max)}")
        for name, pair in self.limits.items():
            _interval(name, pair)
            if name in groups and name in self.exposures:
                raise InvalidProblemError(f"{name} is both a group and an exposure; rename one")
            if name not in groups and name not in self.exposures:
                known = listed([*groups, *self.exposures], most=20) or "none"
                raise InvalidProblemError(
                    f"limits names {name}, which is no group or exposure; those are: {known}"
                )

    def _group_names(self) -> list[Any]:
        groups = self.groups
        return list(groups.dropna().unique() if isinstance(groups, pd.Series) else groups)


def as_limits(
    risk: Risk,
    lower: PerAsset,
    upper: PerAsset,
    constraints: Constraints | Limits | None = None,
    costs: Costs | None = None,
    current: PerAsset = None,
) -> Limits:
    """The arguments of a portfolio function, validated and in the order of `risk`.

    If `constraints` is `Limits` already, it stands for all of them.
    """
    if isinstance(constraints, Limits):
        return constraints
    given = _UNCONSTRAINED if constraints is None else constraints
    if not isinstance(given, Constraints):
        raise InvalidProblemError("constraints must be a Constraints object")
    if not isinstance(costs, Costs | None):
        raise InvalidProblemError("costs must be a Costs object, such as Costs(bps=5)")
    labels, size = risk.labels, len(risk)
    held = sold = None
    if current is not None:
        held, sold = _split_holdings(current, labels, size)
    elif costs is not None or given.max_turnover is not None:
        name = "max_turnover" if costs is None else "costs"
        raise InvalidProblemError(f"{name} needs `current`, the weights held now (0 for all cash)")
    rows = [_row(given, name, labels, size) for name in given.limits]
    intervals = [_interval(name, pair) for name, pair in given.limits.items()]
    benchmark = given.benchmark
    if benchmark is not None:
        benchmark = finite_per_asset(benchmark, labels, size, "benchmark", default=0.0)
    forced = 0.0 if sold is None else float(sold.abs().sum())
    net_lower, net_upper = _net_range(given.net)
    return Limits(
        lower=_bound(lower, labels, size, "lower", -math.inf, default=0.0),
        upper=_bound(upper, labels, size, "upper", math.inf, default=math.inf),
        rows=np.array(rows, dtype=np.float64).reshape(len(rows), size),
        row_lower=np.array([low for low, _ in intervals], dtype=np.float64),
        row_upper=np.array([high for _, high in intervals], dtype=np.float64),
        row_names=tuple(map(str, given.limits)),
        current=held,
        costs=None if costs is None else _rates(costs, labels, size, sold),
        max_turnover=_or_infinite(given.max_turnover) - forced,
        max_gross=_or_infinite(given.max_gross),
        max_holdings=given.max_holdings,
        min_holding=float(given.min_holding),
        benchmark=benchmark,
        max_tracking_error=_or_infinite(given.max_tracking_error),
        net_lower=net_lower,
        net_upper=net_upper,
    )


def _row(given: Constraints, name: str, labels: Labels, size: int) -> Array:
    """The coefficient of each asset in the group or exposure `name`."""
    if name in given.exposures:
        values = given.exposures[name]
        if isinstance(values, Mapping | pd.Series):
            values = among(values, labels, size)
        return finite_per_asset(values, labels, size, f"the exposure {name}")
    if isinstance(given.groups, pd.Series):
        names = in_order(among(given.groups, labels, size), labels, size, "groups", None)
        return np.array(names.isin([name]), dtype=np.float64)
    members = given.groups[name]
    if isinstance(members, str | Mapping | pd.Series) or not isinstance(members, Iterable):
        raise InvalidProblemError(f"the group {name} must be a list of assets")
    members = list(members)
    if any(isinstance(member, bool | np.bool_) for member in members):
        raise InvalidProblemError(f"the group {name} must be a list of assets, not a mask")
    return per_asset(dict.fromkeys(members, 1.0), labels, size, f"the group {name}", 0.0)


def _split_holdings(current: PerAsset, labels: Labels, size: int) -> tuple[Array, Any]:
    """The holdings in the risk model, and a Series of those outside it, which must be sold."""
    sold = None
    if labels is not None and isinstance(current, Mapping | pd.Series):
        current = pd.Series(current)
        inside = current.index.isin(labels)
        current, sold = current[inside], current[~inside]
        sold = pd.Series(finite_per_asset(sold, sold.index, len(sold), "current"), sold.index)
    return finite_per_asset(current, labels, size, "current", default=0.0), sold


def _rates(costs: Costs, labels: Labels, size: int, sold: Any) -> Array:
    if sold is not None and isinstance(costs.bps, Mapping | pd.Series):
        costs = Costs(pd.Series(costs.bps).drop(sold.index, errors="ignore"))
    return costs.rates(labels, size)


def _bound(
    values: PerAsset, labels: Labels, size: int, name: str, absent: float, default: float
) -> Array:
    if values is None:
        return np.full(size, absent)
    bound = per_asset(values, labels, size, name, default)
    if (bound == -absent).any():
        raise InvalidProblemError(
            f"{name} is {-absent} for {name_assets(bound == -absent, labels)}"
        )
    return bound


def _net_range(net: Any) -> tuple[float, float]:
    if isinstance(net, Iterable):
        return _interval("net", net)
    value = finite_number(net, "net")
    return value, value


def _interval(name: str, pair: Any) -> tuple[float, float]:
    try:
        low, high = [] if isinstance(pair, str | Mapping) else pair
        low, high = -math.inf if low is None else float(low), _or_infinite(high)
    except (TypeError, ValueError):
        raise InvalidProblemError(
            f"the limits of {name} must be (min, max), not {pair!r}"
        ) from None
    if not low <= high or low == math.inf or high == -math.inf:
        raise InvalidProblemError(f"the limits of {name} leave no room: ({low}, {high})")
    return low, high


def _or_infinite(limit: float | None) -> float:
    return math.inf if limit is None else float(limit)


_UNCONSTRAINED = Constraints()
