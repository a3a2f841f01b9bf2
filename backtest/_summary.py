"""The closing summary of a run."""

from ._console import print_table, say, warn
from ._result import Result

_FIGURES = (
    ("cagr", "CAGR", ".2%"),
    ("volatility", "Volatility", ".2%"),
    ("sharpe", "Sharpe ratio", ".2f"),
    ("sortino", "Sortino ratio", ".2f"),
    ("max_drawdown", "Maximum drawdown", ".2%"),
)
_TROUBLES = {
    "hold": "failed, and the holdings were kept",
    "fallback": "failed, and the fallback was used",
    "turnover_relaxed": "had to exceed max_turnover",
}


def print_summary(result: Result) -> None:
    info, dates = result.info, result.returns.index
    statuses = result.table("rebalances", ["status"])["status"].value_counts()
    say(
        f"{info['name']}: {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, "
        f"{info['data']['assets']:,} assets, {statuses.sum():,} rebalances\n"
    )
    print_table(
        ("Figure", "Strategy"),
        [(label, _shown(result.metrics[key], spec)) for key, label, spec in _FIGURES],
    )
    say()
    for status, trouble in _TROUBLES.items():
        if status in statuses:
            say(f"{statuses[status]:,} of the rebalances {trouble}; see events.parquet.")
    if info["config"]["data"]["simulated"]:
        say("The prices are simulated: these figures say nothing about a real market.")
    for warning in info["data"]["warnings"]:
        warn(warning)
    say(f"Results: {result.path}")
    if result.path and "report.html" in result._files:
        say(f"Report:  {result.path / 'report.html'}")


def _shown(value: float | None, spec: str) -> str:
    return "n/a" if value is None else format(value, spec)
