"""Find the tables of positions in a broker's statement, among its titles, trades and notes."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from .._cells import vocabulary
from .._cells.dates import is_date
from .._cells.names import counted, shorten, some
from .._cells.numbers import is_number
from .._cells.options import ReadOptions
from .._cells.vocabulary import find, says_percent, word
from .._errors import DataError, Option, advising
from .._formats.table import Row
from .records import FilledRows, as_records

# `Value in EUR` is in the account's currency, whereas a plain value may be in the asset's own.
_ACCOUNT_VALUE = re.compile(
    rf"({'|'.join(vocabulary.MONEY)})(in|en|em|v|w|i)?(usd|eur|gbp|chf|[a-z]{{2}}k|pln|cad|aud|jpy)"
)
_IN_MONEY = re.compile(r"[$€£¥]|\b(USD|EUR|GBP|CHF|JPY|CAD|AUD)\b")
_OTHER_FIGURE = re.compile(r"cost|price|gain|weight|alloc|percent|%", re.IGNORECASE)
_WORDS = {
    "asset": vocabulary.ASSET,
    "shares": vocabulary.SHARES,
    "value": vocabulary.MONEY,
    "price": vocabulary.QUOTE,
}
# DEGIRO's words for shares. Elsewhere they mean money, so the numbers must bear them out.
AMOUNT = ("amount", "suma")
CLOSING_CASH = ("endingcash", "endbarsaldo")
_KNOWN = frozenset(
    (*AMOUNT, *CLOSING_CASH, "clientaccountid", *vocabulary.OF_TRADES, *vocabulary.OF_DIVIDENDS)
).union(*_WORDS.values())
_DEAL = re.compile(
    r"((market|limit|stop) )?(buy|sell|bought|sold|(ver)?kauf|(ver)?koop|achat|vente|compra|venta)"
    r"( - \w+| to (open|close)| short)?",
    re.IGNORECASE,
)
# Where no column has a symbol, an asset goes by its name.
_NAMES = ("fundname", "investmentname", "securityname", "product", "description")
_NO_POSITION = ("total", "subtotal", "notes", "metainfo", "bos", "eos")
# The lines with which a Flex query begins and ends a file, an account and a section.
_ENVELOPE = ("BOF", "EOF", "BOA", "EOA", "BOS", "EOS")
# Collateral and lent shares are listed like positions, so only the title tells them apart.
_OPEN_POSITIONS = re.compile(r"^post$|(?=.*posi[tcz]).*(open|offen|ouvert|abiert|a[bp]ert)")


@dataclass
class Section:
    """One table of a file. `columns` has the position of each role that its header names."""

    title: str
    header: Row
    rows: list[Row] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)

    @property
    def lists_trades(self) -> bool:
        words = set(map(word, self.header))
        if words.intersection(vocabulary.OF_TRADES) or {"tradedate", "tradeprice"} <= words:
            return True
        if words & {"date", "time"} and words & {"action", "side"}:
            return True
        # Positions can show a dividend's date, a quote's time and an analyst's "Buy" too.
        if not words.isdisjoint(vocabulary.OF_TODAY):
            return False
        times = words.intersection(vocabulary.TIME_OF_DAY)
        return bool(
            words.intersection(vocabulary.OF_DIVIDENDS)
            or (times and (words - times).intersection(vocabulary.DATE))
            or any(any(map(_DEAL.fullmatch, row)) and any(map(_is_day, row)) for row in self.rows)
        )

    @property
    def is_in_one_currency(self) -> bool:
        """Whether the header says that the values are in the account's currency."""
        column = self.columns.get("value")
        return column is not None and bool(_ACCOUNT_VALUE.fullmatch(word(self.header[column])))


def all_sections(filled: FilledRows, named: Mapping[str, str]) -> tuple[list[Section], bool]:
    """Every table that has a header, and whether each line of the file is tagged with its kind."""
    for kind in (1, 0):
        if any(len(row) > 2 and word(row[kind]) == "header" for row in filled.rows):
            return list(_tagged(filled.rows, kind)), True
    return _headed(filled.rows, named), False


def find_sections(
    filled: FilledRows, wanted: tuple[str, ...], named: Mapping[str, str], options: ReadOptions
) -> list[Section]:
    """The fullest tables that have a `wanted` role. `named` has the headers that the user gave."""
    sections, is_tagged = all_sections(filled, named)
    if not sections:
        records = as_records(filled, options, "numbers")
        sections = [Section("", records.header, records.rows + records.nameless)]
    for section in sections:
        section.columns = _roles(section.header, named)
    if not is_tagged:
        _place_the_assets(sections)

    def fullness(section: Section) -> list[bool]:
        return [role in section.columns for role in (*wanted, "price")]

    fitting = [
        s for s in sections if "asset" in s.columns and all(map(s.columns.__contains__, named))
    ]
    if not fitting:
        raise _lacking(filled.origin.source, sections, named, wanted[0])
    standing = [s for s in fitting if not s.lists_trades or wanted[0] in named]
    has_role = any(role in section.columns for section in standing for role in wanted)
    if len(standing) < len(fitting) and not has_role:
        raise DataError(
            f"{filled.origin.source} lists transactions, and no positions. It may not go back to "
            "the account's first day, so it is not added up; export the positions instead, or "
            "list them under the headers asset and shares"
        )
    if is_tagged:
        standing = [s for s in standing if _OPEN_POSITIONS.match(word(s.title))] or standing
    best = max(map(fullness, standing))
    chosen = [section for section in standing if fullness(section) == best]
    if not any(best[: len(wanted)]):
        _take_the_unnamed_column(filled, chosen, wanted[0])
    for section in sections:
        is_used = (
            section in chosen or find(CLOSING_CASH, list(map(word, section.header))) is not None
        )
        if not is_tagged and section.rows and not section.lists_trades and not is_used:
            filled.origin.notes.append(
                f"left out another table, of {counted(len(section.rows), 'row')} under "
                f"{some([cell for cell in section.header if cell], 8)}"
            )
    return chosen


