"""The command line. Each command imports what it needs, so that --help stays quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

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


@app.command()
def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder, thetafolio-demo.")
    ] = None,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
) -> None:
    """Backtest a simulated market of 500 stocks, and leave the files to edit."""
    from ._demo import run_demo

    run_demo(out, overwrite=overwrite, report=not no_report)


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
    from ..strategies._overrides import parse_assignments
    from . import _console, _run, _summary

    with _console.progress("Rebalancing") as progress:
        result = _run.run(
            strategy,
            data,
            out=out,
            overrides=parse_assignments(assignments),
            report=not no_report,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
    _summary.print_summary(result)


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
    from ..strategies._overrides import parse_assignments
    from . import _console
    from ._sweep import command, runner

    with _console.progress("Backtesting") as progress:
        result = runner.sweep(
            strategy,
            data,
            out=out,
            overrides=parse_assignments(assignments),
            jobs=jobs,
            scheduler=scheduler,
            report=not no_report,
            run_reports=run_reports,
            heat_map=heat_map,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
    if command.print_sweep(result):
        raise typer.Exit(1)


@app.command()
def orders(
    strategy: StrategyFile,
    holdings: Annotated[Path, typer.Option(metavar="FILE", help="Columns asset and shares.")],
    cash: Annotated[float, typer.Option(metavar="AMOUNT", help="The cash in the account.")],
    quotes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Current prices: columns asset and price.")
    ] = None,
    to: Annotated[Path | None, typer.Option(metavar="ORDERS.csv", help="Save the orders.")] = None,
    data: Data = None,
    assignments: Set = None,
) -> None:
    """Work out whole-share orders for a live account. No trade is placed."""
    from ..strategies._overrides import parse_assignments
    from . import _console, _orders, _orders_command

    changes = parse_assignments(assignments)
    with _console.progress("Deciding"):
        plan = _orders.orders(
            strategy, data, holdings=holdings, cash=cash, quotes=quotes, overrides=changes
        )
    if to is not None:
        _orders_command.save_orders(plan, to, inputs=(holdings, quotes))
    _orders_command.print_orders(plan)


@app.command()
def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The folders of runs.")],
    to: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Default: DIR/report.html, or comparison.html."),
    ] = None,
) -> None:
    """Rebuild the report of a run from its files, or compare several runs."""
    from ._console import say
    from ._report import _writing

    say(f"Report: {_writing.report(folders, to)}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console may lack an asset's letters
    try:
        app()
    except ValueError as error:
        # Our own errors are the user's to mend. Any other is our fault, and keeps its traceback.
        if not type(error).__module__.startswith("thetafolio."):
            raise
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        _fail("there is not enough memory; use fewer assets or dates, or a factor model")


def _fail(message: str) -> None:
    from ._console import printable

    print(f"Error: {printable(message)}", file=sys.stderr)
    sys.exit(2)
