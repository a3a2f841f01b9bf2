"""The [select] table."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, field_validator, model_validator

from .constraints import Range
from .section import Rate, Section

CASH = "cash"
# 0.29 × 100 is 28.999999999999996.
_ROUNDING = 1e-9


def _count_or_share(value: Any) -> int | float:
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < math.inf:
        if value < 1:
            return float(value)
        if value == int(value):
            return int(value)
    raise ValueError(f"must be a number of assets, or a share below 1 such as 0.1, not {value!r}")


Size = Annotated[int | float, PlainValidator(_count_or_share)]


def how_many(size: int | float, scored: int) -> int:
    return int(size) if size >= 1 else max(math.floor(size * scored + _ROUNDING), 1)


class SelectSection(Section):
    by: str | None = None
    top: Size | None = None
    bottom: Size | None = None
    keep: Size | None = None
    long: Rate = Field(default=1.0, ge=0)
    short: Rate = Field(default=1.0, gt=0)
    require: dict[str, Range] = Field(default_factory=dict)
    hold_while: dict[str, Range] = Field(default_factory=dict)
    otherwise: str = CASH

    @field_validator("otherwise", mode="before")
    @classmethod
    def _a_code_is_a_name(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        sizes = {key: size for key in ("top", "bottom") if (size := getattr(self, key))}
        if self.by is None and sizes:
            raise ValueError(f'{next(iter(sizes))} needs the signal to rank by, as in by = "name"')
        if self.keep is not None and not sizes:
            raise ValueError("keep widens top or bottom for the holdings, so set one of those")
        for key, size in sizes.items():
            if self.keep is not None and (self.keep < 1) == (size < 1) and self.keep < size:
                raise ValueError(f"keep = {self.keep} is below {key} = {size}; raise it")
        if len(sizes) == 2 and max(sizes.values()) < 1 < sum(sizes.values()) - _ROUNDING:
            raise ValueError("top and bottom add up to more than all the assets; lower one")
        if self.long == 0 and self.bottom is None:
            raise ValueError("long = 0 leaves nothing to hold; raise it, or set bottom")
        for key in ("require", "hold_while"):
            for name, limit in getattr(self, key).items():
                if limit.min is None and limit.max is None:
                    raise ValueError(f"{key}.{name} needs a min or a max, as in {{ min = 0 }}")
        return self

    @property
    def signals(self) -> dict[str, str]:
        """The signals that it reads, each with a key that names it."""
        ranked = {} if self.by is None else {self.by: "select.by"}
        return (
            dict.fromkeys(self.hold_while, "select.hold_while")
            | dict.fromkeys(self.require, "select.require")
            | ranked
        )

    @property
    def is_active(self) -> bool:
        return bool(self.signals) or self.sizes_sides or self.refuge is not None

    @property
    def sizes_sides(self) -> bool:
        """Whether it says what each side sums to."""
        return self.bottom is not None or self.long != 1

    @property
    def net(self) -> float:
        return self.long - (0.0 if self.bottom is None else self.short)

    @property
    def gross(self) -> float:
        return 2 * self.long - self.net

    @property
    def refuge(self) -> str | None:
        """The asset that takes the weights of those that may not be held."""
        return None if self.otherwise == CASH else self.otherwise
