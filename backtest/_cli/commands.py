"""The command line. Each command imports what it needs, so that --help stays quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from .._errors import is_ours
from .._startup import quick_start
from .examples import DEFAULT, EXAMPLES
from .understudy import Understudy

app = typer.Typer(
    help="Fast, exact portfolio backtests and rebalancing on factor risk models.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StrategyFile = Annotated[Path, typer.Argument(metavar="STRATEGY.toml", help="The strategy file.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Data = Annotated[Path | None, typer.Option(metavar="FILE", help="Use this in place of data.path.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in window.length=126."),
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue what the folder holds.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results in the folder.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"thetafolio {metadata.version('thetafolio')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="The example to run.")] = DEFAULT,
    list_them: Annotated[bool, typer.Option("--list", help="Name the examples.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: a new folder, thetafolio-demo[-NAME]."),
    ] = None,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
) -> None:
    """Backtest an example on a simulated market, and leave its files to edit."""
    if list_them:
        width = max(map(len, EXAMPLES))
        print(*(f"{key:{width}}  {one.summary}" for key, one in EXAMPLES.items()), sep="\n")
        return
    with Understudy() as understudy:
        from .demo import run_demo

        run_demo(name, out, understudy, overwrite=overwrite, report=not no_report)


@app.command()
def run(
    strategy: StrategyFile,
    out: Out,
    data: Data = None,
    assignments: Set = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
) -> None:
    """Backtest a strategy file."""
    with Understudy() as understudy:
        from ...strategies.internal import as_strategy, parse_assignments
        from .. import _run
        from . import console, summaries

        changed, _ = as_strategy(strategy, data, parse_assignments(assignments))
        with console.progress("Rebalancing") as progress, understudy.rehearsing(changed):
            result = _run.run(
                changed,
                out=out,
                report=not no_report,
                resume=resume,
                overwrite=overwrite,
                progress=progress,
            )
    summaries.print_summary(result)


@app.command()
def frontier(
    strategy: StrategyFile,
    out: Out,
    data: Data = None,
    assignments: Set = None,
    overwrite: Overwrite = False,
) -> None:
    """Trace the exact efficient frontier on the last date of the data."""
    from ...strategies.internal import as_strategy, parse_assignments
    from .. import _frontier
    from . import console, summaries

    with console.progress("Tracing"):
        changed, _ = as_strategy(strategy, data, parse_assignments(assignments))
        traced = _frontier.write_frontier(changed, out, overwrite=overwrite)
    summaries.print_frontier(traced, out)


@app.command()
def sweep(
    strategy: StrategyFile,
    out: Out,
    data: Data = None,
    assignments: Set = None,
    jobs: Annotated[int, typer.Option(metavar="N", help="Local processes; -1 for all cores.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    heat_map: Annotated[
        tuple[str, str] | None, typer.Option(metavar="KEY KEY", help="The report's heat map.")
    ] = None,
    run_reports: Annotated[
        bool, typer.Option("--run-reports", help="Give each run a report of its own.")
    ] = False,
    resume: Resume = False,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
) -> None:
    """Backtest every combination of the [sweep] table. Exit status 1 means that some failed."""
    from .._sweep.workers.pool import workers_starting

    with workers_starting(1 if scheduler else jobs):
        from ...strategies.internal import as_strategy, parse_assignments
        from .._sweep import runner
        from . import console, summaries

    changes = parse_assignments(assignments)
    changed, _ = as_strategy(strategy, data, changes)
    with (
        console.progress("Backtesting") as progress,
        Understudy() as understudy,
        understudy.rehearsing(changed),
    ):
        result = runner.sweep(
            strategy,
            data,
            out=out,
            overrides=changes,
            jobs=jobs,
            scheduler=scheduler,
            report=not no_report,
            run_reports=run_reports,
            heat_map=heat_map,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
    if summaries.print_sweep(result):
        raise typer.Exit(1)


@app.command()
def orders(
    strategy: StrategyFile,
    holdings: Annotated[
        Path, typer.Option(metavar="FILE", help="Columns asset and shares, or a broker's export.")
    ],
    cash: Annotated[
        float | None,
        typer.Option(metavar="AMOUNT", help="The cash in the account, if the holdings lack it."),
    ] = None,
    buy_only: Annotated[
        bool, typer.Option("--buy-only", help="Sell nothing: only invest the cash.")
    ] = False,
    quotes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Current prices: columns asset and price.")
    ] = None,
    to: Annotated[Path | None, typer.Option(metavar="ORDERS.csv", help="Save the orders.")] = None,
    data: Data = None,
    assignments: Set = None,
) -> None:
    """Work out the orders for a live account. No trade is placed."""
    from ...strategies.internal import parse_assignments
    from .._orders.orders import orders
    from . import console, saving, summaries

    changes = parse_assignments(assignments)
    with console.progress("Deciding"):
        plan = orders(
            strategy,
            data,
            holdings=holdings,
            cash=cash,
            quotes=quotes,
            buy_only=buy_only,
            overrides=changes,
        )
    if to is not None:
        saving.save_orders(plan.trades, to, inputs=(holdings, quotes))
    summaries.print_orders(plan)


@app.command()
def weights(
    strategy: StrategyFile,
    to: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Save the weights.")] = None,
    data: Data = None,
    assignments: Set = None,
) -> None:
    """Show the target weights on the last date of the data. It needs no account."""
    from ...strategies.internal import as_strategy, parse_assignments
    from .._orders.targets import targets_today
    from . import console, saving, summaries

    with console.progress("Deciding"):
        changed, _ = as_strategy(strategy, data, parse_assignments(assignments))
        targets = targets_today(changed)
    if to is not None:
        saving.save_weights(targets.weights, to, targets.inputs)
    summaries.print_targets(targets)


@app.command()
def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The folders of runs.")],
    to: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Default: DIR/report.html, or comparison.html."),
    ] = None,
) -> None:
    """Rebuild the report of a run from its files, or compare several runs."""
    from .._report import writing
    from .console import say

    say(f"Report: {writing.report(folders, to)}")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a strategy file, with which an editor completes and checks it."""
    import json

    from ...strategies.internal import json_schema

    print(json.dumps(json_schema(), indent=2))


