"""A sweep's variants over the dates that they have in common, and the statistics of choosing."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ...optimizers.internal import Array
from .._analysis.metrics import Metrics, return_metrics, spread
from .._analysis.track import ROUNDING, Track
from . import overfitting

_MIN_PERIODS = 2 * overfitting.BLOCKS
# Sharpe ratios this close differ by rounding alone, as when only the size of a flow is swept.
_TIE = 1e-11


class Choice(NamedTuple):
    """The variant to hold in a year. It had the best Sharpe ratio up to the close of `date`."""

    year: int
    variant: int
    date: pd.Timestamp
    past_sharpe: float


@dataclass(frozen=True, eq=False)
class Assessment:
    """`chosen_track` is what holding each of `chosen` in its year earned."""

    dates: pd.DatetimeIndex
    metrics: list[Metrics]
    ranking: list[int]
    track: Callable[[int], Track]
    chosen: list[Choice]
    chosen_track: Track | None
    statistics: dict[str, Any]

    def with_run(self, folder: str, track: Track) -> Self:
        """With a run that followed the choices, in place of the variants' returns end to end."""
        figures = {
            "walk_forward": folder,
            "walk_forward_sharpe": _sharpe(track),
            "walk_forward_has_costs": track.has_costs,
        }
        return replace(self, chosen_track=track, statistics=self.statistics | figures)

    def noting(self, note: str) -> Self:
        return replace(self, statistics=self.statistics | {"walk_forward_note": note})


def assess(settings: Mapping[str, str], open_track: Callable[[str], Track]) -> Assessment | None:
    """`settings` describes each run, by its name. None if the runs share no period.

    Tracks are opened again and again, so that they need not all be kept.
    """
    names, dates, frequency = list(settings), None, math.inf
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
    metrics, blocks, by_year, active_sharpes = [], [], [], np.empty(len(names))
    for variant in range(len(names)):
        one = track(variant)
        excess = one.returns - one.cash
        figures = return_metrics(one.returns, frequency, one.cash, one.years)
        metrics.append(figures | {"turnover": float(one.traded.mean() * frequency)})
        by_year.append(overfitting.moments(excess, starts))
        active_sharpes[variant] = _active(one)[1]
        if len(excess) >= _MIN_PERIODS:
            blocks.append(overfitting.block_moments(excess))

    sharpes = overfitting.sharpe(*np.sum(by_year, axis=2).T)
    ranking, leader = _ranked(sharpes), _ranked(active_sharpes)[0]
    past = overfitting.past_sharpes(np.array(by_year)) * math.sqrt(frequency)
    chosen = [
        Choice(int(year), _ranked(ratios)[0], common[start], float(ratios.max()))
        for year, start, ratios in zip(years[1:], starts[1:], past.T, strict=True)
        if start >= frequency / 2  # a first year of a few weeks is too little to choose by
    ]
    chosen_track = _spliced(chosen, common, track) if chosen else None
    best, is_active = track(ranking[0]), bool(np.isfinite(active_sharpes[leader]))
    statistics = {
        "variants": len(names),
        "best": names[ranking[0]],
        "best_settings": settings[names[ranking[0]]],
        "tied_for_best": int((sharpes >= sharpes[ranking[0]] - _TIE).sum()),
        **_against_cash(best, sharpes[np.isfinite(sharpes)]),
        "best_active": names[leader] if is_active else None,
        "best_active_settings": settings[names[leader]] if is_active else None,
        **_against_the_benchmark(track(leader), active_sharpes),
        "overfitting_probability": (
            overfitting.overfitting_probability(np.array(blocks)) if len(blocks) > 1 else None
        ),
        "walk_forward": None,
        "walk_forward_note": None,
        "walk_forward_sharpe": _sharpe(chosen_track),
        "hindsight_sharpe": _sharpe(chosen_track and best.on(chosen_track.dates, frequency)),
    }
    return Assessment(common, metrics, ranking, track, chosen, chosen_track, statistics)


def _ranked(ratios: Array) -> list[int]:
    """The best first. Variants that tie keep the order of the grid."""
    order = np.argsort(-ratios, kind="stable")
    is_worse = ratios[order[1:]] < ratios[order[:-1]] - _TIE
    return list(map(int, order[np.lexsort((order, np.r_[0, is_worse.cumsum()]))]))


def _spliced(chosen: list[Choice], dates: pd.DatetimeIndex, track: Callable[[int], Track]) -> Track:
    returns, cash = [], []
    starts = [dates.get_loc(choice.date) for choice in chosen]
    for choice, start, stop in zip(chosen, starts, [*starts[1:], None], strict=True):
        one = track(choice.variant)
        returns.append(one.returns[start:stop])
        cash.append(one.cash[start:stop])
    later = one.on(dates[starts[0] :], one.periods_per_year)
    return replace(later, returns=np.concatenate(returns), cash=np.concatenate(cash))


def _sharpe(track: Track | None) -> Any:
    return track and return_metrics(track.returns, track.periods_per_year, track.cash)["sharpe"]


def _active(track: Track) -> tuple[Array, float]:
    """Returns over the benchmark's, and their Sharpe ratio for a year; -∞ if they do not vary."""
    if (shared := track.beside_benchmark()) is None:
        return np.zeros(0), -math.inf
    returns = shared.returns - shared.benchmark
    if not (risk := spread(returns)) > ROUNDING:
        return returns, -math.inf
    return returns, float(returns.mean()) / risk * math.sqrt(shared.periods_per_year)


def _against_cash(best: Track, sharpes: Array) -> dict[str, Any]:
    deflated = math.nan
    if len(sharpes) > 1:
        deflated = overfitting.deflated_sharpe(best.returns - best.cash, sharpes)
    expected = overfitting.expected_best_sharpe(sharpes) * math.sqrt(best.periods_per_year)
    return {
        "start": f"{best.dates[0]:%Y-%m-%d}",
        "end": f"{best.dates[-1]:%Y-%m-%d}",
        "best_sharpe": _sharpe(best),
        "expected_best_sharpe": expected,
        "deflated_sharpe": None if math.isnan(deflated) else deflated,
    }


def _against_the_benchmark(best: Track, yearly: Array) -> dict[str, Any]:
    (returns, ratio), shared = _active(best), best.beside_benchmark()
    varying, deflated = yearly[np.isfinite(yearly)], math.nan
    if shared and len(varying) and len(yearly) > 1:
        deflated = overfitting.deflated_sharpe(returns, varying / shared.periods_per_year**0.5)
    return {
        "best_active_sharpe": ratio if len(varying) else None,
        "expected_best_active_sharpe": overfitting.expected_best_sharpe(varying),
        "deflated_active_sharpe": None if math.isnan(deflated) else deflated,
    }
