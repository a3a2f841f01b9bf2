"""Put several histories on the same periods."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ...data.internal import Timeline
from .._errors import BacktestError
from .track import Track
from .wording import span


def on_common_dates(tracks: Sequence[Track], names: Sequence[str]) -> list[Track]:
    """Within the span that all cover, on the dates of the run that has the fewest."""
    tracks = labelled_alike(tracks)
    first, last = max(x.dates[0] for x in tracks), min(x.dates[-1] for x in tracks)
    within = [x.dates[(x.dates >= first) & (x.dates <= last)] for x in tracks]
    coarsest = min(range(len(tracks)), key=lambda i: len(within[i]))
    if len(within[coarsest]) < 2:
        spans = (f"{name} covers {span(x.dates)}" for name, x in zip(names, tracks, strict=True))
        raise BacktestError(
            f"the runs have no period in common ({'; '.join(spans)}); look at them one by one"
        )
    return [x.on(within[coarsest], tracks[coarsest].periods_per_year) for x in tracks]


def labelled_alike(tracks: Sequence[Track]) -> Sequence[Track]:
    """One run may date a month on its last trading day, and another on its last day."""
    labels = [x.dates for x in tracks if x.in_periods]
    if len(labels) < 2:
        return tracks
    first, last = max(dates[0] for dates in labels), min(dates[-1] for dates in labels)
    if len({tuple(dates[(dates >= first) & (dates <= last)]) for dates in labels}) == 1:
        return tracks
    return [replace(x, dates=_ends(x.dates)) if x.in_periods else x for x in tracks]


def _ends(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(Timeline(dates).ends.astype(dates.dtype))
