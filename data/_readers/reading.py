"""Prices or returns from a file, a folder or a DataFrame."""

import datetime
from collections.abc import Sequence

from .._cells.options import (
    Calendar,
    DateOrder,
    DecimalMark,
    Kind,
    Layout,
    ReadOptions,
    Units,
    require_choice,
)
from .._formats.files import Source
from .dated import Selection, read_table
from .panel import ReturnPanel, build_panel


def read_panel(
    source: Source,
    kind: Kind = "prices",
    *,
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    assets: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    calendar: Calendar | None = None,
    field: str | None = None,
    layout: Layout | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    units: Units | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> ReturnPanel:
    """Returns from a table of prices or returns: wide, long, or a file for each asset.

    The keywords from `field` on are found from the table itself. Where it leaves one open,
    the `DataError` names it.
    """
    require_choice("kind", kind or "", Kind)
    require_choice("calendar", calendar, Calendar)
    options = ReadOptions(field, layout, date_order, decimal, units, sheet, encoding, separator)
    table = read_table(source, kind, options, Selection(assets, exclude))
    return build_panel(table, kind, start, end, calendar)
