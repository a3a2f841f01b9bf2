"""The numbers of a dated table, as decimals."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._cells.dates import cell_texts
from .._cells.names import clean_name, shorten, some
from .._cells.numbers import RATIO, NotANumber, Values, shown_mark, to_floats, unshown_mark
from .._cells.options import DecimalMark, ReadOptions
from .._cells.vocabulary import says_percent, word
from .._errors import Option, advising
from .dated_rows import DatedRows, Positions
from .layouts import Plan

# The numbers by which these two sources say that there is no return.
_FRENCH_MISSING = (-99.99, -999.0)
_CRSP_MISSING = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_CRSP_RETURNS = ("ret", "retx", "dlyret", "mthret", "dlret")
# CRSP's newer files put the delisting return in the return itself, and flag that row.
_DELISTING_FLAGS = {"dlyret": ("dlydelflg", r"^\s*Y"), "mthret": ("mthdelflg", r"^\s*[AP]")}
# The roles in which an empty cell says something, which a formula that failed does not mean.
_EMPTY_MEANS = {"weight": "nothing is held", "dividends": "none is paid", "splits": "there is none"}


def read_values(dated: DatedRows, plan: Plan, role: str, options: ReadOptions) -> Values:
    """A new array, with a column for each of the plan's, filled a block of columns at a time."""
    if plan.layout == "single" and plan.columns:
        return np.array(read_field(dated, plan, role, options)[:, None])
    table, mark = dated.table, _settle_format(dated, plan, role, options)
    values, done = np.empty((len(dated.rows), len(plan.columns))), 0
    # Other roles may be in percent, or hold codes.
    are_final = role == "prices" and plan.asset_column is None and len(values) == table.length
    for block in table.blocks(plan.columns):
        if not are_final or (numbers := table.floats(block)) is None:
            pairs = zip(block, table.fetch(block), strict=True)
            numbers = np.transpose([_column(dated, plan, *x, mark, role, options) for x in pairs])
        values[:, done : done + len(block)] = numbers
        done += len(block)
    return values


def read_field(dated: DatedRows, plan: Plan, role: str, options: ReadOptions) -> Values:
    """The plan's one column, with CRSP's delisting returns compounded in."""
    table, mark = dated.table, _settle_format(dated, plan, role, options)

    def read(column: int) -> Values:
        return _column(dated, plan, column, table.column(column), mark, role, options)

    values, words = read(plan.columns[0]), [word(name) for name in dated.names]
    field = word(plan.field or "")
    flag, included = _DELISTING_FLAGS.get(field, (None, ""))
    if flag is not None and flag in words:
        _record_delistings(dated, plan, _matches(dated, words.index(flag), included), values)
    if field != "ret" or not {"dlret", "dlstcd"} & set(words):
        return values
    last = read(words.index("dlret")) if "dlret" in words else np.full(len(values), np.nan)
    _note_missing_last_returns(dated, plan, words, np.isnan(last))
    if "dlret" not in words:
        return values
    _record_delistings(dated, plan, True, last)
    table.origin.facts["field"] = f"{plan.field}, compounded with DLRET"
    return np.where(np.isnan(last), values, (1 + np.nan_to_num(values)) * (1 + last) - 1)


def _record_delistings(
    dated: DatedRows, plan: Plan, flagged: NDArray[np.bool_] | bool, returns: Values
) -> None:
    rows = np.flatnonzero(flagged & ~np.isnan(returns))
    pairs = zip(_assets_of(dated, plan, rows), dated.days[rows], strict=True)
    dated.table.origin.delistings.update(pairs)


def _assets_of(dated: DatedRows, plan: Plan, rows: Positions) -> list[str]:
    if plan.asset_column is None:
        return [dated.table.origin.stem] * len(rows)
    return list(map(clean_name, cell_texts(dated.cells(plan.asset_column).take(rows))))


def _matches(dated: DatedRows, column: int, pattern: str) -> NDArray[np.bool_]:
    cells = pc.cast(dated.cells(column), pa.string())
    return np.asarray(pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy())


def _note_missing_last_returns(
    dated: DatedRows, plan: Plan, words: list[str], lacks_return: NDArray[np.bool_]
) -> None:
    """A delisting shows in DLSTCD, whose codes from 200 up end a listing, or as a code in DLRET."""
    column, pattern = (
        ("dlstcd", r"^\s*[2-9]\d\d") if "dlstcd" in words else ("dlret", r"[STP]|-[4-9]")
    )
    if len(rows := np.flatnonzero(_matches(dated, words.index(column), pattern) & lacks_return)):
        names = _assets_of(dated, plan, rows)
        places = [f"{name} on {day}" for name, day in zip(names, dated.days[rows], strict=True)]
        dated.table.origin.notes.append(
            f"the last return is missing at the delisting of {some(places)}: DLRET has no number, "
            "so the loss may be understated"
        )


