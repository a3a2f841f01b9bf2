"""Constraints and costs in the asset order of one risk model, without labels, already validated."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from ._labels import Array


class Mandate(NamedTuple):
    """The weights also sum to 1. A limit that is absent is infinite.

    `words` renames a field in messages, as in {"upper": "max_weight"}. `costs` are rates on the
    weight traded from `current`. `max_tracking_error` is in the units of the risk model.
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
