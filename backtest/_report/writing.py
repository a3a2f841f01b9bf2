"""Write the report of one run, or the comparison of several."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from .._errors import BacktestError
from .._store.folder import replace_file
from .._store.stored import Result, load

Run = Result | str | PathLike[str]


def report(runs: Run | Iterable[Run], to: str | PathLike[str] | None = None) -> Path:
    """Write one HTML file for a result or its folder, or one that compares several. Gives its path.

    Without `to`, that is report.html in the run's folder, or comparison.html in the current one.
    """
    from .comparison import comparison_page
    from .run_page import run_page

    if to is not None and Path(to).suffix.lower() not in (".html", ".htm"):
        raise BacktestError(f"{to} is no name for a report; name a file that ends in .html")
    several = isinstance(runs, Iterable) and not isinstance(runs, str)
    results = [_as_result(run) for run in (runs if several else [runs])]  # type: ignore[union-attr]
    if not results:
        raise BacktestError("there is nothing to report on; name at least one run")
    if len(results) == 1:
        content, default = run_page(results[0]), Path(results[0].path or "", "report.html")
    else:
        content, default = comparison_page(results), Path("comparison.html")
    path = default if to is None else Path(to)
    path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, content)
    return path


def _as_result(run: object) -> Result:
    if isinstance(run, Result):
        return run
    if isinstance(run, str | PathLike):
        return load(run)
    raise BacktestError(f"a result or its folder is needed, not {type(run).__name__}")
