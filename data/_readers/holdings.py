"""An account's holdings, cash and quotes, from a plain list or a broker's export."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._cells import vocabulary
from .._cells.names import counted, match_assets, shorten, some, with_amounts
from .._cells.numbers import is_missing, is_number
from .._cells.options import NO_OPTIONS, ReadOptions
from .._cells.vocabulary import word
from .._errors import DataError, Message, Option, advising
from .._formats.files import Source
from .._formats.table import Origin, Row
from .._layout.records import FilledRows, Records, label, read_rows
from .._layout.statements import AMOUNT, CLOSING_CASH, Section, all_sections, find_sections

_CASH = re.compile(
    r"\b(f?cash|money market|sweep|deposit|core position|liquidit\w+|bargeld|guthaben|efectivo"
    r"|bank ?account)\b|^us dollars?$",
    re.IGNORECASE,
)
_CURRENCY_CODE = re.compile(r"USD|EUR|GBP|CHF|JPY|CAD|AUD")
_PENDING = re.compile(r"pending\b", re.IGNORECASE)
_TOTAL = re.compile(
    r"(accounts?|positions?|portfolio|overall|grand|sub)?(totals?|totaal|totale|summe|gesamt)"
)
_SIDE = ("side", "longshort", "ls", "direction")
_REPORT_DATE = ("date", "datum", "asof", "asofdate", "reportdate")
_WHOLE_ACCOUNT = {"basesummary", "basecurrency"}
_MONEY_SIGN = re.compile(r"[$€£¥]")
# Shares times price is a row's value to within this share of it, as brokers round all three.
_ROUNDING = 0.01


@dataclass(frozen=True)
class Holdings:
    """`table` has `shares`, `value` and `price` by asset, each NaN where the file is silent.

    `cash` is None if the file states none. `notes` says what was left out, summed or assumed.
    `cash_currencies` are those that its rows of cash name, by a code or else by a sign.
    """

    table: pd.DataFrame
    cash: float | None
    notes: list[Message]
    cash_currencies: frozenset[str]


class _Line(NamedTuple):
    asset: str
    shares: float
    value: float
    price: float
    cells: Row
    section: Section

    @property
    def is_starred(self) -> bool:
        """Fidelity marks the fund that holds the cash, as in SPAXX**."""
        return self.cells[self.section.columns["asset"]].endswith("**")

    @property
    def worth(self) -> float:
        return self.shares * self.price if math.isnan(self.value) else self.value


def read_holdings(
    source: Source,
    known: Iterable[str] = (),
    columns: Mapping[str, str] | None = None,
    options: ReadOptions = NO_OPTIONS,
) -> Holdings:
    """`columns` gives the headers of `asset`, `shares` or `value`, where they are unfamiliar.

    A `known` asset is never taken for a row of cash or a total: CASH and USD are tickers too.
    """
    filled = read_rows(source, options)
    origin, known = filled.origin, list(known)
    sections = find_sections(filled, ("shares", "value"), columns or {}, options)
    lines = [line for section in sections for line in _lines(section, filled, options, known)]
    is_known = match_assets([line.asset for line in lines], known) >= 0
    positions, nameless, cash = list[_Line](), list[_Line](), list[float]()
    currencies, signs = set[str](), set[str]()
    for line, is_asset in zip(lines, is_known, strict=True):
        if is_asset:
            positions.append(line)
        elif _PENDING.match(line.asset or label(line.cells)):
            cash += _pending(line, origin, options)
        elif _is_cash(line):
            cash.append(line.shares if math.isnan(line.worth) else line.worth)
            signs.update(_MONEY_SIGN.findall("".join(line.cells))[-1:] if cash[-1] else ())
            if cash[-1] and not line.section.is_in_one_currency:
                currencies.update([*filter(_CURRENCY_CODE.fullmatch, line.cells)][-1:])
        else:
            (positions if line.asset else nameless).append(line)
    if nameless:
        rows = with_amounts(((label(line.cells), line.worth) for line in nameless), ",.2f", 20)
        origin.notes.append(
            f"left out {counted(len(nameless), 'row')} without a symbol, which the account's value "
            f"does not count: {rows}"
        )
    cash = [amount for amount in cash if not math.isnan(amount)]
    if len(currencies := currencies or signs) > 1:
        origin.notes.append(f"its cash is in {some(sorted(currencies))}, and was not added up")
        cash = []
    stated = math.fsum(cash) if cash else _closing_cash(filled, options)
    return Holdings(_summed(positions, origin), stated, _notes(origin), frozenset(currencies))


def read_quotes(
    source: Source, columns: Mapping[str, str] | None = None, options: ReadOptions = NO_OPTIONS
) -> tuple[pd.Series, list[Message]]:
    """Prices by asset, and the notes. An asset may have several rows, if they agree."""
    filled = read_rows(source, options)
    origin, prices, unpriced = filled.origin, dict[str, float](), list[str]()
    for section in find_sections(filled, ("price",), columns or {}, options):
        roles = {role: section.columns[role] for role in ("asset", "price")}
        for line in _lines(replace(section, columns=roles), filled, options, []):
            if math.isnan(line.price):
                unpriced += [line.asset] if line.asset and not _is_cash(line) else []
            elif not line.asset:
                origin.notes.append(f"left out a price of {line.price:g} that has no symbol")
            elif prices.setdefault(line.asset, line.price) != line.price:
                raise DataError(f"{origin.source} has several prices for {line.asset}; keep one")
    if unpriced:
        origin.notes.append(f"left out {some(unpriced)}: no price")
    return pd.Series(prices, dtype=float), _notes(origin)


def _notes(origin: Origin) -> list[Message]:
    return [Message(f"{origin.source}: ", note) for note in origin.notes]


def _lines(
    section: Section, filled: FilledRows, options: ReadOptions, known: list[str]
) -> list[_Line]:
    """The rows that hold something, without totals, remarks, and the lots beneath a summary."""
    header, columns, asset = section.header, section.columns, section.columns["asset"]
    origin = filled.origin
    rows = [row + [""] * (len(header) - len(row)) for row in section.rows]
    for row in (row for row in rows if row[asset] in ("-", "--", "n/a", "null")):
        row[asset] = ""
    is_known = match_assets([row[asset] for row in rows], known) >= 0
    rows = [row for row, kept in zip(rows, is_known, strict=True) if kept or _holds_any(row, asset)]
    for column in range(len(header)):
        if {"summary", "lot"} <= {row[column].casefold() for row in rows}:
            rows = [row for row in rows if row[column].casefold() != "lot"]
    width = max((i + 1 for i, name in enumerate(header) if name), default=len(header))
    for row in (row for row in rows if any(row[max(width, max(columns.values()) + 1) :])):
        raise DataError(
            f"{origin.source}: the row of {shorten(row[asset] or label(row))} has more cells than "
            "the header; put quotes around any name or number that holds the separator, such as "
            "1,234.5"
        )
    records = Records(origin, options, header, rows, asset, elsewhere=filled.rows)
    roles = [role for role in ("shares", "value", "price") if role in columns]
    numbers = {role: np.full(len(rows), np.nan) for role in ("shares", "value", "price")}
    numbers[roles[0]] = records.numbers([columns[roles[0]]])[0]
    for role in roles[1:]:
        numbers[role] = records.numbers_or_nan(columns[role])
    if (side := vocabulary.find(_SIDE, list(map(word, header)))) is not None:
        is_short = np.array([row[side].casefold() == "short" for row in rows], bool)
        for role in ("shares", "value"):
            numbers[role] = np.where(is_short, -np.abs(numbers[role]), numbers[role])
    shares, values, prices = (column.tolist() for column in numbers.values())
    lines = [
        _Line(row[asset].rstrip("*"), shares[i], values[i], prices[i], cells=row, section=section)
        for i, row in enumerate(rows)
    ]
    if "shares" in columns:
        _require_shares(lines, records, columns["shares"])
    return lines


def _holds_any(row: Row, asset: int) -> bool:
    """A row without a number is a remark, unless it begins like a ticker's."""
    name = row[asset] or next(filter(None, row), "")
    if _TOTAL.fullmatch(word(name)) or (not row[asset] and _TOTAL.fullmatch(word(label(row)))):
        return False
    has_number = any(is_number(cell) for column, cell in enumerate(row) if column != asset)
    return has_number or bool(re.fullmatch(r"[A-Z0-9][A-Z0-9./-]{0,11}", row[asset]))


