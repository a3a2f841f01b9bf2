"""The [orders] table."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ...data.internal import DecimalMark, ReadOptions
from .._schema.section import Number, Section

# A bitcoin's smallest part is 1e-8 of it.
_LEAST_LOT = 1e-9


def _a_lot(shares: float) -> float:
    if shares < _LEAST_LOT:
        raise ValueError(f"must be a positive number of shares, such as 1 or 0.001, not {shares:g}")
    return int(shares) if shares % 1 == 0 else shares


Lot = Annotated[Number, AfterValidator(_a_lot)]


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
    lot_size: Lot = 1
    lot_sizes: dict[str, Lot] = Field(default_factory=dict)
    min_trade: Number = Field(default=0.0, ge=0)
    decimal: DecimalMark | None = None
    holdings: HoldingsFile = Field(default_factory=HoldingsFile)
    quotes: QuotesFile = Field(default_factory=QuotesFile)
    names: dict[str, str] = Field(default_factory=dict)
    ignore: tuple[str, ...] = ()
