"""The [constraints] table."""

import math
from typing import Self

from pydantic import Field, model_validator

from .section import Count, Number, Rate, Section

EVERY_GROUP = "*"


class Range(Section):
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        low, high = self.ends()
        if low > high:
            raise ValueError(f"min = {low} is above max = {high}")
        return self

    def ends(self, low: float = -math.inf, high: float = math.inf) -> tuple[float, float]:
        return low if self.min is None else self.min, high if self.max is None else self.max


class ConstraintsSection(Section):
    min_weight: Number = 0.0
    max_weight: Number | None = Field(default=None, gt=0)
    assets: dict[str, Range] = Field(default_factory=dict)
    groups: dict[str, Range] = Field(default_factory=dict)
    exposures: dict[str, Range] = Field(default_factory=dict)
    min_return: Rate | None = None
    max_turnover: Rate | None = Field(default=None, ge=0)
    max_gross: Number | None = Field(default=None, ge=1)
    max_tracking_error: Number | None = Field(default=None, gt=0, le=1)
    max_holdings: Count | None = Field(default=None, ge=1)
    min_holding: Number = Field(default=0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        cap = self.max_weight or math.inf
        for name in ("min_weight", "min_holding"):
            if getattr(self, name) > cap:
                raise ValueError(f"{name} = {getattr(self, name)} is above max_weight = {cap}")
        for name in self.assets:
            low, high = self.bounds(name)
            if low > high:
                raise ValueError(
                    f"{name} would need a weight from {low} to {high}; set its min and its max"
                )
        if self.allows_shorts:
            return self
        if self.max_gross is not None and "min_weight" not in self.model_fields_set:
            raise ValueError("max_gross limits shorts, so allow some with a negative min_weight")
        caps = {"max_weight": self.max_weight}
        caps |= {f"the max of {n}": r.max for n, r in (self.assets | self.groups).items()}
        for name, value in caps.items():
            if value is not None and value > 1:
                raise ValueError(f"{name} is {value:g}, but weights are decimals: 0.05 for 5%")
        return self

    def bounds(self, asset: str | None = None) -> tuple[float, float]:
        general = (self.min_weight, self.max_weight or math.inf)
        return general if asset is None else self.assets[asset].ends(*general)

    @property
    def allows_shorts(self) -> bool:
        return any(self.bounds(asset)[0] < 0 for asset in (None, *self.assets))

    @property
    def given(self) -> frozenset[str]:
        """The keys that differ from their defaults."""
        return frozenset(self.model_dump(exclude_defaults=True))

    def only(self, keys: frozenset[str]) -> "ConstraintsSection":
        return self.model_construct(**{key: getattr(self, key) for key in self.given & keys})


BOUNDS = frozenset({"min_weight", "max_weight", "assets"})
ALL_CONSTRAINTS = frozenset(ConstraintsSection.model_fields)
