"""Which columns of a dated table hold the wanted values, and whose they are."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._cells import vocabulary
from .._cells.names import some
from .._cells.numbers import RATIO, is_number
from .._cells.options import Layout, ReadOptions
from .._cells.vocabulary import find, word
from .._errors import DataError, Message, Option, advising
from .candles import find_close
from .columns import filled_cells, has_repeats, holds_only_text, value_columns
from .dated_rows import DatedRows
from .fields import ROLES, choose_field, no_such_field

_CODED = re.compile(r"(.+)\((RI|PI?|UP|MV|VO|DY|PE|NOSH)\)")
# Fields that are tickers too, or could be.
_LIKE_TICKERS = {"nav", "prc", "ret", "last", "vol", "kurs", "rate", "retx"}


@dataclass(frozen=True)
class Plan:
    """A column for each asset or, in a long table, one column and another that names the assets."""

    layout: Layout
    columns: list[int]
    assets: list[str]
    field: str | None = None
    asset_column: int | None = None


def rows_of_one_field(
    dated: DatedRows, role: str, options: ReadOptions
) -> tuple[DatedRows, ReadOptions]:
    """Of a table with the columns date, ticker, field and value, as Bloomberg's libraries give."""
    words = list(map(word, dated.names))
    column = find(("field", "fields", "mnemonic"), words)
    if column is None or "value" not in words or not holds_only_text(dated, column):
        return dated, options
    origin, fields = dated.table.origin, filled_cells(dated, column)
    if word(options.field or "") == "value":
        options = replace(options, field=None)
    field = origin.facts["rows"] = fields[choose_field(fields, role, options, origin.source)]
    kept = pc.equal(dated.cells(column), field).fill_null(False).to_numpy()
    value = dated.names[words.index("value")]
    return replace(dated, rows=dated.rows[kept], days=dated.days[kept]), replace(
        options, field=value
    )


def plan_reading(dated: DatedRows, role: str, options: ReadOptions, one_of_many: bool) -> Plan:
    """Decide from the header whether the table is wide, long or one asset's, and what to read."""
    table, names, source = dated.table, dated.names, dated.table.origin.source
    columns = value_columns(dated)
    if dated.fields is not None:
        return _two_header_lines(dated, dated.fields, columns, role, options)
    texts = [column for column in columns if holds_only_text(dated, column)]
    if role == "splits":
        texts = [c for c in texts if not any(map(RATIO.fullmatch, filled_cells(dated, c)))]
    numbers = sorted(set(columns) - set(texts))
    if options.layout in (None, "long"):
        asset = _asset_column(dated, columns, texts, options)
        if asset is not None:
            numbers = [column for column in numbers if column != asset]
            field = _field_column(dated, numbers, role, options)
            return Plan("long", [field], assets=[], field=names[field], asset_column=asset)
    if not numbers:
        raise DataError(f"{source} has dates, but no column of numbers beside them")
    if role in ("prices", "close") and (plan := _told_by_size(dated, numbers, role, options)):
        return plan
    if _is_one_asset(dated, numbers, role, options, one_of_many):
        field = _field_column(dated, numbers, role, options)
        return Plan("single", [field], [table.origin.stem], names[field])
    if options.field and word(options.field) not in vocabulary.FIELDS:
        raise no_such_field(source, options.field, [names[column] for column in numbers])
    if texts:
        table.origin.notes.append(f"left out {some([names[c] for c in texts])}: text, not numbers")
    assets = _asset_names(dated, numbers)
    _note_coded_fields(dated, assets)
    return Plan("wide", numbers, assets)


def _note_coded_fields(dated: DatedRows, names: list[str]) -> None:
    """Datastream heads each field with the asset's code, as in AAA(RI) and AAA(MV)."""
    coded = [parts for name in names if (parts := _CODED.fullmatch(name))]
    counts = Counter(parts[1] for parts in coded)
    if twins := [parts[0] for parts in coded if counts[parts[1]] > 1]:
        dated.table.origin.notes.append(
            f"{some(twins)} were read as different assets, but look like fields of the same; keep "
            "one column for each asset, at best its total return (RI)"
        )


def _told_by_size(
    dated: DatedRows, columns: list[int], role: str, options: ReadOptions
) -> Plan | None:
    """One asset's plan, if its headers are unfamiliar but the numbers show which is the close."""
    names, origin = dated.names, dated.table.origin
    unknown = [column for column in columns if word(names[column]) not in vocabulary.FIELDS]
    if options.field or options.layout == "wide" or not unknown:
        return None
    if (close := find_close(dated, columns)) is None:
        return None
    if any(word(names[column]) in vocabulary.PRICES for column in columns):
        field = _field_column(dated, columns, role, options)
        return Plan("single", [field], [origin.stem], names[field])
    name = names[close.column]
    if not close.is_certain:
        origin.notes.append(
            Message(
                "the columns were read as assets, but look like one asset's open, high, low and "
                "close; if they are, name the close, as in ",
                Option("field", name),
            )
        )
        return None
    field_name = name or f"column {close.column + 1}"
    note = f"the numbers look like one asset's open, high, low and close, so {field_name} was read"
    advice = Message("; confirm or change that with ", Option("field", name)) if name else ""
    origin.notes.append(Message(note, advice))
    return Plan("single", [close.column], [origin.stem], field_name)


