"""A weight function of the user's: f(returns), or f(returns, risk)."""

import inspect
from collections.abc import Callable
from typing import Any

import pandas as pd
from pydantic import field_serializer

from ...optimizers import FactorModel, Solution
from .base import Objective, Situation


class OwnFunction(Objective):
    function: Callable[..., Any]

    def allocate(self, situation: Situation) -> Solution:
        extras = {}
        if "risk" in inspect.signature(self.function).parameters:
            extras["risk"] = _labelled_risk(situation)
        chosen = self.function(situation.window(), **extras)
        weights = chosen.weights if isinstance(chosen, Solution) else chosen
        return situation.by_rule(weights, self.kind)

    @field_serializer("function")
    def _describe(self, function: Callable[..., Any]) -> str:
        return getattr(function, "__qualname__", type(function).__qualname__)


def _labelled_risk(situation: Situation) -> Any:
    risk, assets = situation.risk, situation.assets
    if model := risk.factor_form():
        return FactorModel(pd.DataFrame(model.B, index=assets), model.delta.copy())
    return pd.DataFrame(risk.dense(), index=assets, columns=assets)
