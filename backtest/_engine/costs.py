"""The [costs] table as a tariff."""

import numpy as np

from ...optimizers.internal import Array
from ...strategies.internal import Market, Settings
from .kernels.tariff import Tariff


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
        return self._fixed._replace(impact=self._impact * self._market.illiquidity(bar, traded))
