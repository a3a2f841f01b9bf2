"""A list of deposits and withdrawals."""

import re

import numpy as np
import pandas as pd

from .._cells.dates import cell_texts
from .._cells.names import counted, some
from .._cells.numbers import is_text
from .._cells.options import NO_OPTIONS, ReadOptions
from .._cells.vocabulary import find, word
from .._errors import DataError, Option, advising
from .._formats.files import Source, open_source
from .._layout.dated_rows import DatedRows, find_dated_rows
from .._layout.layouts import Plan
from .._layout.values import read_field
from .advice import noted, side_file
from .dated import date_index

_AMOUNT = ("amount", "flow", "flows", "cashflow", "netamount", "betrag", "montant", "importe")
_WITHDRAWAL = re.compile(r"\s*(withdrawals?|withdraw|withdrawn|debit|out)\s*", re.IGNORECASE)


@side_file
def read_flows(path: Source, options: ReadOptions = NO_OPTIONS) -> pd.Series:
    """Signed amounts by date, oldest first. Those of one date are summed."""
    opened, one_of_many = next(open_source(path, options))
    if one_of_many:
        raise DataError(f"{path} holds several files; name the one to read")
    dated = find_dated_rows(opened, options)[0]
    origin, column = dated.table.origin, _amount_column(dated, options)
    plan = Plan("single", [column], [origin.stem], dated.names[column])
    amounts = pd.Series(read_field(dated, plan, "anything", options), date_index(dated.days))
    if np.isinf(amounts).any() or origin.in_percent:
        raise DataError(f"{origin.source} must hold finite amounts of money; correct it")
    _require_signs(dated, column, amounts)
    if len(empty := amounts.index[amounts.isna()]):
        origin.notes.append(
            f"left out {counted(len(empty), 'row')} without an amount, first on {empty[0]:%Y-%m-%d}"
        )
    return noted(amounts.dropna().groupby(level=0).sum(), origin)


def _amount_column(dated: DatedRows, options: ReadOptions) -> int:
    columns = [column for column in range(dated.table.width) if column != dated.date_column]
    wanted = (word(options.field),) if options.field else _AMOUNT
    if (found := find(wanted, [word(dated.names[column]) for column in columns])) is not None:
        return columns[found]
    samples = {column: dated.table.sample(column) for column in columns}
    numbers = [c for c, cells in samples.items() if cells and not all(map(is_text, cells))]
    if len(numbers) == 1 and not options.field:
        return numbers[0]
    names = [dated.names[column] for column in columns if dated.names[column]]
    raise advising(
        f"{dated.table.origin.source}: it is not clear which column holds the money, among "
        f"{some(names, 12) or 'none'}; call it amount, with a minus sign for a withdrawal, or set ",
        Option("field", (names or ["amount"])[-1]),
        " or the like",
    )


def _require_signs(dated: DatedRows, column: int, amounts: pd.Series) -> None:
    """Statements often give every amount as positive, and its direction in words."""
    is_out = np.full(len(amounts), bool(_WITHDRAWAL.fullmatch(dated.names[column])))
    for other in set(range(dated.table.width)) - {column, dated.date_column}:
        is_out |= [bool(_WITHDRAWAL.fullmatch(cell)) for cell in cell_texts(dated.cells(other))]
    for day, amount in amounts[is_out & (amounts > 0)][:1].items():
        raise DataError(
            f"{dated.table.origin.source}: {amount:,.2f} on {day:%Y-%m-%d} is called a withdrawal, "
            "but a positive amount is paid in; give each withdrawal a minus sign"
        )