def _asset_column(
    dated: DatedRows, columns: list[int], texts: list[int], options: ReadOptions
) -> int | None:
    words = [word(dated.names[column]) for column in columns]
    others = len(columns) - len(texts)
    has_fields = any(one in ROLES["anything"] + vocabulary.VOLUME for one in words)
    has_fields |= word(options.field or "?") in words
    named = [c for one in vocabulary.ASSET if one in words for c in [columns[words.index(one)]]]
    for column in named if len(columns) > 1 else []:
        if column in texts or word(dated.names[column]) in vocabulary.IDENTIFIER or options.layout:
            return column
        # Codes such as 7203 are told from the prices of a ticker called ID by repeated dates.
        if 4 * len(np.unique(dated.days)) <= 3 * len(dated.days) and _holds_codes(dated, column):
            return column
        if (has_fields or others == 2) and len(filled_cells(dated, column)) == 1:
            return column
    if texts and (options.layout or ((others == 1 or has_fields) and has_repeats(dated))):
        return texts[0]
    if options.layout and len(columns) > 1:
        return columns[0]
    return None


def _holds_codes(dated: DatedRows, column: int) -> bool:
    if pa.types.is_integer(dated.table.column(column).type):
        return True
    return not any(
        "." in cell or "," in cell for cell in dated.table.sample(column) if is_number(cell)
    )


def _is_one_asset(
    dated: DatedRows, columns: list[int], role: str, options: ReadOptions, one_of_many: bool
) -> bool:
    """Whether the columns are the fields of one asset, and not assets with names such as LOW."""
    if options.layout:
        return options.layout == "single"
    names = [dated.names[column] for column in columns]
    words = [word(name) for name in names]
    if options.field and word(options.field) in words:
        return True
    if role in ("dividends", "splits") and any(
        one in ROLES[role] and not name.isupper() for name, one in zip(names, words, strict=True)
    ):
        return True
    if len(columns) == 1:
        ticker = names[0].isupper() and words[0] not in set(ROLES["anything"]) - _LIKE_TICKERS
        ticker &= words[0] not in vocabulary.UNADJUSTED
        return one_of_many or not names[0] or (words[0] in vocabulary.FIELDS and not ticker)
    telling = set(words) & set(vocabulary.PRICES + vocabulary.RETURN)
    unknown = [name for name, one in zip(names, words, strict=True) if one not in vocabulary.FIELDS]
    if all(name.isupper() for name in names) and not one_of_many:
        telling -= _LIKE_TICKERS
    if not telling:
        has_trades = set(words) & set(vocabulary.OPEN_HIGH_LOW + vocabulary.VOLUME)
        return bool(has_trades) and not unknown and not any(name.isupper() for name in names)
    has_range = set(vocabulary.OPEN_HIGH_LOW) <= {one.removesuffix("price") for one in words}
    if not unknown or one_of_many or has_range:
        return True
    if len(unknown) < len(names) / 2 and not any(name.isupper() for name in unknown):
        return True
    if len(unknown) > 3 * (len(names) - len(unknown)):
        return False
    raise advising(
        f"{dated.table.origin.source}: the columns {some(names, 8)} could be assets or the fields "
        "of one asset; set ",
        Option("layout", "wide"),
        " or ",
        Option("layout", "single"),
    )


def _field_column(dated: DatedRows, columns: list[int], role: str, options: ReadOptions) -> int:
    names = [dated.names[column] for column in columns]
    return columns[choose_field(names, role, options, dated.table.origin.source)]


def _two_header_lines(
    dated: DatedRows, fields: list[str], columns: list[int], role: str, options: ReadOptions
) -> Plan:
    origin = dated.table.origin
    columns = [column for column in columns if fields[column]]
    offered = list(dict.fromkeys(fields[column] for column in columns))
    field = offered[choose_field(offered, role, options, origin.source)]
    by_asset = {dated.names[column]: column for column in columns if fields[column] == field}
    # With adjusted prices, yfinance adds an empty Adj Close for a ticker that failed, and no other.
    lacking = {dated.names[column] for column in columns} - by_asset.keys()
    close = find(vocabulary.CLOSE, [word(name) for name in offered])
    if lacking and close is not None and not options.field and word(field) in vocabulary.ADJUSTED:
        closes = {dated.names[c]: c for c in columns if fields[c] == offered[close]}
        by_asset, field = closes | by_asset, f"{field}, or else {offered[close]}"
    if lacking := lacking - by_asset.keys():
        origin.notes.append(f"left out {some(sorted(lacking))}: no {field}")
    chosen = sorted(by_asset.values())
    return Plan("wide", chosen, _asset_names(dated, chosen), field)


def _asset_names(dated: DatedRows, columns: list[int]) -> list[str]:
    names, source = [dated.names[column] for column in columns], dated.table.origin.source
    if not all(names):
        raise DataError(
            f"{source}: column {columns[names.index('')] + 1} has no header; add a first row that "
            "names the date column and each asset"
        )
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise DataError(f"{source} has several columns called {some(repeated)}; keep one of each")
    return names
