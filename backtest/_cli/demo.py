"""A first backtest, on a simulated market, with its files left for the user to edit."""

import itertools
import re
from importlib import resources
from pathlib import Path

from ...data.internal import ASSUMPTIONS, demo_market
from ...strategies import Strategy
from ...strategies.internal import suggestion
from .._errors import BacktestError
from .._run import run_into
from .._store.folder import Folder, replace_file
from .._store.tables import RUN_FILES
from . import console
from .examples import DEFAULT, EXAMPLES
from .summaries import print_summary
from .understudy import Understudy

_STRATEGY, _ASSUMPTIONS = "strategy.toml", "assumptions.txt"
_MARK = re.compile(rb"^# thetafolio demo (\w+)", re.MULTILINE)


def run_demo(
    name: str, out: Path | None, understudy: Understudy, *, overwrite: bool, report: bool
) -> None:
    if name not in EXAMPLES:
        raise BacktestError(f"there is no example {name!r}; {suggestion(name, EXAMPLES)}")
    stem = "thetafolio-demo" if name == DEFAULT else f"thetafolio-demo-{name}"
    names = (f"{stem}{f'-{n}' if n > 1 else ''}" for n in itertools.count(1))
    folder = out or next(path for path in map(Path, names) if overwrite or not path.exists())
    if not overwrite and (folder / "run.json").exists():
        raise BacktestError(f"{folder} already holds a run; choose another, or pass --overwrite")
    file, inputs = folder / _STRATEGY, (_STRATEGY, _ASSUMPTIONS, *EXAMPLES[name].inputs)
    _require_same_example(file, name)
    with console.progress("Rebalancing") as progress:
        kept = _write_inputs(folder, name, inputs if overwrite else (), overwrite)
        with understudy.rehearsing(strategy := Strategy.from_file(file)):
            result = run_into(
                folder,
                strategy,
                report=report,
                progress=progress,
                resume=False,
                overwrite=True,
                inputs=inputs,
            )
    print_summary(result)
    if kept:
        console.say(f"\nUsed as found, since you may have edited them: {', '.join(kept)}")
    if (folder / _ASSUMPTIONS).exists():
        console.say(f"\nWhat the simulated market assumes: {folder / _ASSUMPTIONS}")
    console.say(
        f"Edit {file}, or point it at your own prices, then:\n"
        f'  thetafolio run "{file}" --out runs/mine\n'
        "For more examples:\n  thetafolio demo --list"
    )


def _require_same_example(file: Path, name: str) -> None:
    found = _MARK.search(file.read_bytes()) if file.is_file() else None
    if found and (other := found[1].decode()) != name:
        raise BacktestError(
            f"{file} is the example {other}, and is kept since you may have edited it; "
            f"choose another folder for {name}"
        )


def _write_inputs(
    folder: Path, name: str, may_exist: tuple[str, ...], overwrite: bool
) -> list[str]:
    """Files that are there already may hold the user's edits. They stay, and are returned."""
    wanted = (_STRATEGY, *EXAMPLES[name].inputs)
    with Folder(folder, RUN_FILES).claimed(resume=False, overwrite=overwrite, inputs=may_exist):
        kept = [file for file in wanted if (folder / file).exists()]
        source = "demo.toml" if name == DEFAULT else f"demos/{name}.toml"
        if _STRATEGY not in kept:
            text = resources.files("thetafolio.strategies").joinpath(source).read_bytes()
            replace_file(folder / _STRATEGY, text)
        if missing := [file for file in EXAMPLES[name].inputs if file not in kept]:
            market = demo_market()
            replace_file(folder / _ASSUMPTIONS, ASSUMPTIONS.encode())
            for file in missing:
                table = getattr(market, Path(file).stem)
                replace_file(folder / file, table.to_csv(float_format="%.7g").encode())
    return kept
