"""The [window] table."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from .._errors import ConfigError
from .section import Count, Number, Section
from .spans import Length, at_least, in_bars, two_weeks

# One or two unchanged closes are common in any data.
_FEWEST_STALE = 3


class WindowSection(Section):
    length: Annotated[Length, at_least(2)] = 252
    expanding: bool = False
    min_history: Count | None = Field(default=None, ge=2)
    min_moving: Number = Field(default=0.25, ge=0, le=1)
    max_stale: Count = Field(default=10, ge=1)

    @model_validator(mode="after")
    def _history_fits(self) -> Self:
        if isinstance(self.length, int) and (problem := self.problem()):
            raise ValueError(problem)
        return self

    def at(self, periods_per_year: float) -> Self:
        """With every length in bars of this frequency."""
        changes = {"length": in_bars(self.length, periods_per_year)}
        if "max_stale" not in self.model_fields_set:
            changes["max_stale"] = two_weeks(periods_per_year, _FEWEST_STALE)
        window = self.model_copy(update=changes)
        if problem := window.problem():
            raise ConfigError(f"window: {problem}, at {periods_per_year:.4g} bars a year")
        return window

    @property
    def bars(self) -> int:
        assert isinstance(self.length, int), "the length is a span until `at` is called"
        return self.length

    @property
    def required_history(self) -> int:
        return self.min_history or max(2, math.ceil(0.8 * self.bars))

    def problem(self) -> str | None:
        if self.bars < 2:
            return f"length must be at least 2 bars, and is {self.bars}"
        if self.required_history > self.bars and not self.expanding:
            return f"min_history = {self.min_history} exceeds length = {self.bars}"
        return None
