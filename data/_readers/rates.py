"""Interest rates, as their publishers give them."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._calendar import periods_per_year
from .._cells.options import NO_OPTIONS, Layout, ReadOptions
from .._cells.vocabulary import says_percent, word
from .._errors import DataError, Message, Option, advising
from .._formats.files import Source, open_source
from .._formats.table import Origin
from .._layout.dated_rows import find_dated_rows
from .advice import noted, side_file
from .dated import read_table

_BILL_DAYS = {"4wk": 28, "3": 91, "6": 182, "1yr": 364}
_DISCOUNT_RATES = re.compile(rf"[dw]?tb({'|'.join(_BILL_DAYS)})(?:ms)?")
_FRED_RATES = re.compile(r"[dw]?(gs|tb)\d+[a-z]{0,2}|dff|effr|fedfunds|sofr|ir3tib\w+|ecbdfr")
# A rate above 20% a year is more likely a percentage that was not marked as one.
_LARGEST_DECIMAL_RATE = 0.2
# A step of one percentage point, less a margin so that 0.03 - 0.02 counts despite rounding.
_LARGE_RATE_STEP = 0.0099


class Rates(NamedTuple):
    """`published` has annual rates as decimals, by the dates of the file.

    `earned`: each is what cash earned over its own row's period, as Kenneth French's RF is.
    `averaged`: each is the mean over its period, and so is known only at the end of it.
    `bill_days`: each is the discount on a bill with so many days to run, and not a yield.
    """

    published: pd.Series
    earned: bool = False
    averaged: bool = False
    bill_days: int | None = None

    def yields(self) -> NDArray[np.float64]:
        """What money grows by in a year. A bill at a discount d costs 1 - d × days / 360."""
        rates = np.asarray(self.published, float)
        if self.bill_days is None:
            return rates
        return np.asarray((1 - rates * self.bill_days / 360) ** (-365 / self.bill_days) - 1)


@side_file
def read_rates(path: Source, options: ReadOptions = NO_OPTIONS) -> pd.Series:
    """Annual rates as decimals, by date. `attrs["basis"]` has the other fields of `Rates`."""
    tables = open_source(path, options)
    dated = find_dated_rows(next(tables)[0], options)[0]
    names = [
        name for column, name in enumerate(dated.names) if name and column != dated.date_column
    ]
    field = options.field or next((name for name in names if word(name) == "rf"), None)
    name = field or "".join(names[:1])
    is_fred = word(dated.names[dated.date_column]) == "observationdate"
    in_percent = is_fred or _FRED_RATES.fullmatch(word(name)) or says_percent(name)
    units = options.units or ("percent" if in_percent else None)
    layout: Layout | None = None if dated.fields else "single"
    options = dataclasses.replace(options, field=field, units=units, layout=layout)
    table = read_table(path, "anything", options)
    if len(table.assets) > 1:
        raise DataError(f"{table.origin.source} holds several series; keep one, or set field")
    rates = table.to_frame().iloc[:, 0].dropna().rename("rate")
    if rates.empty or not np.isfinite(rates).all():
        raise DataError(f"{table.origin.source} must hold a finite rate for at least one date")
    from_french = dated.table.origin.from_french
    earned = word(name) == "rf" and (from_french or "mktrf" in map(word, names))
    if earned:
        if not from_french and not units:
            raise _unclear_units(rates, table.origin)
        rates = (1 + rates) ** periods_per_year(rates.index) - 1
    elif not units and not table.origin.in_percent:
        _require_decimals(rates, table.origin)
    bill = _DISCOUNT_RATES.fullmatch(word(name))
    rates.attrs["basis"] = {
        "earned": earned,
        "averaged": not earned and bool(is_fred or _FRED_RATES.fullmatch(word(name))),
        "bill_days": _BILL_DAYS[bill[1]] if bill else None,
    }
    return noted(rates, table.origin)


def _require_decimals(rates: pd.Series, origin: Origin) -> None:
    """0.05 may be 5% or 0.05%, but decimals are small and do not often move by 0.01 at a time."""
    leaps = (rates.diff().abs() > _LARGE_RATE_STEP) & (rates.index.diff() < pd.Timedelta(days=32))
    if rates.abs().max() > _LARGEST_DECIMAL_RATE or leaps.sum() > max(2, len(rates) / 10):
        raise _unclear_units(rates, origin)
    origin.notes.append(
        Message(
            f"the rates were read as decimals a year, so {rates.iloc[0]:g} is "
            f"{100 * rates.iloc[0]:g}%; confirm or change that with ",
            Option("units", "decimal"),
            " or ",
            Option("units", "percent"),
        )
    )


def _unclear_units(rates: pd.Series, origin: Origin) -> DataError:
    day = rates.abs().idxmax()
    return advising(
        f"{origin.source}: the rate is {rates[day]:g} on {day:%Y-%m-%d}, which may mean "
        f"{rates[day]:g}% or {100 * rates[day]:g}%; set ",
        Option("units", "percent"),
        " for the first, or ",
        Option("units", "decimal"),
    )
