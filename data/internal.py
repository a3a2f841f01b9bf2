"""What the sibling packages use beyond the public names. It promises users nothing."""

from ._calendar import Period, as_days, in_years, period_bounds, periods_per_year
from ._cells.exchanges import currency_warnings, time_zone
from ._cells.names import counted, some, split_names, with_amounts
from ._cells.options import Calendar, DateOrder, DecimalMark, Kind, Layout, ReadOptions, Units
from ._checks import Finding, bars_ahead, examine, short_warnings
from ._demo_market import ASSUMPTIONS, demo_market
from ._errors import Message, Option, message_of
from ._readers import side_tables
from ._readers.flows import read_flows
from ._readers.holdings import Holdings, read_holdings, read_quotes
from ._readers.rates import Rates, read_rates
from ._readers.side_tables import match_assets, read_by_asset, read_dated
from ._readers.views import read_views
from ._timeline import Timeline
from ._writing import csv_text

__all__ = [
    "ASSUMPTIONS",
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
    "Rates",
    "ReadOptions",
    "Timeline",
    "Units",
    "as_days",
    "bars_ahead",
    "counted",
    "csv_text",
    "currency_warnings",
    "demo_market",
    "examine",
    "in_years",
    "match_assets",
    "message_of",
    "period_bounds",
    "periods_per_year",
    "read_by_asset",
    "read_dated",
    "read_flows",
    "read_holdings",
    "read_quotes",
    "read_rates",
    "read_views",
    "short_warnings",
    "side_tables",
    "some",
    "split_names",
    "time_zone",
    "with_amounts",
]
