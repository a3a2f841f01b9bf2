"""The [account] table, and the [flows] tables: money that is paid in, or taken out."""

import datetime
from typing import Any, Literal, Self, get_args

from pydantic import field_validator, model_validator

from ...data.internal import Period
from .data import CurrencyName, ReadingKeys, SideFile, whole_date
from .section import FilePath, Number, Section, period_or_bars, refuse_percent


class AccountSection(Section):
    currency: CurrencyName | None = None
    dividends: Literal["reinvest", "cash", "withdraw"] = "reinvest"
    withholding: Number = 0.0
    whole_lots: bool = False

    @field_validator("withholding")
    @classmethod
    def _a_share(cls, value: float) -> float:
        if not 0 <= value <= 1:
            raise ValueError(f"is a share from 0 to 1, such as 0.15 for 15%, not {value:g}")
        return value


class IndexFile(SideFile):
    """The levels of a price index or, as "returns", its change over each row's period."""

    kind: Literal["levels", "returns"] = "levels"


class Flow(ReadingKeys):
    """One of `amount`, `share` and `path`. The reading keys are those of `path`."""

    amount: Number | None = None
    share: Number | None = None
    path: FilePath | None = None
    every: Period | int | None = None
    start: datetime.date | None = None
    end: datetime.date | None = None
    growth: Number | None = None
    index: IndexFile | None = None

    _whole_dates = field_validator("start", "end", mode="before")(whole_date)

    @property
    def files(self) -> Any:
        """All that decides what is read for it."""
        return self if self.path else self.index

    @field_validator("every", mode="before")
    @classmethod
    def _period_or_bars(cls, value: Any) -> Any:
        return None if value is None else period_or_bars(value, get_args(Period))

    @field_validator("share", "growth")
    @classmethod
    def _a_decimal(cls, value: float | None) -> float | None:
        return value and refuse_percent(value, 1)

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        given = {key for key, value in self if value is not None}
        if len(kinds := given & {"amount", "share", "path"}) != 1:
            raise ValueError("needs exactly one of amount, share and path")
        (kind,) = kinds
        allowed = {
            "amount": {"every", "growth", "index"},
            "share": {"every"},
            "path": set(ReadingKeys.model_fields),
        }
        for key in sorted(given - allowed[kind] - {kind, "start", "end"}):
            raise ValueError(f"{key} does not go with {kind}; remove it")
        if kind != "path" and self.every is None:
            raise ValueError(f'{kind} needs to know how often, as in every = "month"')
        if {"growth", "index"} <= given:
            raise ValueError("growth and index both raise the amount; keep one")
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"it ends on {self.end}, before it starts on {self.start}")
        return self
