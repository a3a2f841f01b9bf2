"""The risk that an objective over scenarios expected, beside the risk that followed."""

from typing import NamedTuple

import numpy as np

from ...optimizers.internal import MEASURES, Array, Positions, risk_of
from .._store.stored import StoredRun
from .track import Track, columns, in_force
from .wording import period_name

_MOST_SPANS = 250
_TITLES = {
    "cvar": "CVaR {confidence}, one {period}",
    "cdar": "CDaR {confidence}",
    "semivariance": "Semideviation, one {period}",
    "mad": "Mean absolute deviation, one {period}",
    "worst": "Worst {period}",
}


class Tail(NamedTuple):
    """Losses are positive, and a semivariance is given as its root.

    `by_span` has the forecast and the realised risk of the `span` periods up to each of `ends`.
    If `of_spans`, `realised` is the mean of those, and otherwise it is for the whole run.
    """

    title: str
    predicted: float
    realised: float
    of_spans: bool
    span: int
    ends: Positions
    by_span: Array


def tail_of(result: StoredRun, track: Track | None = None) -> Tail | None:
    """None unless the run's objective is over scenarios, and it has two periods or more."""
    settings = result.info["config"]["optimizer"]
    decisions = columns(result, "rebalances", "trade_date predicted_risk")
    if settings.get("measure") not in _TITLES or np.isnan(decisions["predicted_risk"]).all():
        return None
    track = track or Track.of(result)
    opens = columns(result, "returns", "date")["date"][:-1]
    forecast = in_force(decisions["predicted_risk"], decisions["trade_date"], opens)
    first = int(np.isnan(forecast).sum())
    forecast, returns = forecast[first:], track.returns[first:]
    if len(returns) < 2:
        return None
    name, confidence = settings["measure"], settings["confidence"]
    root, span = (
        1 / MEASURES[name].degree,
        min(result.info["config"]["window"]["length"], len(returns)),
    )
    ends = np.unique(np.linspace(span, len(returns), _MOST_SPANS).round().astype(np.int64))
    pairs = [
        (forecast[end - span : end].mean(), risk_of(returns[end - span : end], name, confidence))
        for end in ends
    ]
    by_span, of_spans = np.array(pairs).T ** root, MEASURES[name].grows_with_bars
    period = period_name(track.periods_per_year)
    return Tail(
        title=_TITLES[name].format(confidence=f"{100 * confidence:g}%", period=period),
        predicted=float(forecast.mean() ** root),
        realised=by_span[1].mean() if of_spans else risk_of(returns, name, confidence) ** root,
        of_spans=of_spans,
        span=span,
        ends=ends + first,
        by_span=by_span,
    )