Start = Annotated[str | None, typer.Option(metavar="DATE", help="The first date, as 2015-01-31.")]
End = Annotated[str | None, typer.Option(metavar="DATE", help="The last date.")]
Replace = Annotated[bool, typer.Option("--overwrite", help="Replace the file of --to.")]


@app.command()
def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table, or a folder of them.")],
    kind: Annotated[str, typer.Option(metavar="prices|returns", help="What it holds.")] = "prices",
    to: Annotated[
        Path | None, typer.Option(metavar="RETURNS.parquet", help="Save the returns; or as .csv.")
    ] = None,
    overwrite: Replace = False,
    show_all: Annotated[bool, typer.Option("--all", help="List every finding.")] = False,
    start: Start = None,
    end: End = None,
    assets: Annotated[str | None, typer.Option(metavar="A,B", help="Read only these.")] = None,
    exclude: Annotated[str | None, typer.Option(metavar="A,B", help="Leave these out.")] = None,
    calendar: Annotated[str | None, typer.Option(metavar="all|weekdays|common")] = None,
    field: Annotated[str | None, typer.Option(metavar="NAME", help="As in Close.")] = None,
    layout: Annotated[str | None, typer.Option(metavar="wide|long|single")] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd")] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")] = None,
    units: Annotated[str | None, typer.Option(metavar="decimal|percent")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="In a workbook.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="As in cp1250.")] = None,
    separator: Annotated[str | None, typer.Option(metavar="CHARACTER")] = None,
) -> None:
    """Show how a file of prices or returns is read, and what looks wrong in it."""
    from .check import check

    keywords = {
        "kind": kind,
        "start": start,
        "end": end,
        "assets": assets,
        "exclude": exclude or (),
        "calendar": calendar,
        "field": field,
        "layout": layout,
        "date_order": date_order,
        "decimal": decimal,
        "units": units,
        "sheet": sheet,
        "encoding": encoding,
        "separator": separator,
    }
    check(file, keywords, to, overwrite=overwrite, show_all=show_all)


@app.command()
def download(
    tickers: Annotated[list[str], typer.Argument(metavar="TICKER...", help="Yahoo's symbols.")],
    to: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file.")],
    start: Start = None,
    end: End = None,
    overwrite: Replace = False,
) -> None:
    """Save daily prices from Yahoo Finance, up to yesterday, and a strategy file beside them."""

    from .download import download

    download(tickers, to, start, end, overwrite=overwrite)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console may lack an asset's letters
    try:
        with quick_start():
            app()
    except ValueError as error:
        if not is_ours(error):
            raise
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        _fail("there is not enough memory; use fewer assets or dates, or a factor model")


def _fail(message: str) -> None:
    from .console import printable

    print(f"Error: {printable(message)}", file=sys.stderr)
    sys.exit(2)
