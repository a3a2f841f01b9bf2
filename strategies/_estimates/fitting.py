"""Any estimator, ours or the user's, as a function from a window to an unlabelled risk model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...estimators import EstimationError, ScikitLearnAdapter
from ...estimators.internal import can_roll
from ...optimizers import FactorModel
from ...optimizers.internal import DenseCovariance, Positions, Risk, in_order
from .._errors import ConfigError
from .._market.market import Market


def fitter(market: Market, estimator: Any) -> Callable[[int, int, Positions], Risk]:
    """A function of the window's first bar, its last bar and the eligible assets."""
    if can_roll(estimator):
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
