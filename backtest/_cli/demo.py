"""A first backtest, on a simulated market, with its files left for the user to edit."""

import itertools
from importlib import resources
from pathlib import Path

from ...data import simulate_market
from ...strategies import Strategy
from .._errors import BacktestError
from .._run import run_into
from .._store.folder import Folder, replace_file
from .._store.tables import RUN_FILES
from . import console
from .summaries import print_summary

_INPUTS = ("strategy.toml", "prices.csv", "sectors.csv")


def run_demo(out: Path | None, *, overwrite: bool, report: bool) -> None:
    names = (f"thetafolio-demo{f'-{n}' if n > 1 else ''}" for n in itertools.count(1))
    folder = out or next(path for path in map(Path, names) if overwrite or not path.exists())
    if not overwrite and (folder / "run.json").exists():
        raise BacktestError(f"{folder} already holds a run; choose another, or pass --overwrite")
    with console.progress("Rebalancing") as progress:
        _write_inputs(folder, overwrite)
        strategy = Strategy.from_file(folder / "strategy.toml")
        result = run_into(
            folder,
            strategy,
            report=report,
            progress=progress,
            resume=False,
            overwrite=True,
            inputs=_INPUTS,
        )
    print_summary(result)
    console.say(
        f"\nEdit {folder / 'strategy.toml'}, or point it at your own prices, then:\n"
        f'  thetafolio run "{folder / "strategy.toml"}" --out runs/mine'
    )


def _write_inputs(folder: Path, overwrite: bool) -> None:
    """Files that are there already may hold the user's edits, and stay."""
    kept = _INPUTS if overwrite else ()
    with Folder(folder, RUN_FILES).claimed(resume=False, overwrite=overwrite, inputs=kept):
        market = simulate_market(500)
        contents = (
            resources.files("thetafolio.strategies").joinpath("demo.toml").read_text("utf-8"),
            market.prices.to_csv(float_format="%.7g"),
            market.sectors.rename("group").rename_axis("asset").to_csv(),
        )
        for name, text in zip(_INPUTS, contents, strict=True):
            if not (folder / name).exists():
                replace_file(folder / name, text.encode())
