"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import pyarrow as pa

from .._cells.names import counted
from .._cells.options import ReadOptions
from .._errors import DataError, Message, Option, advising
from .regular import regular_columns
from .sizes import MAX_LINE_BYTES
from .table import Origin, Row, Sheet

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DECLARED = re.compile(rb'"?sep=([ -~\t])"?[^\w\r\n]*(\r\n|\r|\n)', re.IGNORECASE)
_MARKUP = re.compile(rb'\s*(<(!|\?xml|html|head|body|table|div)|\{\s*"|\[\s*[\[{])', re.IGNORECASE)
_STRAY = re.compile("[\udc80-\udcff]")
_CODE_PAGES = ["cp1251", "cp1252", "cp1250", "cp1253", "cp1254", "gbk", "cp932", "cp949", "cp950"]
_DATE_HEADERS = {"gbk": "日期", "cp932": "日付", "cp1251": "Дата"}
# Western text has its accents one or two at a time; other scripts come in runs.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")


def text_sheet(raw: bytes, origin: Origin, options: ReadOptions) -> Sheet:
    text = _as_utf8(raw, origin, options.encoding).removeprefix(codecs.BOM_UTF8)
    if b"\0" in text:
        raise DataError(f"{origin.source} is not a table of text, or is damaged; save it as CSV")
    if _MARKUP.match(text[:500]):
        raise DataError(f"{origin.source} holds JSON, XML or a web page; save the table as CSV")
    declared = _DECLARED.match(text)
    if declared and declared[1] not in b'"\r':
        text = text[declared.end() :]
    else:
        declared = None
    separator = options.separator or (declared[1].decode() if declared else _sniff(text, origin))
    origin.separator = separator
    origin.facts["format"] += f", separated by {_SEPARATORS.get(separator, repr(separator))}"

    def rows() -> Iterator[Row]:
        return _rows(_lines(text, origin), separator, origin)

    def quick_columns(head: list[Row], skip: int) -> list[pa.ChunkedArray] | None:
        if separator == " ":
            return None
        sizes: list[int] = []

        def measured_lines() -> Iterator[str]:
            for line in _lines(text, origin):
                sizes.append(len(line.encode()))
                yield line

        list(itertools.islice(_rows(measured_lines(), separator, origin), skip))
        return regular_columns(text, sum(sizes), separator, head[skip:], options.decimal)

    return Sheet(origin, rows, quick_columns)


def _as_utf8(raw: bytes, origin: Origin, given: str | None) -> bytes:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), given)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    if encoding is None and not raw.isascii():
        try:
            raw.decode()
        except UnicodeDecodeError:
            if mended := _without_stray_bytes(raw, origin):
                return _as_utf8(mended, origin, None)
            encoding = _code_page(raw, origin)
    origin.facts["format"] = f"text in {encoding or 'utf-8'}"
    try:
        return raw.decode(encoding).encode() if encoding else raw
    except UnicodeError:
        raise advising(
            f"{origin.source} is not text in {encoding}; save it as UTF-8, or name its encoding, "
            "as in ",
            Option("encoding", "cp1250"),
        ) from None


def _without_stray_bytes(raw: bytes, origin: Origin) -> bytes | None:
    """UTF-8 in which a few letters were typed under a Windows code page."""
    text = raw.decode(errors="surrogateescape")
    strays = sum(1 for _ in _STRAY.finditer(text))
    if len(raw) - len(text) <= 2 * strays:
        return None
    origin.notes.append(
        Message(
            f"read as UTF-8, with {counted(strays, 'stray byte')} as latin-1; "
            "if names look wrong, set ",
            Option("encoding", "cp1252"),
            " or the like",
        )
    )
    return _STRAY.sub(lambda stray: chr(ord(stray[0]) - 0xDC00), text).encode()


def _code_page(raw: bytes, origin: Origin) -> str:
    """A guess, which can only affect names, and which the user is told of."""
    first = re.search(rb"[\x80-\xff]", raw)
    near = raw[max(0, first.start() - 60) :][:1_000_000] if first else b""
    words = re.findall(rb"[^\x00-\x1f,;|\"]+", near)
    foreign = [word for word in dict.fromkeys(words) if not word.isascii()][:500]
    encoding = "cp1252"
    if known := [page for page, date in _DATE_HEADERS.items() if date.encode(page) in near[:200]]:
        encoding = known[0]
    elif _OTHER_SCRIPT.search(b" ".join(foreign)):
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join(foreign), cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "latin-1"
    example = foreign[0].decode(encoding, "replace")[:40] if foreign else ""
    origin.notes.append(
        Message(
            f"the text is not UTF-8 and was read as {encoding}, which gives {example!r}; "
            "confirm or change that with ",
            Option("encoding", encoding),
        )
    )
    return encoding


def _lines(text: bytes, origin: Origin) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")
    while line := stream.readline(MAX_LINE_BYTES):
        if len(line) == MAX_LINE_BYTES:
            raise DataError(
                f"{origin.source} has a line beyond the limit of {MAX_LINE_BYTES / 1e6:g} MB; "
                "a table needs a line for each row"
            )
        yield line


def _rows(lines: Iterable[str], separator: str, origin: Origin) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    swallowed_row, line = re.compile(rf"[\r\n].*{re.escape(separator)}\W?\d"), 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and any(map(swallowed_row.search, row)):
                raise csv.Error
            line = reader.line_num
            if row:
                yield row
    except csv.Error:
        raise DataError(
            f"{origin.source}: a cell on line {line + 1:,} does not end; "
            "look for a quotation mark that is never closed"
        ) from None


def _sniff(text: bytes, origin: Origin) -> str:
    """The separator that cuts most of the first lines into equally many cells."""
    lines = [line[:20_000] for line in itertools.islice(_lines(text, origin), 80)]
    lines = [re.sub(r'"[^"]*"', "q", line).strip() for line in lines if line.strip()]

    def support(separator: str) -> float:
        counts = Counter(min(line.count(separator), 50) for line in lines if separator in line)
        return counts.total() + max(counts.values(), default=0) / 2

    best = max("\t;|,", key=support)
    spaced = [line for line in lines if best not in line and re.search(r"\S +[-+]?\.?\d", line)]
    if 2 * len(spaced) > len(lines) or (not support(best) and support(" ")):
        return " "
    return best if support(best) else ","
