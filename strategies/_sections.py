"""The tables of a strategy file that have fixed keys."""

import math
from typing import Any, Self, get_args

import pandas as pd
from pydantic import Field, field_validator, model_validator

from ..data._calendar import Period
from ..optimizers import Costs
from ._schema import Count, Number, Section, suggestion


class WindowSection(Section):
    length: Count = Field(252, ge=2)
    expanding: bool = False
    min_history: Count | None = Field(None, ge=2)
    min_moving: Number = Field(0.25, ge=0, le=1)
    max_stale: Count = Field(10, ge=1)

    @model_validator(mode="after")
    def _history_fits(self) -> Self:
        if self.required_history > self.length and not self.expanding:
            raise ValueError(f"min_history = {self.min_history} exceeds length = {self.length}")
        return self

    @property
    def required_history(self) -> int:
        return self.min_history or max(2, math.ceil(0.8 * self.length))


class ConstraintsSection(Section):
    pass


class RebalanceSection(Section):
    every: Period | int = "month"
    lag: Count = Field(1, ge=0)

    @field_validator("every", mode="before")
    @classmethod
    def _period_or_bars(cls, value: Any) -> Any:
        if value in get_args(Period) or (type(value) is int and value > 0):
            return value
        raise ValueError(
            f"must be a period or a positive number of bars, not {value!r}; "
            + suggestion(value, get_args(Period))
        )


class RiskSection(Section):
    calibrate: bool | None = None


class CostsSection(Section):
    bps: Number = Field(0.0, ge=0, le=1000)

    def for_assets(self, assets: pd.Index) -> Costs:
        return Costs(self.bps)
