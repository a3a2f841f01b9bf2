"""How figures are named and written, on the terminal and on a page."""

import math
from typing import Any

from ...data.internal import counted
from .._store.stored import StoredRun, arrow_table
from .track import Track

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
    "volatility_ratio": ("Realised / predicted risk", ".2f"),
    "bias_statistic": ("Bias statistic", ".2f"),
    "final_value": ("Final value", ",.2f"),
    "net_flows": ("Deposits less withdrawals", ",.2f"),
    "income": ("Dividends, after withholding", ",.2f"),
    "money_weighted_return": ("Money-weighted return", ",.2%"),
}
NO_GROUP = "No group"
_HEADLINE = (
    *("cagr", "volatility", "sharpe", "sortino", "max_drawdown"),
    *("turnover", "cost_drag", "holdings", "volatility_ratio"),
)

_FREQUENCIES = {
    **dict.fromkeys((365, 313, 252), ("daily", "day")),
    52: ("weekly", "week"),
    26: ("fortnightly", "fortnight"),
    12: ("monthly", "month"),
    4: ("quarterly", "quarter"),
    2: ("half-yearly", "half-year"),
    1: ("yearly", "year"),
}


def shown(value: Any, spec: str) -> str:
    """A number in a format such as ",.1%", with no minus sign on what rounds to zero."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if abs(value) >= 1e12:
        return format(value, ".1e")
    return format(float(value), f"z{spec}")


def frequency(periods_per_year: float) -> str:
    """As in "daily returns (252 a year)"."""
    return f"{frequency_name(periods_per_year)} returns ({periods_per_year:.4g} a year)".lstrip()


def frequency_name(periods_per_year: float) -> str:
    """As in "daily", or nothing if the bars follow no usual calendar."""
    return _FREQUENCIES.get(round(periods_per_year), ("", "period"))[0]


def period_name(periods_per_year: float) -> str:
    return _FREQUENCIES.get(round(periods_per_year), ("", "period"))[1]


def metric_title(name: str, periods_per_year: float) -> str:
    return METRICS[name][0].replace("period", period_name(periods_per_year))


def span(dates: Any) -> str:
    return f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"


def scope(result: StoredRun) -> str:
    dates, data = result.returns.index, result.info["data"]
    decisions = len(arrow_table(result, "rebalances", ["status"]))
    return (
        f"{span(dates)}, {frequency(data['periods_per_year'])}, "
        f"{counted(data['assets'], 'asset')}, {counted(decisions, 'rebalance')}"
    )


def has_own_benchmark(result: StoredRun) -> bool:
    return result.info["config"]["data"].get("benchmark") is not None


def benchmark_name(result: StoredRun) -> str:
    return "Benchmark" if has_own_benchmark(result) else "Equal weight"


def currency_of(result: StoredRun) -> str:
    """The account's, or nothing if the run converted no prices."""
    return str(result.info["data"].get("currency") or "")


def headline_rows(metrics: dict[str, Any]) -> list[tuple[str, str, str]]:
    """Each title, with the strategy's figure and the benchmark's."""
    rows = []
    for name in _HEADLINE:
        if name == "volatility_ratio" and metrics["predicted_volatility"] is None:
            continue  # there was no risk model
        title, spec = METRICS[name]
        theirs = f"benchmark_{name}"
        beside = shown(metrics[theirs], spec) if theirs in metrics else ""
        rows.append((title, shown(metrics[name], spec), beside))
    return rows + money_rows(metrics)


def cost_basis(*tracks: Track) -> str:
    charged = [track.has_costs for track in tracks]
    if not any(charged):
        return "with no costs"
    return "after costs" if all(charged) else "after costs, where charged"


def money_rows(metrics: dict[str, Any]) -> list[tuple[str, str, str]]:
    """Each title, with the strategy's figure and the benchmark's. None without flows or income."""
    if not (metrics.get("net_flows") or metrics.get("income")):
        return []
    rows = []
    for name in ("net_flows", "income", "final_value", "money_weighted_return"):
        title, spec = METRICS[name]
        theirs = metrics.get(f"benchmark_{name}")
        if metrics[name] or name not in ("net_flows", "income"):
            beside = "" if theirs is None else shown(theirs, spec)
            rows.append((title, shown(metrics[name], spec), beside))
    if metrics["net_flows"] < 0 or metrics["depleted"] or metrics["benchmark_depleted"]:
        lasted = "no" if metrics["benchmark_final_value"] is not None else ""
        lasted = "not by then" if lasted and metrics["depleted"] else lasted
        rows.append(
            ("Ran out", metrics["depleted"] or "no", metrics["benchmark_depleted"] or lasted)
        )
    return rows