def _require_shares(lines: list[_Line], records: Records, column: int) -> None:
    """Refuse a column that was taken for shares, if its numbers show it to be money."""
    name = records.header[column]
    is_money = any(_MONEY_SIGN.search(line.cells[column]) and not _is_cash(line) for line in lines)
    if word(name) in AMOUNT:
        prices = np.array([line.shares * line.price for line in lines])
        values = [c for c in records.other_columns if c != column]
        bare = [[re.sub(r"^[A-Z]{3} ", "", cell) for cell in row] for row in records.rows]
        records = replace(records, rows=bare)
        # Each column shows its own decimal mark, since DEGIRO has used both in one file.
        products = (np.isclose(records.numbers_or_nan(c), prices, _ROUNDING) for c in values)
        is_money |= bool((prices > 0).any()) and not any(map(np.any, products))
    if is_money or any("%" in line.cells[column] for line in lines):
        raise advising(
            f"{records.origin.source}: {name or 'its second column'} does not look like a number "
            "of shares; add a column called shares or, if it holds money, set ",
            Option("value", name or "value"),
        )


def _is_cash(line: _Line) -> bool:
    """It must be called so, and count in units of money: a fund called Cash Cows is no cash."""
    name = line.asset or label(line.cells)
    is_named = line.is_starred or bool(_CASH.search(name) or _CURRENCY_CODE.fullmatch(name))
    # Fidelity's column Type says Cash on every row that is not on margin.
    is_described = any(_CASH.search(cell) for cell in line.cells if cell.casefold() != "cash")
    if line.price == 1 or line.shares == line.value != 0:
        # The tickers of American money market funds end in XX.
        return is_named or is_described or (len(name) == 5 and name.endswith("XX"))
    if not math.isnan(line.price):
        return False
    return is_named or (is_described and math.isnan(line.shares))


