"""The measures of risk over scenarios: what each is, and how it is minimised."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from .._errors import NumericalError
from .._linalg.arrays import Array
from .._model.problem import Problem
from .._model.scenarios import Scenarios, drawdowns, tail_mean
from .._model.solution import Start
from .dispatch import Optimum
from .linear import Found, least_deviation, least_drawdown, least_tail_loss
from .semivariance import least_semivariance

MeasureName: TypeAlias = Literal["cvar", "cdar", "semivariance", "mad", "worst"]

# Any tail of less than one scenario has the worst loss as its mean.
_WORST_ALONE = 0.5


class Measure(ABC):
    """`tail` is the number of scenarios beyond the confidence level, for those that have one."""

    has_tail: ClassVar[bool] = False
    degree: ClassVar[int] = 1
    # A year's risk is one bar's times the bars in a year to this power.
    power_of_time: ClassVar[float] = 0.5
    # Whether a longer series of the same kind of returns has more of it.
    grows_with_bars: ClassVar[bool] = False

    def __init__(self, scenarios: Scenarios, confidence: float) -> None:
        self.returns, self.unit = scenarios.returns, scenarios.unit
        self.tail = max((1 - confidence) * len(self.returns) * self.has_tail, _WORST_ALONE)

    @abstractmethod
    def of(self, series: Array) -> float:
        """The risk of a portfolio that has these returns in the scenarios."""

    @abstractmethod
    def _minimise(self, problem: Problem, start: Array) -> Found: ...

    def solve(self, problem: Problem, start: Start | None) -> Optimum:
        """The checked optimum. A start can neither cause a failure nor choose among optima."""
        if start is not None:
            with suppress(NumericalError):
                found = self._minimise(problem, start.weights)
                if not found.tied:
                    return found.optimum
        return self._minimise(problem, np.zeros(len(problem.q))).optimum

    @cached_property
    def _centred(self) -> Array:
        return np.asarray(self.returns - self.returns.mean(axis=0))


class _Worst(Measure):
    grows_with_bars = True

    def of(self, series: Array) -> float:
        return tail_mean(-series, self.tail)

    def _minimise(self, problem: Problem, start: Array) -> Found:
        return least_tail_loss(problem, self.returns, self.unit, self.tail, start)


class _TailLoss(_Worst):
    has_tail, grows_with_bars = True, False


class _TailDrawdown(Measure):
    has_tail, grows_with_bars, power_of_time = True, True, 0.0

    def of(self, series: Array) -> float:
        return tail_mean(drawdowns(series.cumsum()), self.tail)

    def _minimise(self, problem: Problem, start: Array) -> Found:
        summed = self._summed
        unit = math.sqrt(np.vdot(summed, summed) / summed.size) or 1.0
        return least_drawdown(problem, summed, unit, self.tail, start)

    @cached_property
    def _summed(self) -> Array:
        return self.returns.cumsum(axis=0)


class _Deviation(Measure):
    def of(self, series: Array) -> float:
        return float(np.abs(series - series.mean()).mean())

    def _minimise(self, problem: Problem, start: Array) -> Found:
        return least_deviation(problem, self._centred, self.unit, start)


class _Semivariance(Measure):
    degree, power_of_time = 2, 1.0

    def of(self, series: Array) -> float:
        return float(np.square(np.minimum(series - series.mean(), 0.0)).sum() / (len(series) - 1))

    def _minimise(self, problem: Problem, start: Array) -> Found:
        return least_semivariance(problem, self._centred, self.unit, start)


MEASURES: dict[str, type[Measure]] = {
    "cvar": _TailLoss,
    "cdar": _TailDrawdown,
    "semivariance": _Semivariance,
    "mad": _Deviation,
    "worst": _Worst,
}
