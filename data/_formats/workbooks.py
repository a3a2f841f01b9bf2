"""One sheet of an Excel or OpenDocument workbook."""

import functools
import io
import re
import zipfile
from collections.abc import Callable, Sequence
from typing import IO, NamedTuple

from .._cells.dates import cell_text
from .._cells.names import some
from .._errors import DataError, Message, Option
from .sizes import MAX_SHEET_CELLS
from .table import Origin, Sheet, unreadable

_ADDRESS = re.compile(rb"""\br=["']([A-Z]+)(\d{1,12})["']""")
_LAST_EXCEL_DAY = 2_958_465  # 31 December 9999
_FROM_1904 = re.compile(rb"""\bdate1904=["'](1|true)""")


class _Book(NamedTuple):
    """An open workbook, whose sheets are asked for by name."""

    names: list[str]
    height: Callable[[str], int]
    cells: Callable[[str], Sequence[Sequence[object]]]
    from_1904: bool


def workbook_sheet(
    stream: IO[bytes], origin: Origin, wanted: str | None, archive: zipfile.ZipFile | None = None
) -> Sheet:
    """The named sheet, or else the first that holds more than a few rows."""
    if archive:
        _require_extent(archive, origin.source)
    try:
        book = (None if archive else _old_excel_book(stream)) or _any_book(stream, archive)
        names = [n for n in book.names if not wanted or n.casefold() == wanted.casefold()]
        filled = {name: height for name in names if (height := book.height(name))}
        chosen = max(filled, key=lambda name: filled[name] > 5, default=None)
        cells = [] if chosen is None else book.cells(chosen)
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic of the Rust library is no Exception
        raise unreadable(origin.source, "a workbook", error) from None
    if chosen is None:
        cause = f"has no filled sheet {wanted!r}" if wanted else "is empty"
        raise DataError(f"{origin.source} {cause}; its sheets are {some(book.names, 20)}")
    if others := [name for name in filled if name != chosen]:
        origin.notes.append(
            Message(
                f"the sheet {chosen!r} was read, and not {some(others)}; "
                "confirm or change that with ",
                Option("sheet", chosen),
            )
        )
    origin.facts["format"], origin.from_1904 = f"workbook, sheet {chosen}", book.from_1904
    return Sheet(origin, lambda: (list(map(cell_text, row)) for row in cells))


def _any_book(stream: IO[bytes], archive: zipfile.ZipFile | None) -> _Book:
    from python_calamine import CalamineWorkbook

    from_1904 = False
    if archive and "xl/workbook.xml" in archive.namelist():
        from_1904 = bool(_FROM_1904.search(archive.read("xl/workbook.xml")))
    stream.seek(0)
    book = CalamineWorkbook.from_filelike(stream)
    sheet = functools.cache(book.get_sheet_by_name)
    return _Book(
        book.sheet_names,
        lambda name: sheet(name).height,
        lambda name: sheet(name).to_python(),
        from_1904,
    )


def _old_excel_book(stream: IO[bytes]) -> _Book | None:
    """xlrd opens .xls files that calamine refuses, such as MSCI's. None if it cannot either."""
    import xlrd

    stream.seek(0)
    try:
        book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO())
    except Exception:
        return None

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value <= _LAST_EXCEL_DAY:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 1:
            return xlrd.xldate_as_datetime(cell.value, book.datemode).time()
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def cells(name: str) -> list[list[object]]:
        rows = [list(map(value, row)) for row in book.sheet_by_name(name).get_rows()]
        margin = min((i for row in rows for i, cell in enumerate(row) if cell != ""), default=0)
        return [row[margin:] for row in rows]

    return _Book(
        book.sheet_names(), lambda name: book.sheet_by_name(name).nrows, cells, book.datemode == 1
    )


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
