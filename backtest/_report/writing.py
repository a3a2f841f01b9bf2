"""Write the report of one run, or the comparison of several."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from .._errors import BacktestError
from .._store.folder import replace_file
from .._store.stored import StoredRun, as_run

Run = StoredRun | str | PathLike[str]


def report(runs: Run | Iterable[Run], to: str | PathLike[str] | None = None) -> Path:
    """Write the report of a run, or one that compares several, as a single HTML file.

    Parameters
    ----------
    runs : Result, str, path, or a list of them
        Results, or the folders that hold them.
    to : str or path, optional
        The file to write. The default is report.html in the run's folder, or comparison.html in
        the current one.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    BacktestError
        If a folder holds no run, the runs share no dates, or `to` does not end in .html.

    Examples
    --------
    >>> import tempfile
    >>> from thetafolio.backtest import report, run
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Strategy
    >>> result = run(Strategy(), simulate_market(10, 300).prices)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report(result, f"{folder}/mine.html").name
    'mine.html'
    """
    from .comparison import comparison_page
    from .run_page import run_page

    if to is not None and Path(to).suffix.lower() not in (".html", ".htm"):
        raise BacktestError(f"{to} is no name for a report; name a file that ends in .html")
    several = isinstance(runs, Iterable) and not isinstance(runs, str)
    results = [as_run(run) for run in (runs if several else [runs])]  # type: ignore[union-attr]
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
