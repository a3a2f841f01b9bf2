"""The [window] table."""

import math
from typing import Self

from pydantic import Field, model_validator

from .section import Count, Number, Section


class WindowSection(Section):
    length: Count = Field(default=252, ge=2)
    expanding: bool = False
    min_history: Count | None = Field(default=None, ge=2)
    min_moving: Number = Field(default=0.25, ge=0, le=1)
    max_stale: Count = Field(default=10, ge=1)

    @model_validator(mode="after")
    def _history_fits(self) -> Self:
        if self.required_history > self.length and not self.expanding:
            raise ValueError(f"min_history = {self.min_history} exceeds length = {self.length}")
        return self

    @property
    def required_history(self) -> int:
        return self.min_history or max(2, math.ceil(0.8 * self.length))
