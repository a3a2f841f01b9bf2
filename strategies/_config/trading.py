"""The [rebalance], [risk] and [costs] tables."""

from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ...data.internal import Period
from ...optimizers.internal import Array
from .._market.market import Market
from .._objectives import OBJECTIVES, parse_objective
from .._objectives.base import Objective
from .._schema.section import Count, Number, Section, period_or_bars, suggestion

BasisPoints = Annotated[Number, Field(ge=0, le=1000)]
Every = Period | Literal["never"] | int
_POLICIES = ("stop", "hold")
_SCHEDULES = (*get_args(Period), "never")


def _parse_policy(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str) and value not in OBJECTIVES:
        if value in _POLICIES:
            return value
        raise ValueError(
            f"unknown policy {value!r}; {suggestion(value, (*_POLICIES, *OBJECTIVES))}"
        )
    return parse_objective(value, info)


def _dump_policy(policy: Any, info: Any) -> Any:
    return policy if isinstance(policy, str) else policy.model_dump(mode=info.mode)


class RebalanceSection(Section):
    every: Every = "month"
    lag: Count = Field(default=1, ge=0)
    band: Number = Field(default=0.0, ge=0, lt=1)
    on_failure: Annotated[
        Literal["stop", "hold"] | Objective,
        PlainValidator(_parse_policy),
        PlainSerializer(_dump_policy),
    ] = "stop"

    @property
    def fallback(self) -> Objective | None:
        return None if isinstance(self.on_failure, str) else self.on_failure

    @field_validator("every", mode="before")
    @classmethod
    def _period_or_bars(cls, value: Any) -> Any:
        return period_or_bars(value, _SCHEDULES)


class RiskSection(Section):
    calibrate: bool | None = None
    target_volatility: Number | None = Field(default=None, gt=0, le=1)
    max_leverage: Number | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _leverage_needs_a_target(self) -> Self:
        if self.max_leverage is not None and self.target_volatility is None:
            raise ValueError("max_leverage caps a volatility target, so set target_volatility too")
        return self

    def capped(self, scale: float, weights: Array) -> float:
        """The scale within the cap. With no cap given, the weights are never scaled up."""
        gross = float(np.abs(weights).sum())
        return min(scale, self.max_leverage / gross if self.max_leverage and gross else 1.0)


class CostsSection(Section):
    bps: BasisPoints = 0.0
    assets: dict[str, BasisPoints] = Field(default_factory=dict)
    fee: Number = Field(default=0.0, ge=0)
    borrow: Number = Field(default=0.0, ge=0, le=1)
    impact: Number = Field(default=0.0, ge=0)

    def rates(self, market: Market) -> Array:
        """Each asset's spread and commission, as a share of the value traded."""
        bps = np.full(len(market.panel.assets), self.bps)
        for name, value in self.assets.items():
            bps[market.position(name, "costs.assets")] = value
        return np.asarray(bps / 1e4)
