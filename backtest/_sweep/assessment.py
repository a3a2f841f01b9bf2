"""A sweep's variants over the dates that they have in common, and the statistics of choosing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.metrics import Metrics, return_metrics
from .._analysis.track import Track
from . import overfitting

_MIN_PERIODS = 2 * overfitting.BLOCKS


@dataclass(frozen=True, eq=False)
class Assessment:
    """`chosen` pairs each later year with its variant, and `chosen_track` is what they earned."""

    dates: pd.DatetimeIndex
    metrics: list[Metrics]
    ranking: list[int]
    track: Callable[[int], Track]
    chosen: list[tuple[int, int]]
    chosen_track: Track | None
    statistics: dict[str, Any]


def assess(names: Sequence[str], open_track: Callable[[str], Track]) -> Assessment | None:
    """None if the runs share no period. Tracks are opened again and again, and never all kept."""
    dates, frequency = None, math.inf
    for name in names:
        whole = open_track(name)
        dates = whole.dates if dates is None else dates.intersection(whole.dates)
        frequency = min(frequency, whole.periods_per_year)
    if dates is None or len(dates) < 3:
        return None
    common = dates

    def track(variant: int) -> Track:
        return open_track(names[variant]).on(common, frequency)

    years, starts = np.unique(common[1:].year, return_index=True)
    metrics, blocks, by_year = [], [], []
    for variant in range(len(names)):
        one = track(variant)
        excess = one.returns - one.cash
        figures = return_metrics(one.returns, frequency, one.cash, one.years)
        metrics.append(figures | {"turnover": float(one.traded.mean() * frequency)})
        by_year.append(overfitting.moments(excess, starts))
        if len(excess) >= _MIN_PERIODS:
            blocks.append(overfitting.block_moments(excess))

    sharpes = overfitting.sharpe(*np.sum(by_year, axis=2).T)
    ranking = np.argsort(-sharpes, kind="stable").tolist()
    # A first year of a few weeks is too little to choose by.
    enough = starts[1:] >= frequency / 2
    choices = overfitting.choices_from_the_past(np.array(by_year))[enough].tolist()
    chosen_track = _spliced(choices, starts[1:][enough].tolist(), track) if choices else None
    best = track(ranking[0])
    statistics = _statistics(best, sharpes[np.isfinite(sharpes)], np.array(blocks), chosen_track)
    return Assessment(
        dates=common,
        metrics=metrics,
        ranking=ranking,
        track=track,
        chosen=list(zip(years[1:][enough].tolist(), choices, strict=True)),
        chosen_track=chosen_track,
        statistics={"variants": len(names), "best": names[ranking[0]], **statistics},
    )


def verdict(statistics: dict[str, Any]) -> list[str]:
    """The statistics in words."""
    sentences = []
    if (deflated := statistics.get("deflated_sharpe")) is not None:
        finding = "is unlikely to be luck alone" if deflated >= 0.95 else "may well be luck"
        sentences.append(
            f"The best Sharpe ratio, {statistics['best_sharpe']:.2f}, {finding}: its deflated "
            f"Sharpe ratio is {deflated:.1%}, where 95% is the usual bar."
        )
    if (chance := statistics.get("overfitting_probability")) is not None:
        finding = (
            "its lead over the others tends to last"
            if chance <= 0.1
            else "its lead over the others is doubtful"
            if chance <= 0.3
            else "treat its lead over the others as luck"
        )
        sentences.append(f"The probability of backtest overfitting is {chance:.0%}: {finding}.")
    if None not in (statistics.get("walk_forward_sharpe"), statistics.get("hindsight_sharpe")):
        sentences.append(
            "Choosing each year from the past alone gave a Sharpe ratio of "
            f"{statistics['walk_forward_sharpe']:.2f}, against "
            f"{statistics['hindsight_sharpe']:.2f} for the best in hindsight over the same years."
        )
    return sentences


def _spliced(choices: list[int], starts: list[int], track: Callable[[int], Track]) -> Track:
    returns, cash = [], []
    for variant, start, stop in zip(choices, starts, [*starts[1:], None], strict=True):
        one = track(variant)
        returns.append(one.returns[start:stop])
        cash.append(one.cash[start:stop])
    later = one.on(one.dates[starts[0] :], one.periods_per_year)
    return replace(later, returns=np.concatenate(returns), cash=np.concatenate(cash))


def _statistics(best: Track, sharpes: Any, blocks: Any, chosen: Track | None) -> dict[str, Any]:
    scale, several = math.sqrt(best.periods_per_year), len(sharpes) > 1

    def sharpe_of(track: Track | None) -> Any:
        return track and return_metrics(track.returns, track.periods_per_year, track.cash)["sharpe"]

    deflated = (
        overfitting.deflated_sharpe(best.returns - best.cash, sharpes) if several else math.nan
    )
    return {
        "start": f"{best.dates[0]:%Y-%m-%d}",
        "end": f"{best.dates[-1]:%Y-%m-%d}",
        "best_sharpe": sharpe_of(best),
        "expected_best_sharpe": overfitting.expected_best_sharpe(sharpes) * scale,
        "deflated_sharpe": None if math.isnan(deflated) else deflated,
        "overfitting_probability": (
            overfitting.overfitting_probability(blocks) if len(blocks) > 1 else None
        ),
        "walk_forward_sharpe": sharpe_of(chosen),
        "hindsight_sharpe": sharpe_of(chosen and best.on(chosen.dates, best.periods_per_year)),
    }
