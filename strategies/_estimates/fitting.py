"""Any estimator, ours or the user's, as a function from a window to an unlabelled risk model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...estimators import EstimationError, ScikitLearnAdapter
from ...estimators.internal import can_roll, models_ahead
from ...optimizers import DenseCovariance, FactorModel
from ...optimizers.internal import Positions, Risk, in_order
from .._errors import ConfigError
from .._market.market import Market
from .threads import Errands

# Their estimators refuse gaps, and some are random or name their results another way. They go
# through the adapter on every window, so that one gap does not change how they are treated.
_ADAPTED_LIBRARIES = ("sklearn", "skfolio")

# A function of the window's first bar, its last bar, the eligible assets, and on how many more days
# in a row the same assets will be asked for.
Fit = Callable[[int, int, Positions, int], Risk]


def fitter(market: Market, estimator: Any, errands: Errands) -> Fit:
    if _library_of(estimator) in _ADAPTED_LIBRARIES:
        estimator = ScikitLearnAdapter(estimator)
    if can_roll(estimator):
        rolling, returns = estimator.rolling(market.panel.dates), market.panel.returns
        # The models of the days after the last update, once they are made.
        ahead: Callable[[], list[Any]] = list
        last_start, last_bar, last_assets = 0, 0, b""

        def update(start: int, bar: int, columns: Positions, steady_days: int) -> Risk:
            nonlocal ahead, last_start, last_bar, last_assets
            models, days, assets = ahead(), bar - last_bar, columns.tobytes()
            if 0 < days <= len(models) and (start - days, assets) == (last_start, last_assets):
                model = models[days - 1]
            else:
                ahead = list
                model = rolling.update(returns[: bar + 1], start, columns)
                last_start, last_bar, last_assets = start, bar, assets
                if steady_days:
                    ahead = errands.start(partial(models_ahead, rolling, returns, steady_days))
            return FactorModel(*model) if isinstance(model, tuple) else DenseCovariance(model)

        return update

    def refit(start: int, bar: int, columns: Positions, steady_days: int) -> Risk:
        window = market.window(start, bar, columns)
        try:
            estimator.fit(window)
        except ValueError as error:
            if window.isna().any(axis=None):
                error.add_note(
                    "The window has missing returns. If the estimator cannot take them, pass "
                    "ScikitLearnAdapter(estimator), which fills them."
                )
            raise
        return _unlabelled(_fitted_risk(estimator), window.columns)

    return refit


def _library_of(estimator: Any) -> str:
    """The package that wrote its `fit`. A subclass with a `fit` of its own is the user's."""
    return str(getattr(estimator.fit, "__module__", "")).partition(".")[0]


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
