"""The closing summary of a run, on the terminal."""

from ._cautions import run_cautions
from ._console import print_table, say, warn
from ._result import Result
from ._wording import HEADLINE, METRICS, benchmark_name, scope, shown


def print_summary(result: Result) -> None:
    metrics = result.metrics
    say(f"{result.info['name']}: {scope(result)}\n")
    rows = []
    for name in HEADLINE:
        title, spec = METRICS[name]
        theirs = f"benchmark_{name}"
        beside = shown(metrics[theirs], spec) if theirs in metrics else ""
        rows.append((title, shown(metrics[name], spec), beside))
    print_table(("Figure", "Strategy", benchmark_name(result)), rows)
    say()
    for caution in run_cautions(result):
        say(caution)
    for warning in result.info["data"]["warnings"]:
        warn(warning)
    say(f"Results: {result.path}")
    if result.path and "report.html" in result._files:
        say(f"Report:  {result.path / 'report.html'}")
