"""Missing returns, filled so that a gap lowers neither an asset's beta nor its variance."""

from .._linalg.arrays import Flags, Floats
from .._linalg.kernels import kernel

# The market counts as flat if its squares about its mean are below this share of its squares about
# zero. It then varies by less than 1e-10 of its size, and running sums, with their errors of many
# times the machine epsilon (2.2e-16), could account for much of that.
_FLAT_MARKET = 1e-20


@kernel
def fill_gaps(
    returns: Floats,
    shift: float,
    observed: Flags,
    bar_sum: Floats,
    bar_count: Floats,
    market: Floats,
) -> float:
    """Fill one asset's gaps in place with α + β mₜ; return the sum of squares that they lack.

    mₜ is the mean return of the other assets on bar t, and α and β come from least squares on
    the observed bars. Filling with zeros would make the asset look safer than it is. These fills
    keep its beta, but they lie exactly on the line, where real returns would scatter about it.
    So the residual variance times the number of gaps is returned, for estimators to add back.

    `returns` are stored less `shift`, and `market` is work space.
    """
    bars = len(market)
    seen = paired = own_mean = market_mean = 0.0
    for t in range(bars):
        own = returns[t] if observed[t] else 0.0
        others = bar_count[t] - observed[t]
        market[t] = (bar_sum[t] - own - shift * observed[t]) / max(others, 1.0)
        pair = observed[t] & (others > 0)
        seen += observed[t]
        own_mean += own
        paired += pair
        market_mean += market[t] * pair
    own_mean /= seen
    market_mean /= max(paired, 1.0)

    own_squares = market_squares = product = market_size = 0.0
    for t in range(bars):
        market_size += market[t] * market[t]
        market[t] = market[t] - market_mean if bar_count[t] > observed[t] else 0.0
        own = returns[t] - own_mean if observed[t] else 0.0
        own_squares += own * own
        product += own * market[t]
        market_squares += market[t] * market[t] * observed[t]
    # Two points always lie on a line, and a market that is flat to rounding explains nothing.
    has_slope = paired > 2 and market_squares > _FLAT_MARKET * market_size
    beta = product / market_squares if has_slope else 0.0

    for t in range(bars):
        if not observed[t]:
            returns[t] = own_mean + beta * market[t]
    return (bars - seen) * max(own_squares - beta * product, 0.0) / (seen - 1 - has_slope)
