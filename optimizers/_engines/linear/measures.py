"""Each piecewise linear measure as `Losses`."""

import numpy as np
from numpy.typing import NDArray

from ..._errors import UnboundedError
from ..._linalg.arrays import Array
from ..._model.problem import Problem
from ..._model.scenarios import drawdowns, threshold
from .portfolio import Found, Losses, minimise

_ONE, _NO_FLOOR = np.ones(1), np.full(1, -np.inf)
# A bar is a likely peak if it misses being the peak of a drawdown in the tail by less than this
# share of the tail's threshold. A wider net costs larger tables, and a narrower one more rounds.
_NEARLY = 0.2
# A drawdown is understated if by more than this share of the size of the summed returns.
_UNDERSTATED = 1e-12


def least_tail_loss(
    problem: Problem, returns: Array, unit: float, tail: float, start: Array
) -> Found:
    """The mean of the `tail` worst losses is the least of a + Σ max(loss - a, 0) / tail."""
    losses = Losses(
        returns,
        unit,
        penalty=1 / tail,
        levels=np.full((1, len(returns)), -1.0),
        cost=_ONE,
        least=_NO_FLOOR,
        start=np.array([threshold(-(returns @ start), tail)]),
    )
    return minimise(problem, losses, start)


def least_deviation(problem: Problem, centred: Array, unit: float, start: Array) -> Found:
    """Deviations from the mean sum to 0, so those below it make up half of the total."""
    losses = Losses(centred, unit, penalty=2 / len(centred), levels=np.empty((0, len(centred))))
    return minimise(problem, losses, start)


def least_drawdown(
    problem: Problem, summed: Array, unit: float, tail: float, start: Array
) -> Found:
    """The tail mean of the drawdowns of `summed`, the cumulative returns.

    A drawdown is measured from the highest earlier bar, but few bars ever serve as such a peak. So
    only some are counted, which can only understate the risk. If the answer's drawdowns in the tail
    all start at counted bars it is optimal, and otherwise their peaks are counted too.
    """
    path = summed @ (start if start.any() else np.full(len(start), 1 / len(start)))
    level = threshold(drawdowns(path), tail)
    counted, pivots = _likely_peaks(path, level), 0
    while True:
        try:
            found = minimise(problem, _from_peaks(summed, unit, tail, counted, start), start)
        except UnboundedError:
            if counted.all():
                raise
            counted[:] = True
            continue
        start, level = found.optimum.x, float(found.levels[0])
        path, pivots = summed @ start, pivots + found.optimum.iterations
        seen = np.maximum.accumulate(np.maximum(path, 0.0) * counted) - path
        falls = drawdowns(path)
        if (falls <= np.maximum(seen, level) + _UNDERSTATED * unit).all():
            return found._replace(optimum=found.optimum._replace(iterations=pivots))
        counted |= _likely_peaks(path, level)


def _likely_peaks(path: Array, level: float) -> NDArray[np.bool_]:
    """The bars near their running peak, after which the path falls by nearly `level` or more."""
    fall = path - np.minimum.accumulate(path[::-1])[::-1]
    return np.asarray((drawdowns(path) <= _NEARLY * level) & (fall > (1 - _NEARLY) * level))


def _from_peaks(
    summed: Array, unit: float, tail: float, counted: NDArray[np.bool_], start: Array
) -> Losses:
    """The levels are the tail's threshold, and the rise of the running peak at each counted bar."""
    peaks, path = np.flatnonzero(counted), summed @ start
    levels = np.empty((len(peaks) + 1, len(summed)))
    levels[0], levels[1:] = -1.0, np.arange(len(summed)) >= peaks[:, None]
    ties = np.hstack([summed[peaks], np.zeros((len(peaks), 1)), -np.tri(len(peaks))])
    highs = np.maximum.accumulate(np.maximum(path, 0.0) * counted)
    level = max(threshold(highs - path, tail), 0.0)
    return Losses(
        summed,
        unit,
        penalty=1 / tail,
        levels=levels,
        cost=np.append(1.0, np.zeros(len(peaks))),
        least=np.zeros(len(levels)),
        start=np.append(level, np.diff(highs[peaks], prepend=0.0)),
        ties=ties,
    )
