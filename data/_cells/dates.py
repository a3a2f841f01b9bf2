"""Dates as people write them. The day is kept as written, whatever the time zone."""

import calendar
import datetime
import functools
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._calendar import Days
from .._errors import Message, Option, advising
from .names import clean_name
from .options import DateOrder
from .vocabulary import word

# The date that a cell stands for under each order of its parts: 01/02/2024 has one for "dmy" and
# one for "mdy". A cell such as 2024-02-01 has a single reading, under _ANY_ORDER.
Readings: TypeAlias = dict[str, datetime.date]

_ANY_ORDER = "any"
_SECONDS_A_DAY = 86_400
# Larger numbers are not taken for dates. They are days in the years 2119 and 2106.
_LAST_EXCEL_DAY, _LAST_UNIX_DAY = 79_999, 49_999
_FIRST_YEAR, _LAST_YEAR = 1700, 2200
_TAIWAN_YEAR_ZERO = 1911  # its exchange writes 2024 as 113
_EXCEL_EPOCH, _UNIX_EPOCH = datetime.date(1899, 12, 30), datetime.date(1970, 1, 1)
_SERIAL = re.compile(r"[1-9]\d{4}([.,]\d*)?")
_DAYS_FROM_1900_TO_1904 = 1462
# Unix time in seconds has 9 or 10 digits, and each finer unit has three more.
_UNIX_TICKS = {size + 3 * step: 1000**step for size in (9, 10) for step in range(4)}
_TIME = re.compile(
    r"(?:(?<=\d)T|[\s,:_]+)(?:\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?|(?<=T)\d{6})\s*(?:[ap]\.?m\.?)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"([0-9]{4,19})(?:[.,]([0-9]+))?")
_NUMERIC = re.compile(r"(\d{1,4}) ?[-/.年년 ] ?(\d{1,2}) ?[-/.月월 ] ?(\d{1,4})[.日일]?", re.ASCII)
_MONTH = re.compile(r"(\d{4})[-/mM年년] ?(\d{1,2})[月월]?|(\d{1,2})[-/](\d{4})", re.ASCII)
_QUARTER = re.compile(r"(\d{4})[- ]?[qQ]([1-4])", re.ASCII)
_PARTS = re.compile(r"[0-9]+|[^\W\d_]+")
_MONTH_NAMES = (
    "january jan januar janv janvier ene enero gen gennaio januari janeiro янв sty oca",
    "february feb februar fev fevr fevrier febrero febbraio februari fevereiro фев февр lut sub",
    "march mar marz mrz mars marzo mrt maart marco мар март",
    "april apr avr avril abr abril aprile апр kwi nis",
    "may mai mayo mag maggio mei maio maj мая май",
    "june jun juni juin junio giu giugno junho июн cze haz",
    "july jul juli juil juillet julio lug luglio julho июл lip tem",
    "august aug aout ago agosto augustus авг sie agu",
    "september sep sept septembre septiembre set settembre setembro сен сент wrz eyl",
    "october oct okt oktober octobre octubre ott ottobre out outubro окт paz eki",
    "november nov novembre noviembre novembro ноя нояб lis kas",
    "december dec dez dezember decembre dic diciembre dicembre dezembro дек gru ara des",
)
_MONTHS = {
    word(name): month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()
}
_FILLERS = re.compile(r"st|nd|rd|th|of|de|г|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?")


def is_date(cell: str) -> bool:
    return bool(_readings(cell))


def is_plain_date(cell: str) -> bool:
    """Not a year, a serial number or the like, which could as well be a price or a ticker."""
    number = _NUMBER.fullmatch(clean_name(cell))
    return (not number or (len(number[1]) == 8 and not number[2])) and is_date(cell)


def to_days(
    column: pa.ChunkedArray, source: str, order: DateOrder | None, from_1904: bool = False
) -> Days:
    """NaT for each cell that is not a date. Some workbooks count serial numbers `from_1904`."""
    if pa.types.is_date(column.type):
        return _within_range(column.to_numpy().astype("datetime64[D]", copy=False))
    if pa.types.is_timestamp(column.type):
        stamps = pd.DatetimeIndex(column.to_pandas()).tz_localize(None)
        return _within_range(stamps.to_numpy().astype("datetime64[D]"))
    if pa.types.is_integer(column.type):
        column = column.cast(pa.string())
    elif not pa.types.is_string(column.type):
        column = pa.chunked_array([cell_texts(column)], pa.string())
    encoded = pc.dictionary_encode(column.fill_null("")).combine_chunks()
    try:
        iso = pc.replace_substring_regex(encoded.dictionary, r"[ T]\d\d:[-+:.\dZ]*$", "")
        days = _within_range(iso.cast(pa.date32()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        days = _read_cells(cells := encoded.dictionary.to_pylist(), source, order)
        if from_1904:
            is_serial = [bool(_SERIAL.fullmatch(clean_name(cell))) for cell in cells]
            days[is_serial] += np.timedelta64(_DAYS_FROM_1900_TO_1904, "D")
    return np.asarray(days[encoded.indices.to_numpy()])


def cell_text(value: object) -> str:
    """A cell of a workbook or a DataFrame as a text file would hold it."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None or value is pd.NaT or value is pd.NA else str(value)


def cell_texts(column: pa.ChunkedArray | pa.Array) -> list[str]:
    try:
        return list(map(cell_text, column.to_pylist()))
    except (OverflowError, ValueError, LookupError):  # a date or a time zone that Python lacks
        return ["?"] * len(column)


def _within_range(days: Days) -> Days:
    first, stop = np.array([f"{_FIRST_YEAR}", f"{_LAST_YEAR + 1}"], "datetime64[D]").view(np.int64)
    numbers = days.view(np.int64)
    inside = (numbers >= first) & (numbers < stop)
    return days if inside.all() else np.where(inside, days, np.datetime64("NaT", "D"))


def _read_cells(cells: Sequence[str], source: str, order: DateOrder | None) -> Days:
    readings = [_readings(cell) for cell in cells]
    # Among whole dates, a bare year or a serial number is damage or a footer.
    if 2 * sum(map(is_plain_date, cells[:50])) > len(cells[:50]):
        readings = [{} if len(c) == 4 else r for c, r in zip(cells, readings, strict=True)]
    unsettled = {c: r for c, r in zip(cells, readings, strict=True) if r and _ANY_ORDER not in r}
    chosen = _settle_order(unsettled, source, order) if unsettled else _ANY_ORDER
    return np.array(
        [one.get(_ANY_ORDER) or one.get(chosen) for one in readings], dtype="datetime64[D]"
    )


def _settle_order(cells: dict[str, Readings], source: str, given: DateOrder | None) -> str:
    orders = [given] if given else ["dmy", "mdy", "ymd"]
    for cell, readings in cells.items():
        if not (left := [order for order in orders if order in readings]):
            cause = Option("date_order", given) if given else "the order of the dates before it"
            raise advising(
                f"{source}: the date {cell!r} does not fit ", cause, "; correct one of them"
            )
        orders = left
    if "ymd" in orders and len(orders) > 1:
        # With a short year at the wrong end, the dates jump back and forth.
        turns = {order: _turns([one[order] for one in cells.values()]) for order in orders}
        others = min(count for order, count in turns.items() if order != "ymd")
        if turns["ymd"] != others:
            orders = ["ymd"] if turns["ymd"] < others else orders[:-1]
    for cell, readings in cells.items():
        if len({readings[order] for order in orders}) > 1:
            choices = [
                Message(
                    " or " if position else "",
                    Option("date_order", order),
                    f" for {readings[order]:%d %B %Y}",
                )
                for position, order in enumerate(orders)
            ]
            raise advising(
                f"{source}: the dates do not show the order of their parts, as in {cell!r}; set ",
                *choices,
            )
    return orders[0]


def _turns(dates: list[datetime.date]) -> int:
    """How many steps go against the direction in which most of the dates run."""
    steps = np.diff([date.toordinal() for date in dates])
    return int(min((steps < 0).sum(), (steps > 0).sum()))


@functools.lru_cache(maxsize=30_000)  # the files of a folder share their dates
def _readings(cell: str) -> Readings:
    if len(cell) > 64:
        return {}
    text = _TIME.sub("", clean_name(cell).lstrip("'"))
    if number := _NUMBER.fullmatch(text):
        return _from_number(number[1], (number[2] or "").rstrip("0"))
    if parts := _NUMERIC.fullmatch(text):
        first, second, third = parts.groups()
        if len(first) == 4:
            return _on(_ANY_ORDER, first, second, third)
        if len(first) == 3 and first[0] == "1":
            return _on(_ANY_ORDER, str(int(first) + _TAIWAN_YEAR_ZERO), second, third)
        return (
            _on("dmy", third, second, first)
            | _on("mdy", third, first, second)
            | _on("ymd", first, second, third)
        )
    if parts := _MONTH.fullmatch(text):
        return _on(_ANY_ORDER, parts[1] or parts[4], parts[2] or parts[3])
    if parts := _QUARTER.fullmatch(text):
        return _on(_ANY_ORDER, parts[1], 3 * int(parts[2]))
    return _from_words(text)


def _from_number(digits: str, fraction: str) -> Readings:
    """A spreadsheet's serial number, 2024, 202401, 2024.01, 20240131, or Unix time."""
    size = len(digits)
    if size == 5 and digits[0] != "0":
        days = int(digits)
        return (
            {_ANY_ORDER: _EXCEL_EPOCH + datetime.timedelta(days)} if days <= _LAST_EXCEL_DAY else {}
        )
    if fraction:
        # A month that was saved as a number has lost its last zero, so 1990.1 is October.
        is_month = size == 4 and len(fraction) <= 2
        return _on(_ANY_ORDER, digits, fraction.ljust(2, "0")) if is_month else {}
    if size in (4, 6, 8):
        return _on(_ANY_ORDER, digits[:4], digits[4:6] or 12, digits[6:] or None)
    if size in _UNIX_TICKS:
        days = int(digits) // (_UNIX_TICKS[size] * _SECONDS_A_DAY)
        return (
            {_ANY_ORDER: _UNIX_EPOCH + datetime.timedelta(days)} if days <= _LAST_UNIX_DAY else {}
        )
    return {}


def _from_words(text: str) -> Readings:
    parts = _PARTS.findall(text)
    numbers = [part for part in parts if part.isascii() and part.isdigit()]
    names = [word(part) for part in parts if part not in numbers]
    names = [name for name in names if not _FILLERS.fullmatch(name)]
    if len(names) != 1 or names[0] not in _MONTHS or not 1 <= len(numbers) <= 2:
        return {}
    month = _MONTHS[names[0]]
    if len(numbers) == 1:
        # "02-Jan" lacks its year, while "Jan-02" is how a spreadsheet shows a month.
        return (
            _on(_ANY_ORDER, numbers[0], month)
            if len(numbers[0]) == 4 or parts[-1] in numbers
            else {}
        )
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _on(_ANY_ORDER, year, month, day)


def _on(order: str, year: str, month: str | int, day: str | None = None) -> Readings:
    """Without a day, the end of the month."""
    full_year = int(year)
    if len(year) == 2:
        latest = datetime.date.today().year + 1
        full_year = latest - (latest - full_year) % 100
    if not _FIRST_YEAR <= full_year <= _LAST_YEAR:
        return {}
    try:
        number = int(day) if day else calendar.monthrange(full_year, int(month))[1]
        return {order: datetime.date(full_year, int(month), number)}
    except ValueError:
        return {}
