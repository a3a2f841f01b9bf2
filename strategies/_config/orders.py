"""The [orders] table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...data.internal import DecimalMark, ReadOptions
from .._schema.section import Count, Number, Section


class AccountFile(Section):
    """How to read a file that is given on the command line. The other keys name its columns."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    asset: str | None = None

    def options(self, decimal: DecimalMark | None = None) -> ReadOptions:
        return ReadOptions(
            decimal=decimal, sheet=self.sheet, encoding=self.encoding, separator=self.separator
        )

    @property
    def columns(self) -> dict[str, str]:
        """The header of each column that the user has named."""
        return self.model_dump(exclude={"sheet", "encoding", "separator"}, exclude_none=True)

    @model_validator(mode="after")
    def _options_are_valid(self) -> Self:
        self.options()
        return self


class HoldingsFile(AccountFile):
    shares: str | None = None
    value: str | None = None


class QuotesFile(AccountFile):
    price: str | None = None


class OrdersSection(Section):
    lot_size: Count = Field(default=1, ge=1)
    lot_sizes: dict[str, Annotated[Count, Field(ge=1)]] = Field(default_factory=dict)
    min_trade: Number = Field(default=0.0, ge=0)
    decimal: DecimalMark | None = None
    holdings: HoldingsFile = Field(default_factory=HoldingsFile)
    quotes: QuotesFile = Field(default_factory=QuotesFile)
    names: dict[str, str] = Field(default_factory=dict)
    ignore: tuple[str, ...] = ()
