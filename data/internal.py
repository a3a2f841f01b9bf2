"""What the sibling packages use beyond the public names. It promises users nothing."""

from ._calendar import (
    DAY,
    LONGEST_HOLIDAY,
    Period,
    as_days,
    in_years,
    period_bounds,
    periods_per_year,
)
from ._cells.exchanges import currency_warnings, exchange_of, time_zone
from ._cells.names import counted, match_assets, some, split_names, with_amounts
from ._cells.options import Calendar, DateOrder, DecimalMark, Kind, Layout, ReadOptions, Units
from ._checks import Finding, bars_ahead, examine, short_warnings
from ._demo_market import ASSUMPTIONS, demo_market
from ._errors import Message, Option, message_of
from ._readers.actions import Action, read_action_column, read_action_file, read_traded_panel
from ._readers.currencies import (
    Currency,
    parse_currency,
    parse_pair,
    read_currency_column,
    read_currency_file,
    read_exchange_rates,
)
from ._readers.dated import Selection
from ._readers.factor_tables import read_by_factor
from ._readers.flows import read_flows
from ._readers.holdings import Holdings, read_holdings, read_quotes
from ._readers.rates import Rates, read_rates
from ._readers.side_tables import (
    is_dated,
    is_wide,
    read_by_asset,
    read_dated,
    read_groups,
    read_membership,
)
from ._readers.views import read_views
from ._timeline import Timeline
from ._writing import csv_text

__all__ = [
    "ASSUMPTIONS",
    "DAY",
    "LONGEST_HOLIDAY",
    "Action",
    "Calendar",
    "Currency",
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
    "Selection",
    "Timeline",
    "Units",
    "as_days",
    "bars_ahead",
    "counted",
    "csv_text",
    "currency_warnings",
    "demo_market",
    "examine",
    "exchange_of",
    "in_years",
    "is_dated",
    "is_wide",
    "match_assets",
    "message_of",
    "parse_currency",
    "parse_pair",
    "period_bounds",
    "periods_per_year",
    "read_action_column",
    "read_action_file",
    "read_by_asset",
    "read_by_factor",
    "read_currency_column",
    "read_currency_file",
    "read_dated",
    "read_exchange_rates",
    "read_flows",
    "read_groups",
    "read_holdings",
    "read_membership",
    "read_quotes",
    "read_rates",
    "read_traded_panel",
    "read_views",
    "short_warnings",
    "some",
    "split_names",
    "time_zone",
    "with_amounts",
]
