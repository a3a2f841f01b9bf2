"""Each asset's currency, and exchange rates."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from .._cells import vocabulary
from .._cells.dates import cell_texts
from .._cells.names import clean_name, some
from .._cells.numbers import is_missing
from .._cells.options import ReadOptions
from .._cells.vocabulary import find, word
from .._errors import DataError
from .._formats.files import Source, open_source
from .._layout.dated_rows import DatedRows, find_dated_rows
from .._layout.headers import NoDates
from .._layout.layouts import plan_reading
from .._layout.records import read_records
from .advice import noted, side_file
from .side_tables import is_dated, read_dated

_HUNDREDTHS = {"GBX": "GBP", "ILA": "ILS", "USX": "USD", "ZAC": "ZAR", "ZAX": "ZAR"}
_CODE = re.compile(r"[A-Za-z]{3}")
_PAIR = re.compile(r"([A-Z]{3})[-/._ ]?([A-Z]{3})(=X|=|\.FOREX| (\w+ )?CURNCY)?")
_OF_A_DOLLAR = re.compile(r"([A-Z]{3})=X")
# The ECB has published at least this many since 1999.
_ECB_CURRENCIES = 20


class Currency(NamedTuple):
    """`name` is what prices are quoted in, such as GBp. One of it is `unit` of the `code`, GBP."""

    name: str
    code: str
    unit: float


def parse_currency(text: str) -> Currency:
    """A small last letter marks hundredths, as Yahoo and Bloomberg write them."""
    if not _CODE.fullmatch(text := text.strip()):
        raise ValueError(f"{text!r} is not a currency; write its three letters, as USD or GBp")
    if (code := text.upper()) in _HUNDREDTHS:
        return Currency(text, _HUNDREDTHS[code], 0.01)
    if text[:2].isupper() and text[2].islower():
        return Currency(text, code, 0.01)
    return Currency(code, code, 1.0)


@side_file
def read_currency_file(path: Source, options: ReadOptions) -> pd.Series:
    """The text of each asset's currency. The file may be a list of assets, or a file of prices."""
    if is_dated(path, options):
        return read_currency_column(path, options.field, options)
    records = read_records(path, options, "text")
    column = records.named((word(options.field),) if options.field else vocabulary.CURRENCY)
    if column is None and len(records.other_columns) == 1 and not options.field:
        column = records.other_columns[0]
    if column is None:
        raise DataError(f"{records.origin.source} needs the columns asset and currency")
    pairs = list(zip(records.assets, records.cells(column), strict=True))
    return noted(_one_each(pairs, records.origin.source), records.origin)


def read_currency_column(source: Source, column: str | None, options: ReadOptions) -> pd.Series:
    pairs, name = [], ""
    for opened, one_of_many in open_source(source, options):
        try:
            tables = find_dated_rows(opened, options)
        except NoDates:  # the prices were read without it, and with a note
            continue
        for dated in tables:
            pairs += _currencies_of(dated, column, options, one_of_many or len(tables) > 1)
            name = dated.table.origin.source
    return _one_each(pairs, name)


def _currencies_of(
    dated: DatedRows, column: str | None, options: ReadOptions, one_of_many: bool
) -> list[tuple[str, str]]:
    found = find((word(column),) if column else vocabulary.CURRENCY, list(map(word, dated.names)))
    plan = plan_reading(dated, "close", options, one_of_many)
    if found is None or plan.layout == "wide":
        raise DataError(
            f"data.currencies: {dated.table.origin.source} has no column {column or 'currency'!r} "
            'beside its prices; give them by asset, as in { "VOD.L" = "GBp", "*" = "USD" }'
        )
    if plan.asset_column is None:
        return [(plan.assets[0], text) for text in set(cell_texts(dated.cells(found)))]
    rows = pa.table({"asset": dated.cells(plan.asset_column), "currency": dated.cells(found)})
    distinct = rows.group_by(rows.column_names, use_threads=False).aggregate([])
    assets = map(clean_name, cell_texts(distinct["asset"]))
    return list(zip(assets, cell_texts(distinct["currency"]), strict=True))


def _one_each(pairs: list[tuple[str, str]], source: str) -> pd.Series:
    found: dict[str, Currency] = {}
    for asset, text in pairs:
        if asset and not is_missing(text):
            try:
                currency = parse_currency(text)
            except ValueError as error:
                raise DataError(f"{source}: for {asset}, {error}") from None
            if found.setdefault(asset, currency)[1:] != currency[1:]:
                raise DataError(
                    f"{source} gives {asset} in both {found[asset].name} and {currency.name}; "
                    "put all of its prices in one currency"
                )
    return pd.Series({asset: currency.name for asset, currency in found.items()}, dtype=object)


def parse_pair(name: str) -> tuple[str, str] | None:
    """EURUSD is the price of a euro in dollars, and Yahoo's JPY=X that of a dollar in yen."""
    if found := _OF_A_DOLLAR.fullmatch(name.upper()):
        return "USD", found[1]
    return (found[1], found[2]) if (found := _PAIR.fullmatch(name.upper())) else None


def read_exchange_rates(path: Source, options: ReadOptions) -> pd.DataFrame:
    """A column for each pair, under a name that `parse_pair` reads."""
    table = read_dated(path, None, options)
    notes, names = table.attrs["notes"], [str(name) for name in table]
    if pairs := [name for name in names if parse_pair(name)]:
        table = table[pairs]
    elif all(map(_CODE.fullmatch, names)) and "EUR" not in map(str.upper, names):
        table = table.add_prefix("EUR")
        if len(names) < _ECB_CURRENCIES:
            notes = [
                *notes,
                f"data.fx has columns named for currencies, which are read as the ECB gives them: "
                f"{names[0]} is its units for one euro. Names such as EUR{names[0]} confirm that",
            ]
    else:
        raise DataError(
            f"data.fx has the columns {some(names)}, which do not say which way each rate goes; "
            "name each for its pair, as EURUSD for the dollars that one euro costs"
        )
    values = table.to_numpy()
    for row, column in np.argwhere((values <= 0) | np.isinf(values))[:1]:
        raise DataError(
            f"data.fx: {table.columns[column]} is {values[row, column]:g} on "
            f"{table.index[row]:%Y-%m-%d}, but a rate must be positive; correct or empty it"
        )
    table.attrs["notes"] = notes
    return table
