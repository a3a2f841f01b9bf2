"""Closes as traded, and the dividends and splits that go with them."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._cells import vocabulary
from .._cells.options import ReadOptions
from .._cells.vocabulary import word
from .._errors import DataError
from .._formats.files import Source
from .advice import noted, side_file
from .dated import Dated, Selection, date_index, read_table
from .panel import ReturnPanel
from .reading import build_panel

Action = Literal["dividends", "splits"]


def read_traded_panel(
    source: Source, options: ReadOptions, selection: Selection, **period: Any
) -> ReturnPanel:
    """The returns of the closes alone, even where the file has adjusted ones beside them."""
    table = read_table(source, "prices" if options.field else "close", options, selection)
    for field in table.origin.facts.get("field", "").split(" / "):
        if word(field) in vocabulary.ADJUSTED:
            raise DataError(
                f"{table.origin.source}: {field} has the dividends and splits in it already, so "
                "they would count twice. Read the closes as traded, or remove data.dividends and "
                "data.splits"
            )
        if word(field) == "prc":  # CRSP marks the midpoint of bid and ask with a minus sign
            np.abs(table.values, out=table.values)
    return build_panel(table, "prices", **period)


@side_file
def read_action_file(path: Source, action: Action, options: ReadOptions) -> pd.DataFrame:
    """Columns `date`, `asset` and `value`, oldest first."""
    table = read_table(path, action, options)
    if word(field := table.origin.facts.get("field", "")) in _of_another_kind(action):
        raise DataError(f"{table.origin.source} holds {field}, and no {action}; name another file")
    return noted(_events(table, action), table.origin)


def read_action_column(
    source: Source, column: str, action: Action, options: ReadOptions, selection: Selection
) -> pd.DataFrame:
    """The same, from a column of the price file, whose other notes came with its prices."""
    as_a_file = f'If it is a file or a folder, write {action} = {{ path = "{column}" }}'
    try:
        table = read_table(source, action, replace(options, field=column), selection)
    except DataError as error:
        raise DataError(f"data.{action} = {column!r}: {error}. {as_a_file}") from None
    if (field := table.origin.facts.get("field")) is None:
        raise DataError(
            f"data.{action} names the column {column!r}, but {table.origin.source} has only a "
            f"column for each asset; put the {action} in a file of their own. {as_a_file}"
        )
    if word(column) in _of_another_kind(action):
        raise DataError(f"data.{action} names the column {column!r}, which holds no {action}")
    events = _events(table, action)
    events.attrs["notes"] = [x for x in table.origin.notes if x.startswith(f"{field} is ")]
    return events


def _of_another_kind(action: Action) -> tuple[str, ...]:
    other = vocabulary.SPLITS if action == "dividends" else vocabulary.DIVIDENDS
    return other + vocabulary.PRICES + vocabulary.VOLUME


def _events(table: Dated, action: Action) -> pd.DataFrame:
    rows, columns = (np.abs(table.values) > 0).nonzero()
    if action == "splits":
        is_split = table.values[rows, columns] != 1
        rows, columns = rows[is_split], columns[is_split]
    values = table.values[rows, columns]
    for i in np.flatnonzero((values < 0) | np.isinf(values) | table.origin.in_percent)[:1]:
        unit = "money for a share" if action == "dividends" else "new shares for one, as 4 or 0.1"
        raise DataError(
            f"{table.origin.source}: {table.assets[columns[i]]} has "
            f"{format(values[i], '.2%' if table.origin.in_percent else 'g')} on "
            f"{table.days[rows[i]]}, but {action} are a positive number, the {unit}; correct it"
        )
    assets = pd.Categorical.from_codes(columns, table.assets)
    return pd.DataFrame({"date": date_index(table.days[rows]), "asset": assets, "value": values})
