"""The [costs] table as a tariff."""

import numpy as np

from ...data import DataError
from ...optimizers.internal import Array, listed
from ...strategies.internal import Market, Settings
from .kernels.arrays import Mask
from .kernels.tariff import Tariff

_VOLUME_BARS = 21
_VOLATILITY_BARS = 63


class Tariffs:
    """A strategy's tariff on each bar. Only market impact changes with time."""

    def __init__(self, settings: Settings, market: Market) -> None:
        self._market, self._impact = market, settings.costs.impact
        rates = settings.costs.rates(market)
        self._fixed = Tariff(rates, np.zeros(len(rates)), float(settings.costs.fee))

    def at(self, bar: int, holdings: Array, targets: Array) -> Tariff:
        if not self._impact:
            return self._fixed
        traded = ((targets != 0) | (holdings != 0)) & (self._market.panel.returns[bar] > -1)
        return self._fixed._replace(impact=self._impact * _illiquidity(self._market, bar, traded))


def _illiquidity(market: Market, bar: int, wanted: Mask) -> Array:
    """σ / √(mean value traded a bar), from the bars up to this one, for the wanted assets."""
    values = market.tables["data.volumes"].to_numpy()[max(0, bar + 1 - _VOLUME_BARS) : bar + 1]
    returns = market.panel.returns[max(0, bar + 1 - _VOLATILITY_BARS) : bar + 1]
    volume = _mean(values[:, wanted])
    if not (volume > 0).all():
        raise DataError(
            f"data.volumes has no volume for {listed(market.panel.assets[wanted][~(volume > 0)])}"
            f" in the {_VOLUME_BARS} bars to {market.day(bar)}; add it, or remove costs.impact"
        )
    coefficients = np.zeros(len(wanted))
    coefficients[wanted] = np.sqrt(_mean(returns[:, wanted] ** 2) / volume)
    return coefficients


def _mean(values: Array) -> Array:
    """By column, over the values that are there; 0 if there is none."""
    return np.asarray(np.nansum(values, 0) / np.maximum((~np.isnan(values)).sum(0), 1))
