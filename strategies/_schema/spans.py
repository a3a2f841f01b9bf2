"""Lengths of time, as a number of bars or as a span such as "12m"."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator

SPAN = r"(\d+(?:\.\d+)?) ?([wmyWMY])"
_SPAN = re.compile(SPAN)
_IN_A_YEAR = {"w": 52, "m": 12, "y": 1}


def _bars_or_span(value: Any) -> int | str:
    if type(value) is int or (isinstance(value, str) and _SPAN.fullmatch(value.lower())):
        return value
    raise ValueError(
        f'must be a whole number of bars, or a span such as "26w", "12m" or "5y", not {value!r}'
    )


Length = Annotated[int | str, PlainValidator(_bars_or_span)]


def at_least(fewest: int) -> AfterValidator:
    def check(length: int | str) -> int | str:
        if isinstance(length, int) and length < fewest:
            raise ValueError(f"must be greater than or equal to {fewest}, not {length}")
        return length

    return AfterValidator(check)


def in_bars(length: int | str, periods_per_year: float) -> int:
    """A span is a fixed number of bars: "12m" is 252 in daily data, and 12 in monthly."""
    if isinstance(length, int):
        return length
    span = _SPAN.fullmatch(length.lower())
    assert span is not None
    return round(float(span[1]) * periods_per_year / _IN_A_YEAR[span[2]])


def two_weeks(periods_per_year: float, fewest: int) -> int:
    """The default for a pause in prices: 10 bars of daily data, and fewer of slower data."""
    return max(min(round(10 * periods_per_year / 252), 10), fewest)
