"""How figures are named and written, on the terminal and on a page."""

import math
from typing import Any

# The label and the format of each metric.
METRICS = {
    "total_return": ("Total return", ",.1%"),
    "cagr": ("CAGR", ",.2%"),
    "annual_return": ("Annual return", ",.2%"),
    "volatility": ("Volatility", ".2%"),
    "sharpe": ("Sharpe ratio", ".2f"),
    "sharpe_standard_error": ("Standard error of Sharpe", ".2f"),
    "sortino": ("Sortino ratio", ".2f"),
    "calmar": ("Calmar ratio", ",.2f"),
    "max_drawdown": ("Maximum drawdown", ".2%"),
    "value_at_risk": ("VaR 95%, one period", ".2%"),
    "conditional_value_at_risk": ("CVaR 95%, one period", ".2%"),
    "best_period": ("Best period", ".2%"),
    "worst_period": ("Worst period", ".2%"),
    "beta": ("Beta", ".2f"),
    "alpha": ("Alpha a year", ",.2%"),
    "tracking_error": ("Tracking error", ".2%"),
    "information_ratio": ("Information ratio", ".2f"),
    "turnover": ("Turnover a year", ",.0%"),
    "cost_drag": ("Cost drag a year", ",.2%"),
    "holdings": ("Holdings", ",.1f"),
    "effective_holdings": ("Effective holdings", ",.1f"),
    "predicted_volatility": ("Predicted volatility", ".2%"),
    "volatility_ratio": ("Realised ÷ predicted", ".2f"),
    "bias_statistic": ("Bias statistic", ".2f"),
}

_FREQUENCIES = {
    365: "daily",
    252: "daily",
    52: "weekly",
    26: "fortnightly",
    12: "monthly",
    4: "quarterly",
    2: "half-yearly",
    1: "yearly",
}


def shown(value: Any, spec: str) -> str:
    """A number in a format such as "+.1%", with no minus sign on what rounds to zero."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if abs(value) >= 1e12:
        return format(value, ".1e")
    return format(value, f"+z{spec[1:]}" if spec.startswith("+") else f"z{spec}")


def frequency(periods_per_year: float) -> str:
    """As in "daily returns (252 a year)"."""
    word = _FREQUENCIES.get(round(periods_per_year), "")
    return f"{word} returns ({periods_per_year:.4g} a year)".lstrip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
