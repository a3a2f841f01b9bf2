"""The [data] table, and the files that stand beside the prices."""

import dataclasses
import datetime
import re
from collections.abc import Mapping
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from ...data.internal import (
    Calendar,
    DateOrder,
    DecimalMark,
    Kind,
    Layout,
    ReadOptions,
    Units,
    parse_currency,
    split_names,
)
from .section import Count, FilePath, Number, Section
from .spans import two_weeks

# Text with a folder or an ending names a file, and any other text a column.
_LIKE_A_FILE = re.compile(r"[/\\]|\.\w{2,8}$")
_LIKE_A_CURRENCY = re.compile(r"[A-Z]{2}[A-Za-z]")


def _a_currency(text: str) -> str:
    return parse_currency(text).name


CurrencyName = Annotated[str, AfterValidator(_a_currency)]


def whole_date(value: Any) -> Any:
    is_iso = isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d", value)
    if isinstance(value, int | float | str) and not is_iso:
        raise ValueError(
            f"must be a whole date such as 2015-01-31, with the year first, not {value!r}"
        )
    return value


class ReadingKeys(Section):
    field: str | None = None
    layout: Layout | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    units: Units | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    dates: Literal["periods", "exact"] | None = None

    @property
    def options(self) -> ReadOptions:
        keys = ReadingKeys.model_fields.keys() - {"dates"}
        return ReadOptions(**{key: getattr(self, key) for key in keys})

    @property
    def keywords(self) -> dict[str, Any]:
        """The options as `read_panel` takes them."""
        return dataclasses.asdict(self.options)

    @model_validator(mode="after")
    def _options_are_valid(self) -> Self:
        _ = self.options
        return self


class SideFile(ReadingKeys):
    """A path, or a table such as { path = "rates.csv", units = "percent" }."""

    path: FilePath

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        if isinstance(value, str | PathLike):
            return {"path": value}
        if not isinstance(value, Mapping | SideFile):
            raise ValueError(
                f'must be a path, or a table such as {{ path = "a.csv" }}, not {value!r}'
            )
        return value


class BenchmarkFile(SideFile):
    """Without a `kind`, it holds what the data hold."""

    kind: Kind | None = None
    asset: str | None = None
    currency: CurrencyName | None = None


class FactorFile(SideFile):
    """Without `columns`, every column but RF is a factor."""

    kind: Kind = "returns"
    columns: tuple[str, ...] | None = Field(default=None, min_length=1)


class VolumeFile(SideFile):
    kind: Literal["shares", "value"] = "shares"


class DataSection(ReadingKeys):
    path: FilePath | None = None
    kind: Kind = "prices"
    start: datetime.date | None = None
    end: datetime.date | None = None
    assets: tuple[str, ...] | None = Field(default=None, min_length=1)
    exclude: tuple[str, ...] = ()
    calendar: Calendar | None = None
    dividends: str | SideFile | None = None
    splits: str | SideFile | None = None
    currencies: str | dict[str, str] | SideFile | None = None
    fx: SideFile | None = None
    groups: SideFile | None = None
    membership: SideFile | None = None
    exposures: SideFile | None = None
    volumes: VolumeFile | None = None
    benchmark: BenchmarkFile | None = None
    benchmark_weights: Literal["equal"] | SideFile | None = None
    factors: FactorFile | None = None
    cash_rate: float | SideFile = 0.0
    periods_per_year: Number | None = Field(default=None, gt=0)
    delist_after: Count = Field(default=10, ge=1)
    delisting_return: Number = Field(default=0.0, ge=-1)
    simulated: bool = False

    def at(self, periods_per_year: float) -> Self:
        """With every length in bars of this frequency."""
        if "delist_after" in self.model_fields_set:
            return self
        return self.model_copy(update={"delist_after": two_weeks(periods_per_year, 1)})

    @property
    def is_unadjusted(self) -> bool:
        return bool(self.dividends or self.splits)

    @property
    def panel_keywords(self) -> dict[str, Any]:
        keys = ("start", "end", "assets", "exclude", "calendar")
        return self.keywords | {key: getattr(self, key) for key in keys}

    _whole_dates = field_validator("start", "end", mode="before")(whole_date)

    @field_validator("assets", "exclude", mode="before")
    @classmethod
    def _names(cls, value: Any) -> Any:
        if isinstance(value, str):
            return split_names(value)
        if isinstance(value, list | tuple):
            return [str(name) if type(name) is int else name for name in value]
        return value

    # These choose their branch themselves, so that an error is that branch's alone.
    @field_validator("dividends", "splits", mode="before")
    @classmethod
    def _column_or_file(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None or (isinstance(value, str) and not _LIKE_A_FILE.search(value)):
            return value or None
        return SideFile.model_validate(value, context=info.context)

    @field_validator("currencies", mode="before")
    @classmethod
    def _by_asset_or_elsewhere(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str) and _LIKE_A_CURRENCY.fullmatch(value):
            value = {"*": value}
        if not isinstance(value, Mapping) or "path" in value:
            return cls._column_or_file(value, info)
        for name, text in value.items():
            if isinstance(text, Mapping):
                raise ValueError(f'a name with a dot needs quotes, as in "{name}.{min(text)}"')
        return {str(name): _a_currency(str(text)) for name, text in value.items()} or None

    @field_validator("benchmark_weights", mode="before")
    @classmethod
    def _equal_or_file(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None or value == "equal":
            return value
        return SideFile.model_validate(value, context=info.context)

    @field_validator("cash_rate", mode="before")
    @classmethod
    def _rate_or_file(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str) and value.strip("%-. ").replace(".", "").isdigit():
            raise ValueError(f"must be a number without quotes, such as 0.02 for 2%, not {value!r}")
        if isinstance(value, bool) or not isinstance(value, int | float):
            return SideFile.model_validate(value, context=info.context)
        if not -1 < value <= 1:
            raise ValueError(f"is a decimal a year, so write {value / 100:g} for {value:g}%")
        return value
