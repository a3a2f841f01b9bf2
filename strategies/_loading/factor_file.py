"""The file of factor returns that a finished run is regressed on."""

import pandas as pd

from ...data import DataError, read_panel
from ...data.internal import Timeline
from .._market.factors import FactorReturns
from .._schema.data import FactorFile
from .._schema.section import suggestion

_KEY = "data.factors"
# The stored tables use these names for themselves.
_TAKEN = ("alpha", "date", "excess_return")
# No factor's usual move is this large, even over a year.
_LARGEST_USUAL = 0.25


def read_factors(
    file: FactorFile | None, bars: Timeline, warnings: list[str]
) -> FactorReturns | None:
    if file is None:
        return None
    panel = read_panel(file.path, file.kind, **file.keywords)
    warnings += [f"{_KEY}: {note}" for note in panel.reading.notes]
    table = panel.to_frame()
    rates = [name for name in table if name.strip().upper() == "RF"]
    names = list(dict.fromkeys(file.columns or table.columns.drop(rates)))
    for name in names:
        if name not in table:
            raise DataError(f"{_KEY} has no column {name!r}; {suggestion(name, table.columns)}")
        if name in _TAKEN or name in rates:
            raise DataError(f"{_KEY}: {name!r} cannot be a factor; rename it, or leave it out")
    if not names:
        raise DataError(f"{_KEY} has only the cash rate; give a file with factor returns too")
    if (usual := table[names].abs().median()).max() > _LARGEST_USUAL:
        raise DataError(
            f"{_KEY}: a usual return of {usual.idxmax()} is {usual.max():,.0%}; write factors = "
            f'{{ path = "{file.path.name}", units = "percent" }}, or kind = "prices" for levels'
        )
    table = table[names + rates[:1]].dropna(how="all")
    timeline = Timeline(table.index, exact=file.dates == "exact")
    if timeline.ends[-1] < bars.ends[0] or timeline.ends[0] > bars.ends[-1]:
        raise DataError(
            f"{_KEY} covers {timeline.days[0]} to {timeline.days[-1]}, and the data "
            f"{bars.days[0]} to {bars.days[-1]}; give factors for the data's dates"
        )
    cash: pd.Series | None = table[rates[0]] if rates else None
    return FactorReturns(table[names], cash, timeline)
