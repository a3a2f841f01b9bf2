"""The universe and risk model of each decision. Neither depends on what is held."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...estimators import (
    AdaptiveFactorModel,
    EstimationError,
    FactorEstimator,
    PCAFactorModel,
    ScikitLearnAdapter,
)
from ...optimizers import FactorModel, OptimizerError
from ...optimizers.internal import DenseCovariance, Positions, Risk, in_order
from .._errors import ConfigError
from .._market.market import Market
from .._schema.window import WindowSection
from .eligibility import ABSENT, ELIGIBLE, NOT_A_MEMBER, Screen
from .threads import in_turns

# In a smaller window, threads spend their time waiting for the interpreter lock.
_RETURNS_WORTH_A_THREAD = 100_000
_BURST_SECONDS = 0.012


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """The window runs from `start` to `bar`. Where there is no risk model, `failure` says why."""

    start: int
    bar: int
    verdicts: NDArray[np.int8]
    columns: Positions
    risk: Risk | None
    failure: str
    seconds: float


def estimates(
    market: Market, window: WindowSection, estimator: Any, bars: Sequence[int]
) -> Generator[Estimate, None, None]:
    """Close it when done: it may have threads at work."""
    # A model that is updated from the last window loses more by skipping bars than it gains.
    is_refitted = type(estimator) is AdaptiveFactorModel
    is_large = window.length * len(market.panel.assets) >= _RETURNS_WORTH_A_THREAD

    def make(bars: Sequence[int]) -> Iterator[Estimate]:
        stream = _in_order(market, window, estimator, bars)
        return _in_bursts(stream) if type(estimator) is PCAFactorModel else stream

    return in_turns(make, bars, 2 if is_refitted and is_large else 1)


def _in_bursts(stream: Iterator[Estimate]) -> Iterator[Estimate]:
    """Small models are made several at a time, so that each stage stays in the CPU's cache."""
    burst, seconds = [], 0.0
    for estimate in stream:
        burst.append(estimate)
        seconds += estimate.seconds
        if seconds > _BURST_SECONDS:
            yield from burst
            burst, seconds = [], 0.0
    yield from burst


def _in_order(
    market: Market, window: WindowSection, estimator: Any, bars: Sequence[int]
) -> Iterator[Estimate]:
    screen = Screen(window, len(market.panel.assets))
    fit = _fitter(market, estimator)
    for bar in bars:
        began = time.perf_counter()
        start = 0 if window.expanding else bar + 1 - window.length
        verdicts = screen.verdicts(market.panel.returns[: bar + 1], start)
        if market.members is not None:
            verdicts[~market.members[bar] & (verdicts != ABSENT)] = NOT_A_MEMBER
        columns = (verdicts == ELIGIBLE).nonzero()[0]
        risk, failure = None, ""
        if len(columns) == 0:
            failure = (
                "no asset has a price, enough history and prices that move; "
                "set a later data.start or a smaller window.min_history"
            )
        else:
            try:
                risk = fit(start, bar, columns)
            except (EstimationError, OptimizerError) as error:
                failure = f"the estimator failed: {error}"
        yield Estimate(start, bar, verdicts, columns, risk, failure, time.perf_counter() - began)


def _fitter(market: Market, estimator: Any) -> Callable[[int, int, Positions], Risk]:
    # A subclass with a fit() of its own must have it called.
    if isinstance(estimator, FactorEstimator) and type(estimator).fit is FactorEstimator.fit:
        rolling, returns = estimator.rolling(market.panel.dates), market.panel.returns

        def update(start: int, bar: int, columns: Positions) -> Risk:
            model = rolling.update(returns[: bar + 1], start, columns)
            return FactorModel(*model) if isinstance(model, tuple) else DenseCovariance(model)

        return update

    def refit(start: int, bar: int, columns: Positions) -> Risk:
        window = market.window(start, bar, columns)
        # scikit-learn's own estimators refuse gaps, which the adapter fills.
        adapt = type(estimator).__module__.startswith("sklearn.") and window.isna().any(axis=None)
        model = ScikitLearnAdapter(estimator) if adapt else estimator
        model.fit(window)
        return _unlabelled(_fitted_risk(model), window.columns)

    return refit


def _fitted_risk(estimator: Any) -> Risk:
    if hasattr(estimator, "loadings_") and hasattr(estimator, "specific_variance_"):
        return FactorModel(estimator.loadings_, estimator.specific_variance_)
    if hasattr(estimator, "covariance_"):
        return DenseCovariance(estimator.covariance_)
    raise ConfigError(
        f"estimator: {type(estimator).__name__}.fit() must set loadings_ and "
        "specific_variance_, or covariance_"
    )


def _unlabelled(risk: Risk, assets: Any) -> Risk:
    """A copy in the window's order, which the next fit cannot overwrite."""
    if len(risk) != len(assets):
        raise EstimationError(f"its model has {len(risk)} assets and the window {len(assets)}")
    order = np.arange(len(assets))
    if risk.labels is not None:
        positions = pd.Series(order, risk.labels)
        order = in_order(positions, assets, len(assets), "its model", None).to_numpy()
    return risk.take(order)
