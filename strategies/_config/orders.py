"""The [orders] table."""

from typing import Annotated

from pydantic import Field

from ...data.internal import DecimalMark
from .._schema.section import Count, Number, Section


class OrdersSection(Section):
    lot_size: Count = Field(default=1, ge=1)
    lot_sizes: dict[str, Annotated[Count, Field(ge=1)]] = Field(default_factory=dict)
    min_trade: Number = Field(default=0.0, ge=0)
    decimal: DecimalMark | None = None
