"""A weight function of the user's: f(returns), or f(returns, risk)."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pydantic import field_serializer

from ...optimizers import FactorModel, InvalidProblemError, Solution
from ...optimizers.internal import per_asset
from .base import Objective, Situation


class OwnFunction(Objective):
    function: Callable[..., Any]

    def allocate(self, situation: Situation) -> Solution:
        assets = situation.assets
        if "risk" in inspect.signature(self.function).parameters:
            chosen = self.function(situation.window(), risk=_labelled_risk(situation))
        else:
            chosen = self.function(situation.window())
        if isinstance(chosen, Solution):
            chosen = chosen.weights
        if isinstance(chosen, Mapping | pd.Series):
            chosen = pd.Series(chosen, dtype=object).rename(str)  # the panel's names are text
        weights = per_asset(chosen, assets, len(assets), "the weight function's result", 0.0)
        if np.isinf(weights).any():
            raise InvalidProblemError("the weight function returned an infinite weight")
        return situation.by_rule(weights, self.kind)

    @field_serializer("function")
    def _describe(self, function: Callable[..., Any]) -> str:
        return getattr(function, "__qualname__", type(function).__qualname__)


def _labelled_risk(situation: Situation) -> Any:
    risk, assets = situation.risk, situation.assets
    if isinstance(risk, FactorModel):
        return FactorModel(pd.DataFrame(risk.B, index=assets), risk.delta.copy())
    return pd.DataFrame(risk.dense(), index=assets, columns=assets)
