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

    def at(self, bar: int, holdings: Array, targets: Array, quoted: Mask | None = None) -> Tariff:
        """The `quoted` assets can be traded even if they have no close on this bar."""
        if not self._impact:
            return self._fixed
        recent = self._market.panel.returns[max(0, bar + 1 - _VOLUME_BARS) : bar + 1]
        is_open = recent[-1] > -1
        if quoted is not None:
            is_open |= quoted & (recent > -1).any(axis=0)
        traded = ((targets != 0) | (holdings != 0)) & is_open
        return self._fixed._replace(impact=self._impact * _illiquidity(self._market, bar, traded))


def _illiquidity(market: Market, bar: int, wanted: Mask) -> Array:
    """σ / √(mean value traded a bar), from the bars up to this one, for the wanted assets."""
    values = market.tables["data.volumes"].to_numpy()[max(0, bar + 1 - _VOLUME_BARS) : bar + 1]
    volume = _mean(values[:, wanted])
    if not (volume > 0).all():
        raise DataError(
            f"data.volumes has no volume for {listed(market.panel.assets[wanted][~(volume > 0)])}"
            f" in the {_VOLUME_BARS} bars to {market.day(bar)}; add it, or remove costs.impact"
        )
    coefficients = np.zeros(len(wanted))
    coefficients[wanted] = np.sqrt(_mean_squares(market, bar, wanted) / volume)
    return coefficients


def _mean_squares(market: Market, bar: int, wanted: Mask) -> Array:
    """An asset at its first price has no return yet, and is given the mean of all the others."""
    bars = np.arange(max(0, bar + 1 - _VOLATILITY_BARS), bar + 1)
    # Only an opened market marks a first price, with a return of 0.
    marked = market.listed if market.opened else np.full(len(wanted), -1)

    def squares(assets: Mask) -> Array:
        returns = market.panel.returns[bars[0] : bar + 1, assets]
        return np.where(bars[:, None] > marked[assets], returns**2, np.nan)

    is_new, found = marked >= bar, _mean(squares(wanted))
    if is_new[wanted].any():
        found[is_new[wanted]] = _mean(squares(~is_new).ravel())
    return found


def _mean(values: Array) -> Array:
    """By column, over the values that are there; 0 if there is none."""
    return np.asarray(np.nansum(values, 0) / np.maximum((~np.isnan(values)).sum(0), 1))
