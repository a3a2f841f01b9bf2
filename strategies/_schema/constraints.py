"""The [constraints] table."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from .section import Count, Number, Rate, Section, refuse_percent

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


class Total(Range):
    """With `relative`, the ends count from the benchmark's total."""

    relative: bool = False


class ConstraintsSection(Section):
    min_weight: Number = 0.0
    max_weight: Number | None = Field(default=None, gt=0)
    max_active_weight: Number | None = Field(default=None, ge=0, le=1)
    net: Rate | Range | None = None
    assets: dict[str, Range] = Field(default_factory=dict)
    groups: dict[str, Total] = Field(default_factory=dict)
    exposures: dict[str, Total] = Field(default_factory=dict)
    min_return: Rate | None = None
    max_turnover: Rate | None = Field(default=None, ge=0)
    max_gross: Number | None = Field(default=None, gt=0)
    max_tracking_error: Number | None = Field(default=None, gt=0, le=1)
    max_holdings: Count | None = Field(default=None, ge=1)
    min_holding: Number = Field(default=0.0, ge=0, le=1)

    # It chooses its branch itself, so that an error is that branch's alone.
    @field_validator("net", mode="before")
    @classmethod
    def _number_or_range(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and len(value) == 2:
            value = {"min": value[0], "max": value[1]}
        if isinstance(value, Mapping):
            value = Range.model_validate(value)
        elif type(value) is bool or not isinstance(value, int | float | Range | None):
            raise ValueError(f"must be a number, or a table such as {{ max = 1 }}, not {value!r}")
        for end in (value.min, value.max) if isinstance(value, Range) else (value,):
            refuse_percent(end or 0)
        return value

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
        return self

    def problem(self, *, has_shorts: bool, net: tuple[float, float]) -> str | None:
        """What is wrong with them, for a book that may have shorts or a net from elsewhere."""
        if self.max_gross is not None and self.max_gross < (least := max(net[0], -net[1])):
            return f"max_gross = {self.max_gross:g} is below the net of {least:g}; raise it"
        is_long_only = not (has_shorts or self.allows_shorts)
        if is_long_only and self.max_gross and not self.states_floor and net[0] == net[1]:
            return "max_gross limits shorts, so allow some with a negative min_weight"
        caps = {"max_weight": self.max_weight}
        limits: dict[str, Range] = {**self.assets, **self.groups}
        caps |= {f"the max of {name}": limit.max for name, limit in limits.items()}
        for name, value in caps.items():
            if value is not None and value > max(net[1], 1) and is_long_only:
                return f"{name} is {value:g}, but weights are decimals: 0.05 for 5%"
        return None

    def net_ends(self, default: float) -> tuple[float, float]:
        if isinstance(self.net, Range):
            return self.net.ends()
        return (default, default) if self.net is None else (self.net, self.net)

    @property
    def states_floor(self) -> bool:
        return "min_weight" in self.model_fields_set

    @property
    def reads_benchmark(self) -> str | None:
        """The first key that is measured from the benchmark's weights."""
        for key in ("max_tracking_error", "max_active_weight"):
            if getattr(self, key) is not None:
                return key
        for key, totals in (("groups", self.groups), ("exposures", self.exposures)):
            for name in (name for name, total in totals.items() if total.relative):
                return f"{key}.{name}.relative"
        return None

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
CONVEX = ALL_CONSTRAINTS - {"max_holdings", "min_holding"}
