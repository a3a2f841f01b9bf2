"""One sheet of an Excel or OpenDocument workbook."""

import re
import zipfile
from typing import IO

from .._cells.dates import cell_text
from .._cells.names import some
from .._errors import DataError, Message, Option
from .sizes import MAX_SHEET_CELLS
from .table import Origin, Sheet, unreadable

_ADDRESS = re.compile(rb"""\br=["']([A-Z]+)(\d{1,12})["']""")


def workbook_sheet(
    stream: IO[bytes], origin: Origin, wanted: str | None, archive: zipfile.ZipFile | None = None
) -> Sheet:
    """The named sheet, or else the first that holds more than a few rows."""
    from python_calamine import CalamineWorkbook

    if archive:
        _require_extent(archive, origin.source)
    stream.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(stream)
        names = [n for n in book.sheet_names if not wanted or n.casefold() == wanted.casefold()]
        sheets = [book.get_sheet_by_name(name) for name in names]
        filled = [sheet for sheet in sheets if sheet.height]
        chosen = max(filled, key=lambda sheet: sheet.height > 5, default=None)
        cells = chosen.to_python() if chosen else []
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic of the Rust library is no Exception
        raise unreadable(origin.source, "a workbook", error) from None
    if chosen is None:
        cause = f"has no filled sheet {wanted!r}" if wanted else "is empty"
        raise DataError(f"{origin.source} {cause}; its sheets are {some(book.sheet_names, 20)}")
    if others := [sheet.name for sheet in filled if sheet is not chosen]:
        origin.notes.append(
            Message(
                f"the sheet {chosen.name!r} was read, and not {some(others)}; "
                "confirm or change that with ",
                Option("sheet", chosen.name),
            )
        )
    origin.facts["format"] = f"workbook, sheet {chosen.name}"
    return Sheet(origin, lambda: (list(map(cell_text, row)) for row in cells))


def _require_extent(archive: zipfile.ZipFile, source: str) -> None:
    """A sheet is held as a full rectangle, so one far cell in a small file can take all memory."""
    for entry in archive.infolist():
        if entry.filename.endswith(".xml") and "sheets/" in entry.filename:
            letters, rows = set(), 0
            for address in _ADDRESS.finditer(archive.read(entry)):
                letters.add(address[1])
                rows = max(rows, int(address[2]))
            last = max(letters, key=lambda name: (len(name), name), default=b"")
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(last[:-9:-1]))
            if rows * columns > MAX_SHEET_CELLS:
                raise DataError(
                    f"{source} has a sheet of {rows:,} rows by {columns:,} columns, and the limit "
                    f"is {MAX_SHEET_CELLS:,} cells; clear the stray cells, or save it as CSV"
                )
