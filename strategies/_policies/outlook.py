"""Volatility over the coming holding period, from a strategy's own daily returns and its model.

Volatility clusters, rises more after losses than after gains, and returns to its usual level within
months. So a forecast mixes the strategy's latest squared returns, their long-run mean, and the
model's figure. Past returns were earned on other weights, so each is first divided by the *size* of
the book that earned it: its variance in a market of fixed volatility.

The constants were fitted on US stocks and industries, and results change little around them.
"""

import math
from typing import NamedTuple

import numpy as np

from ...optimizers.internal import Array, Risk

_RECENT_HALF_LIFE, _LONG_HALF_LIFE = 4 / 252, 10.0  # in years
_LOSS_TILT = 0.7  # a recent loss counts 1 + this, and a gain 1 - this
_MODEL_SHARE = 0.35  # of today's variance; the recent returns give the rest
# The share of today's distance from the long-run mean that is left on the next bar, and the years
# over which it then falls by a factor of e.
_LASTING, _REVERSION_YEARS = 0.88, 60 / 252
# Weekly returns are too few to show recent volatility, and a short record has no long run.
_FEWEST_BARS_A_YEAR, _FEWEST_YEARS = 200, 0.5

# In logs of variance: a step in size that is as likely noise as not, and a gap that is never noise.
_NOISY_STEP, _CLEAR_GAP = 0.3, 1.0
# Cash and riskless assets have a variance for one bar below this, and anything else far above.
NO_VARIANCE = 1e-20


class Outlook(NamedTuple):
    """Decaying sums over the bars so far. Variances are for a year, and for a book of size 1."""

    recent: float = 0.0
    recent_bars: float = 0.0
    realised: float = 0.0
    modelled: float = 0.0
    bars: float = 0.0

    def after(self, gain: float, raw: float, size: float, periods_per_year: float) -> "Outlook":
        """With one more bar, for which the model had forecast a volatility of `raw`."""
        fast = 0.5 ** (1 / (_RECENT_HALF_LIFE * periods_per_year))
        slow = 0.5 ** (1 / (_LONG_HALF_LIFE * periods_per_year))
        square = periods_per_year * gain**2 / size
        return Outlook(
            recent=fast * self.recent + square * (1 - math.copysign(_LOSS_TILT, gain)),
            recent_bars=fast * self.recent_bars + 1,
            realised=slow * self.realised + square,
            modelled=slow * self.modelled + raw**2 / size,
            bars=slow * self.bars + 1,
        )

    def is_ready(self, periods_per_year: float) -> bool:
        is_long = self.bars >= _FEWEST_YEARS * periods_per_year and self.realised > 0
        return is_long and periods_per_year >= _FEWEST_BARS_A_YEAR

    def usual_volatility(self, size: float) -> float:
        return math.sqrt(size * self.realised / self.bars) if self.bars else 0.0

    def volatility(self, raw: float, size: float, years: float) -> float:
        """For a book of this size that will be held for so many years."""
        today = _MODEL_SHARE * raw**2 * self.realised / self.modelled
        today += (1 - _MODEL_SHARE) * size * self.recent / self.recent_bars
        lasting = _LASTING * -math.expm1(-years / _REVERSION_YEARS) * _REVERSION_YEARS / years
        return math.sqrt(lasting * today + (1 - lasting) * self.usual_volatility(size) ** 2)


def next_size(size: float, risk: Risk, variance: float, before: Array | None) -> float:
    """The size of new weights with this variance, after the weights `before`, which had `size`.

    Two measures say how it changed, and each has a flaw. The new weights' variance over the old
    ones' is too low for an optimizer, which seeks out the model's errors, so its product over many
    trades would drift. Their variance over a typical asset's cannot drift, but it moves with
    correlations when the weights do not. So the size moves only as far as both agree. It is 0
    until it is known.
    """
    if not variance > NO_VARIANCE:
        return size
    variances = risk.diagonal()
    relative = variance / math.exp(np.log(variances[variances > NO_VARIANCE]).mean())
    if not size or before is None:
        return relative
    gap = math.log(relative / size)
    trade = math.log(variance / max(risk.quadratic(before), NO_VARIANCE))
    step = sorted((0.0, trade, gap))[1]
    if abs(gap) < _CLEAR_GAP:
        step *= step**2 / (step**2 + _NOISY_STEP**2)
    return size * math.exp(step)
