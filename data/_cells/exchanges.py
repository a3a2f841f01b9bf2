"""What the ending of a Yahoo ticker says about its exchange: the currency and the time zone."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from .names import some

_PENCE = "GBp"
_IN_WORDS = {_PENCE: "pence", "ILA": "agorot", "ZAc": "South African cents"}


class Exchange(NamedTuple):
    currency: str
    zone: str


_AMERICAN = Exchange("USD", "America/New_York")
_BY_ENDING = {
    ending: Exchange(currency, zone)
    for endings, currency, zone in (
        ("L", _PENCE, "Europe/London"),
        ("AS AT BR DE F HE MC MI PA VI", "EUR", "Europe/Paris"),
        ("IR LS", "EUR", "Europe/Lisbon"),
        ("SW", "CHF", "Europe/Zurich"),
        ("ST", "SEK", "Europe/Stockholm"),
        ("OL", "NOK", "Europe/Oslo"),
        ("CO", "DKK", "Europe/Copenhagen"),
        ("WA", "PLN", "Europe/Warsaw"),
        ("IS", "TRY", "Europe/Istanbul"),
        ("TA", "ILA", "Asia/Jerusalem"),
        ("SR", "SAR", "Asia/Riyadh"),
        ("JO", "ZAc", "Africa/Johannesburg"),
        ("BO NS", "INR", "Asia/Kolkata"),
        ("BK", "THB", "Asia/Bangkok"),
        ("JK", "IDR", "Asia/Jakarta"),
        ("KL", "MYR", "Asia/Kuala_Lumpur"),
        ("SI", "SGD", "Asia/Singapore"),
        ("HK", "HKD", "Asia/Hong_Kong"),
        ("SS SZ", "CNY", "Asia/Shanghai"),
        ("TW TWO", "TWD", "Asia/Taipei"),
        ("KQ KS", "KRW", "Asia/Seoul"),
        ("T", "JPY", "Asia/Tokyo"),
        ("AX", "AUD", "Australia/Sydney"),
        ("NZ", "NZD", "Pacific/Auckland"),
        ("CN NE TO", "CAD", "America/Toronto"),
        ("MX", "MXN", "America/Mexico_City"),
        ("SA", "BRL", "America/Sao_Paulo"),
    )
    for ending in endings.split()
}
_COIN = re.compile(r".+-(USD|EUR|GBP|JPY|CAD|AUD)")
_PLAIN_TICKER = re.compile(r"[A-Z]{1,5}([-.][A-C])?")


def exchange_of(ticker: str) -> Exchange | None:
    """None if the name does not say, as for an index."""
    if coin := _COIN.fullmatch(ticker):
        return Exchange(coin[1], "UTC")
    if _PLAIN_TICKER.fullmatch(ticker):
        return _AMERICAN
    return _BY_ENDING.get(ticker.rpartition(".")[2]) if "." in ticker else None


def time_zone(ticker: str) -> str:
    """Where it is not known, New York's, whose day ends after nearly every other exchange's."""
    return (exchange_of(ticker) or _AMERICAN).zone


def currency_warnings(tickers: Iterable[str]) -> list[str]:
    """A sentence if the names suggest that their prices are not all in one currency's main unit."""
    quoted: dict[str, list[str]] = {}
    for ticker in tickers:
        if exchange := exchange_of(ticker):
            quoted.setdefault(exchange.currency, []).append(ticker)
    listing = "; ".join(
        f"{some(names, 3)} in {_IN_WORDS.get(currency, currency)}"
        for currency, names in quoted.items()
    )
    if len(quoted) > 1:
        return [
            f"the currencies differ, to judge by the tickers: {listing}. Nothing is converted "
            "without data.currencies, so all prices and the cash must be in one currency"
        ]
    if _PENCE in quoted:
        return [
            f"London usually quotes {listing}. Nothing is converted without data.currencies, so "
            "the prices and the cash must be in one currency unit"
        ]
    return []
