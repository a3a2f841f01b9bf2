"""Estimates in order of date, made ahead and shared. None depends on what is held."""

import contextlib
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

from ...estimators import EstimationError
from ...estimators.internal import pace_of
from ...optimizers import OptimizerError
from ...optimizers.internal import Risk
from .._market.market import Market
from .._schema.window import WindowSection
from .eligibility import ELIGIBLE, NOT_MODELLED, Screen, why_none
from .estimate import Estimate
from .estimator import EstimatorSection
from .factors.named import NamedFactors
from .fitting import Fit, fitter
from .signals.kinds import Signal
from .threads import Errands, in_turns, one_blas_thread

# In a smaller window, threads spend their time waiting for the interpreter lock.
_RETURNS_WORTH_A_THREAD, _DAYS_WORTH_A_THREAD = 100_000, 100
# About twenty small models: together they still fit in the processor's cache.
_BURST_SECONDS = 0.012
# Estimates to keep in hand, so that a short errand followed by a long one leaves no thread idle.
_LEAD = 100


class Recipe(NamedTuple):
    """All the settings that estimates depend on. There is no `window` if nothing reads one."""

    window: WindowSection | None
    estimator: EstimatorSection
    delist_after: int
    signals: Mapping[str, Signal]  # those that the estimator reads

    @property
    def key(self) -> str:
        """Equal for recipes that give the same estimates."""
        signals = [(name, one, one.table_key) for name, one in self.signals.items()]
        return repr((self.window, self.estimator.key, self.delist_after, signals))


class Estimates(contextlib.ExitStack):
    """The estimates of one market. Strategies with the same recipe share one feed of them.

    Use it in a `with` block, as a feed may have threads at work.
    """

    def __init__(self, market: Market) -> None:
        super().__init__()
        self.market, self._threads = market, 1
        self._feeds: dict[str, Feed] = {}
        self._of_sleeves: dict[str, Estimates] = {}

    def __enter__(self) -> Self:
        self._threads = self.enter_context(one_blas_thread())
        return self

    def of_sleeve(self, name: str) -> "Estimates":
        """Those of one strategy in a blend, which has its own side files."""
        if name not in self._of_sleeves:
            self._of_sleeves[name] = self.enter_context(Estimates(self.market.sleeves[name]))
        return self._of_sleeves[name]

    def feed(self, recipe: Recipe, bars: Iterable[int]) -> "Feed":
        """`bars` are those that the caller expects to ask for, so that they can be made ahead."""
        if recipe.key not in self._feeds:
            feed = Feed(self.market, recipe, self._threads)
            self._feeds[recipe.key] = self.enter_context(contextlib.closing(feed))
        self._feeds[recipe.key].expected.update(bars)
        return self._feeds[recipe.key]


class Feed:
    """Estimates in order of date. The last is kept, for the next strategy that asks for it."""

    def __init__(self, market: Market, recipe: Recipe, threads: int) -> None:
        self._market, self._recipe, self._threads = market, recipe, threads
        self.factors: NamedFactors | None = None
        if recipe.window is not None:
            self.factors = recipe.estimator.named_factors(market, recipe.window, recipe.signals)
        self.expected: set[int] = set()
        self._stream: Generator[Estimate, None, None] | None = None
        self._coming: set[int] = set()
        self._last: Estimate | None = None

    def at(self, bar: int) -> Estimate:
        while self._last is None or self._last.bar != bar:
            if self._stream is None or bar not in self._coming:
                self.close()
                self._coming = {bar, *(later for later in self.expected if later > bar)}
                self._stream = self._start(sorted(self._coming))
            try:
                self._last = next(self._stream)
            except BaseException:
                self.close()
                raise
            self._coming.remove(self._last.bar)
        return self._last

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream = None

    def _start(self, bars: Sequence[int]) -> Generator[Estimate, None, None]:
        market, window = self._market, self._recipe.window
        estimator = self._recipe.estimator.on_market(market)
        pace = pace_of(estimator)
        size = (window.bars if window else 0) * len(market.panel.assets)
        has_threads = size >= _RETURNS_WORTH_A_THREAD and self._threads > 1

        def make(bars: Sequence[int]) -> Iterator[Estimate]:
            is_daily = len(bars) > _DAYS_WORTH_A_THREAD and bars[-1] - bars[0] < len(bars)
            on_a_thread = has_threads and is_daily and pace.ahead is not None
            with contextlib.closing(Errands(on_a_thread)) as errands:
                fit = None if estimator is None else fitter(market, estimator, errands)
                stream = _in_order(market, self._recipe, fit, self.factors, bars)
                lead = _LEAD if on_a_thread else 0
                yield from _in_bursts(stream, errands, lead) if pace.in_bursts else stream

        return in_turns(make, bars, 2 if pace.on_threads and has_threads else 1)


def _in_bursts(stream: Iterator[Estimate], errands: Errands, lead: int) -> Iterator[Estimate]:
    """While fewer than `lead` are in hand, the next errand is started as soon as the last ends."""
    ready: deque[Estimate] = deque()
    while True:
        if not ready or (len(ready) < lead and not errands.is_busy):
            seconds = 0.0
            for estimate in stream:
                ready.append(estimate)
                if (seconds := seconds + estimate.seconds) > _BURST_SECONDS or errands.is_busy:
                    break
        if not ready:
            return
        yield ready.popleft()


def _in_order(
    market: Market, recipe: Recipe, fit: Fit | None, named: NamedFactors | None, bars: Sequence[int]
) -> Iterator[Estimate]:
    screen = Screen(recipe.window, recipe.delist_after, market)
    for start, bar, verdicts, steady_days in screen.in_order(bars):
        began = time.perf_counter()
        if named is not None:
            verdicts[(verdicts == ELIGIBLE) & ~named.covers(bar)] = NOT_MODELLED
        columns = (verdicts == ELIGIBLE).nonzero()[0]
        risk: Risk | None = None
        exposures, failure = None, ""
        if len(columns) == 0:
            failure = why_none(verdicts)
        else:
            try:
                if named is not None:
                    risk, exposures = named.model(start, bar, columns)
                if fit is not None:
                    risk = fit(start, bar, columns, steady_days)
                elif risk is None:
                    failure = 'estimator.kind = "none" gives no risk model'
            except (EstimationError, OptimizerError) as error:
                failure = f"the estimator failed: {error}"
        yield Estimate(
            bar=bar,
            length=bar + 1 - start,
            verdicts=verdicts,
            columns=columns,
            risk=risk,
            failure=failure,
            exposures=exposures,
            seconds=time.perf_counter() - began,
        )
