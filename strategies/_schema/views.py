"""One view, as a strategy file states it."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    create_model,
    model_validator,
)

from .data import SideFile, whole_date
from .section import Number, Section, explain, refuse_percent


def _a_share(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"must be from 0 to 1, as in 0.6 for 60%, not {value:g}")
    return value


def _a_years_return(value: float) -> float:
    return refuse_percent(value, 1, " a year")


def _as_weights(value: Any) -> Any:
    if isinstance(value, str):
        return {value: 1}
    return {str(name): x for name, x in value.items()} if isinstance(value, Mapping) else value


Confidence = Annotated[Number, AfterValidator(_a_share)]
_Weights = Annotated[dict[str, Number], BeforeValidator(_as_weights)]
_Day = Annotated[datetime.date | None, BeforeValidator(whole_date)]


class ViewKeys(Section):
    """A name in `assets` that no asset has is taken for a group's."""

    assets: _Weights = Field(default_factory=dict)
    groups: _Weights = Field(default_factory=dict)
    confidence: Confidence | None = None
    start: _Day = None
    end: _Day = None

    @model_validator(mode="before")
    @classmethod
    def _a_date_is_a_start(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and "start" not in table:
            return {"start" if key == "date" else key: value for key, value in table.items()}
        return table

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not any(self.assets.values()) and not any(self.groups.values()):
            raise ValueError("a view needs assets or groups, as in assets = { SPY = 1, EFA = -1 }")
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end = {self.end} is before start = {self.start}")
        return self


# A class statement cannot have a field called `return`.
_RETURN: dict[str, Any] = {"return": (Annotated[Number, AfterValidator(_a_years_return)], ...)}
View = create_model("View", __base__=ViewKeys, __module__=__name__, **_RETURN)


def parse_views(value: Any, info: ValidationInfo) -> list[ViewKeys] | SideFile | None:
    """It chooses the branch itself, so that an error is that branch's alone."""
    if isinstance(value, Mapping) and "path" not in value:
        value = [value]
    if not isinstance(value, list | tuple):
        return None if value is None else SideFile.model_validate(value, context=info.context)
    views = []
    for number, table in enumerate(value, 1):
        if not isinstance(table, Mapping):
            raise ValueError(
                f"view {number} must be a table, as in {{ assets = {{ SPY = 1 }}, return = 0.06 }}"
            )
        try:
            views.append(View.model_validate(table))
        except ValidationError as error:
            raise ValueError(f"view {number}: {explain(error)}") from None
    return views
