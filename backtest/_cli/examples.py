"""The examples of `thetafolio demo`. Listing them imports no numerical library."""

from typing import NamedTuple

DEFAULT = "min_variance"
_STOCKS, _FUNDS = ("prices.csv", "sectors.csv"), ("funds.csv",)


class Example(NamedTuple):
    summary: str
    inputs: tuple[str, ...]


EXAMPLES = {
    DEFAULT: Example("The least volatile portfolio of 500 stocks (the default)", _STOCKS),
    "sixty_forty": Example("60% stocks and 40% bonds, restored each quarter", _FUNDS),
    "savings": Example("A monthly deposit into three funds", _FUNDS),
    "momentum": Example("The 50 stocks that rose most in the last year", _STOCKS),
    "trend": Example("Each fund while it is above its 200-day average, or else bonds", _FUNDS),
    "long_short": Example(
        "Buy the best tenth by a file of scores, and short the worst", (*_STOCKS, "scores.csv")
    ),
    "index_tracking": Example(
        "Follow an index of 500 stocks with 60", (*_STOCKS, *_FUNDS, "index_weights.csv")
    ),
    "tail_risk": Example("The stocks that lose least on the worst days", _STOCKS),
    "risk_parity": Example("The same risk in each of five funds, at 8% volatility", _FUNDS),
}
