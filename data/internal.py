"""What the sibling packages use beyond the public names. It promises users nothing."""

from ._calendar import Period, decision_bars, periods_per_year, same_periods
from ._cells.exchanges import currency_warnings, time_zone
from ._cells.names import counted, some, split_names, with_amounts
from ._cells.options import Calendar, DateOrder, DecimalMark, Kind, Layout, ReadOptions, Units
from ._checks import Finding, examine, short_warnings
from ._errors import Message, Option, message_of
from ._readers import side_tables
from ._readers.holdings import Holdings, read_holdings, read_quotes
from ._readers.rates import read_rates
from ._readers.side_tables import match_assets, read_by_asset, read_dated
from ._writing import csv_text

__all__ = [
    "Calendar",
    "DateOrder",
    "DecimalMark",
    "Finding",
    "Holdings",
    "Kind",
    "Layout",
    "Message",
    "Option",
    "Period",
    "ReadOptions",
    "Units",
    "counted",
    "csv_text",
    "currency_warnings",
    "decision_bars",
    "examine",
    "match_assets",
    "message_of",
    "periods_per_year",
    "read_by_asset",
    "read_dated",
    "read_holdings",
    "read_quotes",
    "read_rates",
    "same_periods",
    "short_warnings",
    "side_tables",
    "some",
    "split_names",
    "time_zone",
    "with_amounts",
]
