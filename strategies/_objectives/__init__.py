"""The [optimizer] table: the kinds that a strategy file can name."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationInfo

from .._schema.section import look_up
from .base import Objective
from .function import OwnFunction
from .given import FixedWeights, GivenWeights
from .quadratic import MaxDiversification, MaxSharpe, MeanVariance, MinTrackingError, MinVariance
from .risk_parity import RiskParity
from .rules import EqualWeight, HierarchicalRiskParity, InverseVolatility, ScoreWeighted
from .scenarios import MaxRatio, MinRisk

OBJECTIVES: dict[str, type[Objective]] = {
    "equal_weight": EqualWeight,
    "fixed_weights": FixedWeights,
    "given_weights": GivenWeights,
    "hierarchical_risk_parity": HierarchicalRiskParity,
    "inverse_volatility": InverseVolatility,
    "max_diversification": MaxDiversification,
    "max_ratio": MaxRatio,
    "max_sharpe": MaxSharpe,
    "mean_variance": MeanVariance,
    "min_risk": MinRisk,
    "min_tracking_error": MinTrackingError,
    "min_variance": MinVariance,
    "risk_parity": RiskParity,
    "score_weighted": ScoreWeighted,
}


def parse_objective(value: Any, info: ValidationInfo) -> Objective:
    if isinstance(value, Objective):
        return value
    if isinstance(value, str):
        value = {"kind": value}
    if isinstance(value, Mapping):
        kind = value.get("kind", "min_variance")
        section = look_up(kind, OBJECTIVES)
        return section.model_validate({**value, "kind": kind}, context=info.context)
    if callable(value):
        return OwnFunction(kind="custom", function=value)
    raise ValueError(f"must be a table or a weight function, not {value!r}")
