"""A few notes and tables, as a notebook or Python's prompt shows them."""

from collections.abc import Sequence
from typing import NamedTuple

from .blocks import Cell, Table


class Summary(NamedTuple):
    """Every string is plain text. A table without rows is left out."""

    title: str
    notes: Sequence[str]
    tables: Sequence[Table]
    cautions: Sequence[str] = ()

    def as_html(self) -> str:
        """It takes its look from the notebook."""
        from .page import render

        return render("notebook.html", **self._asdict())

    def as_text(self) -> str:
        tables = [_as_text(table) for table in self.tables if table.rows]
        parts = [self.title, *self.notes, *tables, "\n".join(self.cautions)]
        return "\n\n".join(filter(None, parts))


def _as_text(table: Table) -> str:
    rows = [
        [entry.text if isinstance(entry, Cell) else str(entry) for entry in row]
        for row in (table.header, *table.rows)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            text.ljust(width) if place < table.left else text.rjust(width)
            for place, (text, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "\n".join(filter(None, [table.title, *lines, table.caption]))