def _tagged(rows: list[Row], kind_column: int) -> Iterator[Section]:
    """Each line begins with its table's title and its own kind, as at Interactive Brokers."""
    latest: dict[str, Section] = {}
    for row in (row for row in rows if len(row) > 2):
        title, kind, cells = row[1 - kind_column], row[kind_column], row[2:]
        if word(kind) == "header":
            latest[word(title)] = Section(title, cells)
            yield latest[word(title)]
        elif word(kind) not in _NO_POSITION and word(title) in latest:
            latest[word(title)].rows.append(cells)


def _headed(rows: list[Row], named: Mapping[str, str]) -> list[Section]:
    """A table runs from its header to the next one. A lone cell above a header is its title."""
    known = _KNOWN | set(map(word, named.values()))
    sections: list[Section] = []
    for before, row in zip([[], *rows], rows, strict=False):
        if _is_header(row, known):
            is_titled = sum(map(bool, before)) == 1
            if is_titled and sections and sections[-1].rows and " " in "".join(before):
                sections[-1].rows.pop()
            sections.append(Section("".join(before) if is_titled else "", row))
        elif sections and not (rows[0][0] == "BOF" and row[0] in _ENVELOPE):
            sections[-1].rows.append(row)
    return sections


def _is_header(row: Row, known: frozenset[str]) -> bool:
    return len(known.intersection(map(word, row))) > 1 and not any(map(is_number, row))


def _roles(header: Row, named: Mapping[str, str]) -> dict[str, int]:
    words = ["" if says_percent(cell) else word(cell) for cell in header]
    columns: dict[str, int] = {}
    for role, name in named.items():
        found = header.index(name) if name in header else find((word(name),), words)
        if found is not None and found not in columns.values():
            columns[role], words[found] = found, ""
    if "value" in named:
        words = ["" if one in (*AMOUNT, *vocabulary.SHARES) else one for one in words]
    # Holdings ($) is a value.
    words = [
        "value" if one in (*AMOUNT, *vocabulary.SHARES) and _IN_MONEY.search(cell) else one
        for one, cell in zip(words, header, strict=True)
    ]
    in_account = tuple(filter(_ACCOUNT_VALUE.fullmatch, words))
    for role, usual in (_WORDS | {"value": in_account + vocabulary.MONEY}).items():
        if role not in named and (found := find(usual, words)) is not None:
            columns[role] = found
    amount = find(AMOUNT, words) if {"value", "price"} <= columns.keys() else None
    if amount is not None and "shares" not in {*columns, *named}:
        columns["shares"] = amount
    return columns


def _place_the_assets(sections: list[Section]) -> None:
    """Under unfamiliar headers they come first, unless another table has a header for them."""
    has_symbols = any("asset" in s.columns and not s.lists_trades for s in sections)
    for section in (section for section in sections if "asset" not in section.columns):
        width = len(section.header)
        filled = (c for c in range(width) if any(any(row[c : c + 1]) for row in section.rows))
        free = [
            column
            for column in filled
            if column not in section.columns.values()
            and not any(_is_day("".join(row[column : column + 1])) for row in section.rows)
        ]
        if has_symbols or not free:
            section.header, free = [*section.header, ""], [width]
        section.columns["asset"] = free[find(_NAMES, [word(section.header[c]) for c in free]) or 0]


def _is_day(cell: str) -> bool:
    """A code such as 202401 is no date here."""
    return not is_number(cell) and is_date(cell)


def _take_the_unnamed_column(filled: FilledRows, sections: list[Section], role: str) -> None:
    """Two columns with no header are the documented pair. Any header must say what it holds."""
    section, source = sections[0], filled.origin.source
    others = [
        column
        for column, name in enumerate(section.header)
        if column != section.columns["asset"]
        and any(is_number("".join(row[column : column + 1])) for row in section.rows)
    ]
    # pandas heads a Series that has no name with 0. A wrong quote shows beside the last close.
    if len(others) != 1 or (section.header[others[0]] not in ("", "0") and role != "price"):
        raise _lacking(source, sections, {}, role)
    section.columns[role] = others[0]
    del sections[1:]
    filled.origin.notes.append(
        f"column {others[0] + 1} was read as the {role}; head it `{role}` to confirm that"
    )


def _lacking(
    source: str, sections: list[Section], named: Mapping[str, str], role: str
) -> DataError:
    section = max(sections, key=lambda section: len(section.columns))
    names = [cell for cell in section.header if cell]
    for key in named.keys() - section.columns.keys():
        return advising(
            f"{source} has no column for ", Option(key, named[key]), f"; it has {some(names, 20)}"
        )
    if not names:
        return DataError(f"{source} needs a first row that names its columns, as in asset,{role}")
    filled = zip(*(row[: len(section.header)] for row in section.rows), strict=False)
    numeric = [
        n
        for n, cells in zip(section.header, filled, strict=False)
        if n and any(map(is_number, cells))
    ]
    # An example that is copied must not turn costs or weights into shares.
    unknown = [name for name in numeric if role == "price" or not _OTHER_FIGURE.search(name)]
    example = shorten(unknown[-1]) if unknown else "ITS HEADER"
    in_money = (" or, if it holds money, ", Option("value", example)) if role == "shares" else ()
    return advising(
        f"{source}: it is not clear which column holds the {role}, among {some(names, 20)}; "
        "name it, as in ",
        Option(role, example),
        *in_money,
    )
