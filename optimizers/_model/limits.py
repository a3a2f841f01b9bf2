"""Constraints and costs in the asset order of one risk model, without labels, already validated."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .problem import Problem
from .risk import Risk


class Limits(NamedTuple):
    """What the weights must obey at one decision.

    `lower` and `upper` bound each weight, and row_lower ≤ rows x ≤ row_upper holds the groups and
    exposures, one row each. Σx lies between `net_lower` and `net_upper`. A limit that is absent is
    infinite. `costs` are rates on the weight traded from `current`; without `current`, they and
    `max_turnover` do not apply.
    `max_tracking_error` is a volatility in the units of the risk model.

    The last two fields affect messages only. `words` renames a field, as in
    {"upper": "max_weight"}, and `periods_per_year` scales the returns and volatilities quoted.

    A new field needs a default that constrains nothing: see `OtherSettings`.
    """

    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array
    row_names: tuple[str, ...]
    current: Array | None = None
    costs: Array | None = None
    max_turnover: float = math.inf
    max_gross: float = math.inf
    max_holdings: int | None = None
    min_holding: float = 0.0
    benchmark: Array | None = None
    max_tracking_error: float = math.inf
    net_lower: float = 1.0
    net_upper: float = 1.0
    words: Mapping[str, str] = MappingProxyType({})
    periods_per_year: float = 1.0

    def word(self, field: str) -> str:
        return self.words.get(field, field)

    @property
    def fully_invested(self) -> bool:
        return self.net_lower == 1 == self.net_upper

    @property
    def limits_holdings(self) -> bool:
        return self.max_holdings is not None or self.min_holding > 0

    def problem(self, risk: Risk) -> Problem:
        """Least variance plus costs, under all but the limits on tracking error and holdings."""
        zeros, trading = np.zeros(len(self.lower)), self.current is not None
        rows = np.empty((len(self.rows) + 1, len(zeros)))
        row_lower, row_upper = np.empty(len(rows)), np.empty(len(rows))
        rows[0], row_lower[0], row_upper[0] = 1.0, self.net_lower, self.net_upper
        if len(self.rows):
            rows[1:], row_lower[1:], row_upper[1:] = self.rows, self.row_lower, self.row_upper
        return Problem(
            risk=risk,
            q=zeros,
            lower=self.lower,
            upper=self.upper,
            rows=rows,
            row_lower=row_lower,
            row_upper=row_upper,
            anchor=zeros if self.current is None else self.current,
            costs=self.costs if trading and self.costs is not None else zeros,
            turnover=float(self.max_turnover) if trading else math.inf,
            gross=float(self.max_gross),
        )


class OtherSettings:
    """The fields of `Limits` other than those that a method knows.

    A method that covers only some limits names the fields that it looks at, and steps aside when
    any other is set. A field that is added to `Limits` later is then never ignored in silence.
    """

    def __init__(self, *known: str) -> None:
        self._defaults = [
            (name, Limits._field_defaults[name]) for name in Limits._fields if name not in known
        ]

    def first_set(self, limits: Limits) -> str | None:
        """The name of the first of them that is not at its default, or None if all are."""
        for name, default in self._defaults:
            value = getattr(limits, name)
            if value is not default and (type(value) is np.ndarray or value != default):
                return name
        return None