def _pending(line: _Line, origin: Origin, options: ReadOptions) -> list[float]:
    """Money that is on its way out is spent already, but money on its way in is not there yet."""
    amount = line.value
    if math.isnan(amount):  # it may stand in a neighbouring column
        amount = _number(next(filter(_MONEY_SIGN.search, line.cells), ""), origin, options)
    if amount > 0:
        origin.notes.append(
            f"{amount:,.2f} is pending, and is not counted as cash until it settles"
        )
    elif amount < 0:
        origin.notes.append(f"{-amount:,.2f} is pending, and is taken off the file's cash")
    return [amount] if amount < 0 else []


def _closing_cash(filled: FilledRows, options: ReadOptions) -> float | None:
    """From a statement's cash report, where it is a column or a row.

    In a column, each account has a row for all its currencies together. In a row, the first figure
    is for the whole account.
    """
    cells = []
    for section in all_sections(filled, {})[0]:
        if (column := vocabulary.find(CLOSING_CASH, list(map(word, section.header)))) is not None:
            rows = [row for row in section.rows if _WHOLE_ACCOUNT.intersection(map(word, row))]
            rows = rows or (section.rows if len(section.rows) == 1 else [])
            cells += [cell for row in rows for cell in row[column : column + 1]]
    for row in filled.rows:
        if not cells and (found := vocabulary.find(CLOSING_CASH, list(map(word, row)))) is not None:
            cells = [*filter(is_number, row[found:])][:1]
    total = math.fsum(_number(cell, filled.origin, options) for cell in cells)
    return total if cells and not math.isnan(total) else None


def _number(cell: str, origin: Origin, options: ReadOptions) -> float:
    return float(Records(origin, options, ["", ""], [["", cell]], 0).numbers_or_nan(1)[0])


def _summed(lines: list[_Line], origin: Origin) -> pd.DataFrame:
    """Several accounts or lots of one asset are added up. Rows that nothing tells apart are not."""
    counts = Counter(line.asset for line in lines)
    repeated = [line for line in lines if counts[line.asset] > 1]
    if len({_day(line) for line in repeated} - {""}) > 1:
        raise DataError(
            f"{origin.source} gives {repeated[0].asset} on several dates; keep only the latest"
        )
    marks = Counter((line.asset, line.section.title, *_marks(line)) for line in repeated)
    if twins := list(dict.fromkeys(mark[0] for mark, count in marks.items() if count > 1)):
        raise DataError(
            f"{origin.source} has several rows for {some(twins)}, and nothing tells them apart; "
            "keep one for each asset, or add a column for the account"
        )
    for line in lines:
        if math.isnan(line.shares) and math.isnan(line.value):
            raise DataError(f"{origin.source}: {line.asset} has no usable shares value; fill it in")
    table = pd.DataFrame(
        [(line.shares, line.value, line.price) for line in lines],
        pd.Index([line.asset for line in lines], dtype=str, name="asset"),
        ["shares", "value", "price"],
        dtype=float,
    )
    if not repeated:
        return table
    names = [asset for asset, count in counts.items() if count > 1]
    origin.notes.append(f"summed the rows of {some(names, 20)}, as parts of one account")
    groups = table.groupby(level=0, sort=False)
    sums = groups.sum().where(table.notna().groupby(level=0, sort=False).all())
    return sums.assign(price=groups["price"].first())


def _marks(line: _Line) -> Row:
    """What can tell two rows of one asset apart. In a plain list of two columns, nothing does."""
    cells = [cell for cell in line.cells if not is_missing(cell)]
    return cells if len(cells) > 2 else []


def _day(line: _Line) -> str:
    """The date of the row's report. A lot's date has another header, such as Date Acquired."""
    column = vocabulary.find(_REPORT_DATE, list(map(word, line.section.header)))
    return "" if column is None else line.cells[column]
