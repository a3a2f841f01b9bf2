"""`thetafolio check`: how a file was read and what looks wrong in it. And saving data."""

import io
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...data import DataError, ReturnPanel, read_panel
from ...data.internal import Finding, Message, csv_text, examine, message_of, periods_per_year, some
from .._store.folder import replace_file
from .console import print_table, say

_SHOWN_OF_A_KIND = 20
_FREQUENCIES = {
    365: "daily with weekends",
    252: "daily",
    52: "weekly",
    26: "fortnightly",
    12: "monthly",
    4: "quarterly",
    2: "half-yearly",
    1: "yearly",
}


def check(
    file: Path, keywords: Mapping[str, Any], to: Path | None, *, overwrite: bool, show_all: bool
) -> None:
    if to is not None:
        require_writable(to, overwrite, file)
    try:
        panel = read_panel(file, **keywords)
    except DataError as error:
        raise DataError(_with_flags(message_of(error), keywords)) from None
    for label, fact in _facts(panel).items():
        say(f"{label.capitalize():<14}{fact}")
    whole, findings = examine(panel)
    say()
    for line in (*panel.reading.notes, *whole):
        say(f"Warning: {_with_flags(line, keywords)}")
    if findings:
        _print_findings(findings, None if show_all else _SHOWN_OF_A_KIND)
    elif not whole and not panel.reading.notes:
        say("Nothing looks wrong.")
    if to is not None:
        save_table(panel.to_frame(), to)
        say(f'\nReturns: {to} (use it with kind = "returns")')


def _facts(panel: ReturnPanel) -> dict[str, str]:
    dates, frequency = panel.dates, periods_per_year(panel.dates)
    priced = ~np.isnan(panel.returns[[0, -1]])
    return {
        **panel.reading.facts,
        "kind": panel.reading.kind,
        "frequency": f"{_FREQUENCIES.get(round(frequency), 'uneven')}, {frequency:.0f} a year",
        "dates": f"{len(dates):,} returns, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}",
        "assets": f"{len(panel.assets):,}: {some(panel.assets.tolist(), 10)}",
        "with a return": f"{priced[0].sum():,} on the first date, {priced[1].sum():,} on the last",
    }


def _print_findings(findings: list[Finding], limit: int | None) -> None:
    rows = []
    for kind, group in itertools.groupby(findings, lambda finding: finding.kind):
        found = sorted(group, key=lambda finding: finding.minor)
        rows += [(kind, one.asset, one.date, one.detail) for one in found[:limit]]
        if limit and len(found) > limit:
            rows.append((kind, "", "", f"and {len(found) - limit:,} more; --all lists them"))
    print_table(("Finding", "Asset", "Date", "Detail"), rows, left=4)


def _with_flags(message: Message, keys: Mapping[str, Any]) -> str:
    """The reader's advice names keys of [data]. Here the same settings are flags."""
    return message.as_flags(keys)


def require_writable(path: Path, overwrite: bool, source: Path | None = None) -> None:
    """Called before the work, so that a refusal comes at once."""
    if path.suffix.lower() not in (".csv", ".parquet") or path.is_dir():
        raise DataError(f"--to takes a file whose name ends in .parquet or .csv, not {path}")
    if source is not None and source.exists():
        if path.exists() and path.samefile(source):
            raise DataError(f"{path} is the input, which is never replaced; choose another name")
        if path.parent.exists() and path.parent.samefile(source):
            raise DataError(f"{path} would become a part of the input; choose another folder")
    if path.exists() and not overwrite:
        raise DataError(f"{path} exists; choose another name, or pass --overwrite")


def save_table(frame: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix.lower() == ".csv":
        replace_file(path, csv_text(frame).encode())
    else:
        content = io.BytesIO()
        frame.to_parquet(content)
        replace_file(path, content.getbuffer())
