"""What a user can say about a file that the file does not say for itself."""

import codecs
from dataclasses import dataclass, fields
from typing import Literal, TypeAlias, get_args

from .._errors import DataError

Kind: TypeAlias = Literal["prices", "returns"]
Layout: TypeAlias = Literal["wide", "long", "single"]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
DecimalMark: TypeAlias = Literal[".", ","]
Units: TypeAlias = Literal["decimal", "percent"]
Calendar: TypeAlias = Literal["all", "weekdays", "common"]


@dataclass(frozen=True)
class ReadOptions:
    """The options that any file takes. `read_panel` describes them; None lets the file decide."""

    field: str | None = None
    layout: Layout | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    units: Units | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None

    def __post_init__(self) -> None:
        require_choice("layout", self.layout, Layout)
        require_choice("date_order", self.date_order, DateOrder)
        require_choice("decimal", self.decimal, DecimalMark)
        require_choice("units", self.units, Units)
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise DataError(f'separator must be one character, such as ";", not {mark!r}')
        try:
            codecs.encode("", self.encoding or "utf-8").decode(self.encoding or "utf-8")
        except (LookupError, ValueError, TypeError, AttributeError):
            raise DataError(
                f'encoding must be a name such as "utf-8" or "cp1252", not {self.encoding!r}'
            ) from None


def require_choice(key: str, value: str | None, choices: object) -> None:
    if value is not None and value not in get_args(choices):
        spelt = " or ".join(f'"{choice}"' for choice in get_args(choices))
        raise DataError(f"{key} must be {spelt}, not {value!r}")


NO_OPTIONS = ReadOptions()
OPTION_KEYS = tuple(option.name for option in fields(ReadOptions))
