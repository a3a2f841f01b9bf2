"""Timing, checks and tables."""

import math
import os
import platform
import re
import subprocess
import time
from importlib import metadata
from pathlib import Path

PACKAGES = (
    "thetafolio",
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "scikit-learn",
    "cvxportfolio",
    "skfolio",
    "cvxpy",
    "clarabel",
    "piqp",
    "nncg",
)


class BenchmarkError(Exception):
    """The figures would mean nothing: the answers differ, or an input is missing."""


def best_time(work, *, repeats=3, budget=math.inf):
    """Return the least wall time of `work()` in seconds, and its last result.

    No further repeat is started once `budget` seconds are spent.
    """
    times = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def on_two_cores(work):
    """Return `work()`, with a second core for it and for the processes that it starts."""
    if not hasattr(os, "sched_setaffinity"):
        return work()
    before = os.sched_getaffinity(0)
    others = sorted(set(range(os.cpu_count())) - before)
    os.sched_setaffinity(0, [*before, *others][:2])
    try:
        return work()
    finally:
        os.sched_setaffinity(0, before)


def run_process(*command, **environment):
    """Run a command from the top of the repository, and return what it prints."""
    command = [str(word) for word in command]
    process = subprocess.run(
        command,
        cwd=Path(__file__).parents[1],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if process.returncode:
        raise BenchmarkError(f"{' '.join(command)} failed:\n{process.stderr}")
    return process.stdout


def require_within(gap, tolerance, what):
    """Return `gap`, unless it is beyond `tolerance` or is NaN."""
    if not abs(gap) <= tolerance:
        raise BenchmarkError(f"{what} is {gap:.2e}, beyond the {tolerance:.0e} allowed.")
    return gap


def figure(value):
    """At least three significant digits, with no exponent."""
    magnitude = math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{max(0, 2 - magnitude)}f}"


def duration(seconds):
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(1e3 * seconds)} ms"


def ratio(numerator, denominator):
    return f"{figure(numerator / denominator)} ×"


def print_table(rows):
    """Print dicts as a Markdown table, with a column for each key."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    lines = [header, *([str(row.get(key, "")) for key in header] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|")
    print()


def describe_machine(threads):
    try:
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    except metadata.PackageNotFoundError as error:
        raise SystemExit(f"{error.name} is missing: pip install -e '.[benchmark]'") from None
    cpuinfo = Path("/proc/cpuinfo")
    model = cpuinfo.exists() and re.search(r"model name\s*: (.+)", cpuinfo.read_text())
    return (
        f"{model[1] if model else platform.processor() or platform.machine()}, "
        f"{platform.system()}; threads on each side: {threads}. "
        f"Python {platform.python_version()}, {versions}."
    )
