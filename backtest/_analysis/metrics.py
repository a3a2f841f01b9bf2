"""The figures of metrics.json, as docs/reference/metrics.md defines them. Undefined is None."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...optimizers.internal import Array
from .._store.stored import StoredRun
from .money import money_metrics
from .regression import regression_metrics
from .track import ROUNDING, Track, columns, growth

Metrics = dict[str, Any]

_TAIL = 0.05
_OF_BENCHMARK = ("total_return", "cagr", "volatility", "sharpe", "sortino", "max_drawdown")


class Drawdown(NamedTuple):
    """Positions in a growth curve. `recovery` is None while the peak has not been regained."""

    depth: float
    peak: int
    trough: int
    recovery: int | None


def measure(result: StoredRun) -> Metrics:
    track = Track.of(result)
    of_returns = track_metrics(track) | benchmark_metrics(track) | regression_metrics(result)
    return of_returns | holding_metrics(result) | money_metrics(result, track)


def return_metrics(
    returns: Array,
    periods_per_year: float,
    cash: Array | float = 0.0,
    years: float | None = None,
) -> Metrics:
    """The metrics of period returns. Without `years`, the CAGR counts periods."""
    returns, excess = _or_unknown(returns), _or_unknown(returns - cash)
    count, scale = len(returns), math.sqrt(periods_per_year)
    values, counted_years = growth(returns), count / periods_per_year
    tail = np.sort(returns)[: int((count - 1) * _TAIL) + 1]
    with np.errstate(all="ignore"):
        annual_return = values[-1] ** (1 / counted_years) - 1
        depth = underwater(values).min()
        sharpe = _ratio(excess.mean(), spread(excess))
        downside = np.sqrt(np.mean(np.minimum(excess, 0) ** 2)) if count > 1 else math.nan
        return _defined(
            total_return=values[-1] - 1,
            cagr=values[-1] ** (1 / years) - 1 if years else annual_return,
            annual_return=annual_return,
            volatility=spread(returns) * scale,
            sharpe=sharpe * scale,
            sharpe_standard_error=_sharpe_error(excess, sharpe) * scale,
            sortino=_ratio(excess.mean(), downside) * scale,
            calmar=_ratio(annual_return, -depth),
            max_drawdown=depth,
            value_at_risk=np.quantile(returns, _TAIL),
            conditional_value_at_risk=tail.mean(),
            best_period=returns.max(),
            worst_period=returns.min(),
        )


def dated_metrics(track: Track, returns: Array) -> Metrics:
    """The metrics of the track's returns, or of its benchmark's, with the worst fall's dates."""
    metrics = return_metrics(returns, track.periods_per_year, track.cash, track.years)
    worst = drawdowns(growth(returns), 1)
    for moment in ("peak", "trough", "recovery"):
        position = getattr(worst[0], moment) if worst else None
        day = None if position is None else f"{track.dates[position]:%Y-%m-%d}"
        metrics[f"max_drawdown_{moment}"] = day
    return metrics


def track_metrics(track: Track) -> Metrics:
    periods_per_year = track.periods_per_year
    returns, gross = _or_unknown(track.returns), _or_unknown(track.gross)
    with np.errstate(all="ignore"):
        exponent = periods_per_year / len(returns)
        drag = growth(gross)[-1] ** exponent - growth(returns)[-1] ** exponent
    return (
        dated_metrics(track, track.returns)
        | _defined(turnover=_or_unknown(track.traded).mean() * periods_per_year, cost_drag=drag)
        | forecast_metrics(track, track.forecast)
        | {
            "start": f"{track.dates[0]:%Y-%m-%d}",
            "end": f"{track.dates[-1]:%Y-%m-%d}",
            "periods": len(track.returns),
            "periods_per_year": periods_per_year,
        }
    )


def forecast_metrics(track: Track, forecast: Array) -> Metrics:
    made, scale = forecast > 0, math.sqrt(track.periods_per_year)
    returns, forecast = _or_unknown(track.returns[made]), _or_unknown(forecast[made])
    predicted = np.sqrt(np.mean(forecast**2))
    return _defined(
        predicted_volatility=predicted,
        volatility_ratio=_ratio(spread(returns) * scale, predicted),
        bias_statistic=spread(returns / forecast) * scale,
    )


def benchmark_metrics(track: Track) -> Metrics:
    """Over the periods that the benchmark covers."""
    shared = track.beside_benchmark() or track
    periods_per_year, scale = shared.periods_per_year, math.sqrt(shared.periods_per_year)
    own = _or_unknown(shared.returns - shared.cash)
    theirs = _or_unknown(shared.benchmark - shared.cash)
    active, deviation = own - theirs, theirs - theirs.mean()
    beta = own @ deviation / (deviation @ deviation) if spread(theirs) > ROUNDING else math.nan
    alone = return_metrics(shared.benchmark, periods_per_year, shared.cash, shared.years)
    with np.errstate(all="ignore"):
        return _defined(
            beta=beta,
            alpha=(1 + np.mean(own - beta * theirs)) ** periods_per_year - 1,
            tracking_error=spread(active) * scale,
            information_ratio=_ratio(active.mean(), spread(active)) * scale,
        ) | {f"benchmark_{name}": alone[name] for name in _OF_BENCHMARK}


def holding_metrics(result: StoredRun, span: pd.DatetimeIndex | None = None) -> Metrics:
    """Means over the targets that were traded to: all, or those in force during `span`."""
    rows = columns(result, "rebalances", "trade_date holdings effective_holdings")
    traded = np.flatnonzero(np.isfinite(rows["holdings"]))
    if span is not None:
        first, last = np.searchsorted(rows["trade_date"][traded], span[[0, -1]], "right")
        traded = traded[first - 1 : last]
    return _defined(
        holdings=rows["holdings"][traded].mean(),
        effective_holdings=rows["effective_holdings"][traded].mean(),
    )


def underwater(values: Array) -> Array:
    """The fall of a growth curve from its highest point so far."""
    return np.asarray(values / np.maximum.accumulate(values) - 1)


def drawdowns(values: Array, most: int) -> list[Drawdown]:
    """The deepest falls, each from a peak until that peak is regained."""
    fall = underwater(values)
    edges = np.flatnonzero(np.diff(np.append(fall < -ROUNDING, False)))
    if len(edges) == 0:
        return []
    peaks, ends = edges[::2], edges[1::2] + 1
    found = []
    for i in np.argsort(np.minimum.reduceat(fall, peaks), kind="stable")[:most]:
        peak, end = int(peaks[i]), int(ends[i])
        trough = peak + int(fall[peak:end].argmin())
        found.append(Drawdown(float(fall[trough]), peak, trough, end if end < len(fall) else None))
    return found


def spread(values: Array) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def _sharpe_error(excess: Array, sharpe: float) -> float:
    """√((1 - skewness · S + (kurtosis - 1) S² / 4) / (T - 1)), for the ratio S of one period."""
    if math.isnan(sharpe):
        return math.nan
    z = (excess - excess.mean()) / excess.std()
    squares = z * z
    variance = 1 - np.mean(squares * z) * sharpe + (np.mean(squares * squares) - 1) * sharpe**2 / 4
    return float(np.sqrt(variance / (len(excess) - 1)))


def _ratio(reward: float, risk: float) -> float:
    return reward / risk if risk > ROUNDING else math.nan


def _or_unknown(values: Array) -> Array:
    """One NaN in place of nothing, so that every statistic of it is undefined."""
    return np.asarray(values, float) if len(values) else np.array([np.nan])


def _defined(**figures: float) -> Metrics:
    return {name: float(x) if math.isfinite(x) else None for name, x in figures.items()}
