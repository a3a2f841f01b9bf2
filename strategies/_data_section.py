"""The [data] table."""

import datetime
from typing import Any

from pydantic import Field, field_validator

from ..data._panel import Kind
from ._schema import Count, FilePath, Number, Section


class DataSection(Section):
    path: FilePath | None = None
    kind: Kind = "prices"
    start: datetime.date | None = None
    end: datetime.date | None = None
    groups: FilePath | None = None
    periods_per_year: Number | None = Field(None, gt=0)
    delist_after: Count = Field(10, ge=1)
    delisting_return: Number = Field(0.0, ge=-1)
    simulated: bool = False

    @field_validator("start", "end", mode="before")
    @classmethod
    def _refuse_bare_numbers(cls, value: Any) -> Any:
        if isinstance(value, int | float) or (isinstance(value, str) and value.isdigit()):
            raise ValueError(f"must be a whole date such as 2015-01-31, not {value!r}")
        return value
