"""Constraints and costs in the asset order of one risk model, without labels, already validated."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .labels import Array
from .problem import Problem
from .risk import Risk

_ONE = np.ones(1)


class Limits(NamedTuple):
    """The weights also sum to 1. A limit that is absent is infinite.

    `words` renames a field in messages, as in {"upper": "max_weight"}. `costs` are rates on the
    weight traded from `current`. `max_tracking_error` is in the units of the risk model.
    Without `current`, `costs` and `max_turnover` do not apply. `periods_per_year` only scales the
    returns and volatilities that messages quote.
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
    words: Mapping[str, str] = MappingProxyType({})
    periods_per_year: float = 1.0

    def word(self, field: str) -> str:
        return self.words.get(field, field)

    @property
    def limits_holdings(self) -> bool:
        return self.max_holdings is not None or self.min_holding > 0

    def problem(self, risk: Risk) -> Problem:
        """Least variance plus costs, under all but the limits on tracking error and holdings."""
        zeros, trading = np.zeros(len(self.lower)), self.current is not None
        rows = np.empty((len(self.rows) + 1, len(zeros)))
        rows[0], rows[1:] = 1.0, self.rows
        return Problem(
            risk,
            zeros,
            self.lower,
            self.upper,
            rows,
            np.concatenate((_ONE, self.row_lower)),
            np.concatenate((_ONE, self.row_upper)),
            zeros if self.current is None else self.current,
            self.costs if trading and self.costs is not None else zeros,
            float(self.max_turnover) if trading else math.inf,
            float(self.max_gross),
        )