def _settle_format(dated: DatedRows, plan: Plan, role: str, options: ReadOptions) -> DecimalMark:
    origin = dated.table.origin
    if origin.from_french and role == "prices":
        raise advising(
            f"{origin.source} is from Ken French and holds returns; set ", Option("kind", "returns")
        )
    mark = options.decimal or _decimal_mark(dated, plan, role)
    if dated.table.first_rows:
        origin.facts["decimal mark"] = "comma" if mark == "," else "point"
    if role != "prices":
        origin.facts["units"] = "decimals"
    return mark


def _decimal_mark(dated: DatedRows, plan: Plan, role: str) -> DecimalMark:
    table = dated.table
    wanted = [column for column in plan.columns if column not in table.numeric]
    if not wanted or (table.first_rows and table.numeric):
        return "."
    spent = {dated.date_column, plan.asset_column, *wanted, *table.numeric}
    others = [column for column in range(table.width) if column not in spent]
    return shown_mark(table.columns(wanted + others)) or unshown_mark(
        table.columns(wanted), table.origin.source, table.origin.separator, role == "prices"
    )


def _column(
    dated: DatedRows,
    plan: Plan,
    column: int,
    cells: pa.ChunkedArray,
    mark: DecimalMark,
    role: str,
    options: ReadOptions,
) -> Values:
    origin, name = dated.table.origin, dated.names[column] or "the value"
    is_crsp = bool(plan.field) and word(name) in _CRSP_RETURNS
    cells = dated.dated_only(cells)
    if not pa.types.is_string(cells.type) and column not in dated.table.numeric:
        cells = pc.cast(cells, pa.string())
    if role == "splits" and pa.types.is_string(cells.type):
        cells = _ratios_as_numbers(cells, mark)
    try:
        values, signed = to_floats(cells, mark, codes=is_crsp)
    except NotANumber as fault:
        raise advising(
            f"{origin.source}: {name} is {shorten(fault.cell)!r} on {dated.days[fault.row]}, which "
            "is not a number with ",
            Option("decimal", mark),
            "; correct the cell, or empty it",
        ) from None
    if signed is not None and role == "prices":
        raise advising(
            f"{origin.source}: {name} is in percent, so no price; set ", Option("kind", "returns")
        )
    if role == "prices":
        # CRSP marks the midpoint of bid and ask with a minus sign.
        return np.abs(values) if plan.asset_column is not None and word(name) == "prc" else values
    if role in _EMPTY_MEANS and pa.types.is_string(cells.type):
        failed = pc.match_substring_regex(cells, r"^\s*#").fill_null(False).to_numpy()
        for row in np.flatnonzero(failed)[:1].tolist():
            origin.notes.append(
                f"{name} is {shorten(cells[row].as_py())!r} on {dated.days[row]}, and was taken "
                f"as empty, so that {_EMPTY_MEANS[role]}; correct the cell"
            )
    units = options.units
    if not units and (
        origin.from_french or says_percent(plan.field or "") or _ends_in_percent(name)
    ):
        units = "percent"
    if units == "percent":
        origin.facts["units"], origin.in_percent = "percent", True
        return np.where(np.isin(values, _FRENCH_MISSING), np.nan, values / 100)
    if signed is not None:
        if not units and len(bare := np.flatnonzero(~signed & (np.abs(values) > 0))):
            raise advising(
                f"{origin.source}: {name} has percent signs, but none on {dated.days[bare[0]]}; "
                "set ",
                Option("units", "percent"),
                " or ",
                Option("units", "decimal"),
                " for the numbers without one",
            )
        origin.facts["units"], origin.in_percent = "percent", True
        return np.where(signed, values / 100, values)
    return np.where(np.isin(values, _CRSP_MISSING), np.nan, values) if is_crsp else values


def _ratios_as_numbers(cells: pa.ChunkedArray, mark: DecimalMark) -> pa.ChunkedArray:
    """A split of 4:1, 4/1 or 4-for-1 is 4."""
    for text in cell_texts(pc.unique(cells)):
        if (ratio := RATIO.fullmatch(text)) and float(ratio[2]):
            number = f"{float(ratio[1]) / float(ratio[2]):.17f}".replace(".", mark)
            cells = pc.if_else(pc.equal(cells, text), number, cells)
    return cells


def _ends_in_percent(name: str) -> bool:
    """As in `Return (%)`, but not in a bond's name such as `Gilt 4.25%`."""
    return name.endswith(("(%)", "[%]", " %", "in %)")) and not name[-3:-2].isdigit()
