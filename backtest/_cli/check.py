"""`thetafolio check`: how a file was read and what looks wrong in it."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...data import DataError, ReturnPanel, read_panel
from ...data.internal import Finding, examine, message_of, periods_per_year, some
from .._analysis.wording import frequency_name
from .console import print_table, say
from .saving import require_writable, save_table

_SHOWN_OF_A_KIND = 20


def check(
    file: Path, keywords: Mapping[str, Any], to: Path | None, *, overwrite: bool, show_all: bool
) -> None:
    if to is not None:
        require_writable(to, overwrite, file)
    try:
        panel = read_panel(file, **keywords)
    except DataError as error:
        raise DataError(message_of(error).as_flags(keywords)) from None
    for label, fact in _facts(panel).items():
        say(f"{label.capitalize():<14}{fact}")
    whole, findings = examine(panel)
    say()
    for line in (*panel.reading.notes, *whole):
        say(f"Warning: {line.as_flags(keywords)}")
    if findings:
        _print_findings(findings, None if show_all else _SHOWN_OF_A_KIND)
    elif not whole and not panel.reading.notes:
        say("Nothing looks wrong.")
    if to is not None:
        save_table(panel.to_frame(), to)
        say(f'\nReturns: {to} (use it with kind = "returns")')


def _facts(panel: ReturnPanel) -> dict[str, str]:
    dates, frequency = panel.dates, periods_per_year(panel.dates)
    how_often = "daily with weekends" if frequency == 365 else frequency_name(frequency) or "uneven"
    priced = ~np.isnan(panel.returns[[0, -1]])
    return {
        **panel.reading.facts,
        "kind": panel.reading.kind,
        "frequency": f"{how_often}, {frequency:.0f} a year",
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
