"""Numbers as people write them. One decimal mark holds for a whole table."""

import math
import re
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._errors import Option, advising
from .names import PADDING
from .options import DecimalMark

Values: TypeAlias = NDArray[np.float64]

# A split, as in 4:1, 4/1 or 4-for-1.
RATIO = re.compile(r"\s*(\d+\.?\d*)\s*(?::|/|-?for-?)\s*(\d+\.?\d*)\s*", re.IGNORECASE)
_MISSING = re.compile(
    r"|[-–—.?]+|n[./ ]?[ad]\.?|-?nan|nat|<na>|null|none|nil|missing|\\n|k\.a\.|#[^\d#].*",
    re.IGNORECASE,
)
_CURRENCY = r"(?:(?:US|[ACRS]|HK|NZ)?\$|[€£¥₹₩₽₺]|USD|EUR|GBP|CHF|JPY|CAD|AUD|[SND][EOK]K|kr\.?|zł)"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<before>[-+]?) ?{_CURRENCY}? ?(?P<inner>\()?(?P<sign>[-+]?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<exponent>[eE][-+]?[0-9]{1,3})?"
    rf"(?P<scale>[KMB])? ?(?P<percent>%)? ?{_CURRENCY}?(?P<after>-)?(?P<close>\))?"
)
_PLAIN_SIGNS = str.maketrans(
    "−–’\xa0\u202f\u2009０１２３４５６７８９．，－％", "--'   0123456789.,-%"
)
_GRAMMAR = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,))"
        rf"(?:[{mark}](\d*))?"
    )
    for mark, other in (".,", ",.")
}
_SCALES = {None: 1.0, "K": 1e3, "M": 1e6, "B": 1e9}
_EITHER_WAY = r"^[^\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\d.,eE]*$"
_WHOLE = r"^[^\d.,]*[1-9]\d*[^\d.,]*$"


class NotANumber(Exception):
    """The first cell of a column that is neither a number nor a sign for a missing one."""

    def __init__(self, row: int, cell: str) -> None:
        self.row, self.cell = row, cell


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(_bare(cell)))


def is_number(cell: str) -> bool:
    return _parse(cell, ".") is not None or _parse(cell, ",") is not None


def is_text(cell: str) -> bool:
    return not cell.replace(".", "", 1).isdigit() and not is_missing(cell) and not is_number(cell)


def shown_mark(columns: Iterable[pa.ChunkedArray]) -> DecimalMark | None:
    """The decimal mark of the first number that can be read one way only."""
    for column in filter(_holds_text, columns):
        marked = column.filter(pc.match_substring_regex(column, r"[.,]\d"))
        telling = marked.filter(pc.invert(pc.match_substring_regex(marked, _EITHER_WAY)))
        for cell in telling[:100].to_pylist():
            by_point, by_comma = _parse(cell, "."), _parse(cell, ",")
            if (by_point is None) != (by_comma is None):
                return "," if by_point is None else "."
    return None


def unshown_mark(
    columns: Iterable[pa.ChunkedArray], source: str, separator: str | None, scale_free: bool
) -> DecimalMark:
    """The mark for numbers that all look like 1.234 or 1,234, if it is safe to assume one.

    `scale_free` is true for prices: reading them all 1,000 times too large changes no return.
    """
    examples: dict[str, str] = {}
    has_whole_numbers = False
    for column in filter(_holds_text, columns):
        unclear = column.filter(pc.match_substring_regex(column, _EITHER_WAY))
        for mark in ".,":
            for cell in unclear.filter(pc.match_substring(unclear, mark))[:1].to_pylist():
                examples.setdefault(mark, cell)
        has_whole_numbers |= bool(pc.any(pc.match_substring_regex(column, _WHOLE)).as_py())
    if "," not in examples and (not examples or separator in (None, ",")):
        return "."
    if len(examples) == 1 and not has_whole_numbers:
        if "." in examples and (scale_free or separator != ";"):
            return "."
        if scale_free:
            return ","
    raise advising(
        f"{source}: no number shows whether {examples.get(',', examples.get('.'))!r} has a decimal "
        "mark or a thousands mark; set ",
        Option("decimal", "."),
        " or ",
        Option("decimal", ","),
    )


def to_floats(
    column: pa.ChunkedArray, mark: DecimalMark, codes: bool = False
) -> tuple[Values, NDArray[np.bool_] | None]:
    """The numbers, and which of them carry a percent sign. With `codes`, a letter is no value."""
    if not _holds_text(column):
        exact = column if column.type == pa.float64() else column.cast(pa.float64(), safe=False)
        return exact.to_numpy(), None
    if mark == ".":
        try:
            column[:20].cast(pa.float64())  # a cast that fails is slow, so try a few cells first
            return column.cast(pa.float64()).to_numpy(), None
        except pa.ArrowInvalid:
            pass
    column = pc.ascii_trim_whitespace(column)
    plain = pc.match_substring_regex(column, rf"^-?\d+([{mark}]\d+)?([eE][-+]?\d{{1,2}})?$")
    numbers = pc.replace_substring(pc.if_else(plain, column, None), ",", ".")
    values = np.array(numbers.cast(pa.float64()).to_numpy())
    rows = np.flatnonzero(~plain.fill_null(True).to_numpy())
    if not len(rows):
        return values, None
    rest = pc.dictionary_encode(column.take(rows)).combine_chunks()
    cells, positions = rest.dictionary.to_pylist(), rest.indices.to_numpy()
    parsed = np.empty(len(cells))
    for position, cell in enumerate(cells):
        value = _parse(cell, mark)
        if value is None and not is_missing(cell) and not (codes and cell.isalpha()):
            raise NotANumber(int(rows[np.argmax(positions == position)]), cell)
        parsed[position] = math.nan if value is None else value
    values[rows] = parsed[positions]
    in_percent = np.zeros(len(values), bool)
    in_percent[rows] = np.array(["%" in cell for cell in cells])[positions]
    return values, in_percent if in_percent.any() else None


def _holds_text(column: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(column.type))


def _bare(cell: str) -> str:
    return cell.strip(PADDING).lstrip("='").strip('"' + PADDING)


def _parse(cell: str, mark: str) -> float | None:
    dressed = len(cell) < 400 and _DRESSED.fullmatch(_bare(cell).translate(_PLAIN_SIGNS))
    parts = dressed and _GRAMMAR[mark].fullmatch(dressed["digits"])
    if not dressed or not parts or not (parts[1] or parts[2]):
        return None
    bracket = dressed["open"] or dressed["inner"] or ""
    signs = dressed["before"] + dressed["sign"] + (dressed["after"] or "") + bracket
    if len(signs) > 1 or bool(bracket) != bool(dressed["close"]) or mark in parts[1]:
        return None
    whole = re.sub(r"\D", "", parts[1])
    value = float(f"{whole or 0}.{parts[2] or 0}{dressed['exponent'] or ''}")
    return (-value if signs in ("-", "(") else value) * _SCALES[dressed["scale"]]
