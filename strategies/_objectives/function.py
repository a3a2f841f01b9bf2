"""A weight function of the user's: f(returns), with `risk` and `past` if it names them."""

import inspect
from collections.abc import Callable
from typing import Any

import pandas as pd
from pydantic import field_serializer, field_validator

from ...optimizers import FactorModel, Solution
from .._schema.needs import EVERY_SIGNAL, Needs
from .._schema.section import name_of
from .base import Objective, Situation


class OwnFunction(Objective):
    function: Callable[..., Any]

    is_rule = True

    @field_validator("function")
    @classmethod
    def _can_be_called(cls, function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            inspect.signature(function).bind(None, **dict.fromkeys(_extras(function)))
        except TypeError as error:
            raise ValueError(
                f"it cannot be called ({error}). It gets the window of returns first, then `risk` "
                "and `past` if it has parameters of those names. Give any other parameter a "
                "default, or set it with functools.partial"
            ) from None
        return function

    def needs(self) -> Needs:
        extras = _extras(self.function)
        signals = {EVERY_SIGNAL} if "past" in extras else set()
        return Needs(returns=True, risk="risk" in extras, holdings=bool(signals), signals=signals)

    def allocate(self, situation: Situation) -> Solution | None:
        extras = {name: _EXTRAS[name](situation) for name in _extras(self.function)}
        if (chosen := self.function(situation.window(), **extras)) is None:
            return None
        weights = chosen.weights if isinstance(chosen, Solution) else chosen
        return situation.by_rule(weights, self.kind)

    @field_serializer("function")
    def _describe(self, function: Callable[..., Any]) -> str:
        return name_of(function)


def _labelled_risk(situation: Situation) -> Any:
    risk, assets = situation.risk, situation.assets
    if model := risk.factor_form():
        return FactorModel(pd.DataFrame(model.B, index=assets), model.delta.copy())
    return pd.DataFrame(risk.dense(), index=assets, columns=assets)


_EXTRAS: dict[str, Callable[[Situation], Any]] = {
    "risk": _labelled_risk,
    "past": lambda situation: situation.past,
}


def _extras(function: Callable[..., Any]) -> list[str]:
    """The first parameter is the window, whatever its name."""
    return [name for name in list(inspect.signature(function).parameters)[1:] if name in _EXTRAS]
