"""A seeded market of made-up stocks, with the features of real ones that trouble a backtest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FIRST_DATE = "2005-01-03"
BARS_PER_YEAR = 261

# Each sector's typical market beta. Volatilities, drifts and rates below are per year.
SECTOR_BETAS = {
    "Technology": 1.25,
    "Financials": 1.20,
    "Health Care": 0.85,
    "Industrials": 1.05,
    "Consumer Discretionary": 1.10,
    "Consumer Staples": 0.65,
    "Energy": 1.05,
    "Utilities": 0.55,
    "Materials": 1.10,
    "Real Estate": 0.90,
    "Communication": 0.95,
}
_MARKET_DRIFT = 0.07
_MARKET_VOLATILITY = 0.14
_SECTOR_VOLATILITY = 0.10
_STYLE_VOLATILITIES = (0.05, 0.04, 0.03)
_SPECIFIC_VOLATILITY = 0.21
_DEGREES_OF_FREEDOM = 5

# Calm, nervous and crisis, as multiples of the volatilities above. Row i of the transitions
# holds the chances of tomorrow's regime when today's is i.
_REGIME_SCALES = np.array([0.8, 1.3, 2.8])
_REGIME_TRANSITIONS = np.array([[0.992, 0.008, 0.0], [0.015, 0.98, 0.005], [0.0, 0.025, 0.975]])

_LISTING_RATE = 0.02
_DELISTING_RATE = 0.015
_HALT_RATE = 0.02
_LONGEST_HALT = 5

# Assets are drawn a block at a time, so that the panel is the only large array.
_BLOCK = 64


@dataclass(frozen=True, eq=False)
class SimulatedMarket:
    """A made-up stock market, as `simulate_market` gives it.

    Parameters
    ----------
    prices : pandas.DataFrame
        Closing prices, in no particular currency, with a row for each business day and a column
        for each asset. NaN while an asset is not listed, or is halted.
    sectors : pandas.Series
        The name of each asset's sector, indexed by asset.

    Examples
    --------
    >>> from thetafolio.data import simulate_market
    >>> market = simulate_market(n_assets=22, n_bars=10)
    >>> market.sectors.index.equals(market.prices.columns)
    True
    >>> market.sectors.nunique()
    11
    """

    prices: pd.DataFrame
    sectors: pd.Series


def simulate_market(n_assets: int = 500, n_bars: int = 2520, *, seed: int = 0) -> SimulatedMarket:
    """Draw daily prices from a model with a market factor, eleven sectors and three styles.

    Shocks have fat tails, and volatility moves between calm and crisis. Some stocks list late,
    are delisted, or are halted for a few days; the first has a price on every bar, so that no
    date is empty. The same arguments give the same market.

    Parameters
    ----------
    n_assets : int, default 500
        The number of stocks, at least 1.
    n_bars : int, default 2520
        The number of business days, at least 1. The first is 3 January 2005.
    seed : int, default 0
        The seed of the random numbers, at least 0.

    Returns
    -------
    SimulatedMarket
        The `prices` by date and asset, and the `sectors` by asset.

    Raises
    ------
    ValueError
        If an argument is not a whole number, or is too small.

    Examples
    --------
    >>> from thetafolio.data import simulate_market
    >>> prices = simulate_market(n_assets=3, n_bars=250, seed=1).prices
    >>> prices.shape
    (250, 3)
    >>> list(prices.columns)
    ['SIM0001', 'SIM0002', 'SIM0003']
    """
    for name, value, least in (("n_assets", n_assets, 1), ("n_bars", n_bars, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")

    rng = np.random.default_rng(seed)
    regime_scale = _regime_scales(rng, n_bars)
    factors = _factor_returns(rng, regime_scale)
    sector_of = rng.permutation(np.arange(n_assets) % len(SECTOR_BETAS))
    prices = np.empty((n_assets, n_bars))
    for first in range(0, n_assets, _BLOCK):
        block = slice(first, first + _BLOCK)
        prices[block] = _price_paths(rng, sector_of[block], factors, regime_scale)
    for path in prices[1:]:
        blank_untraded_bars(rng, path)

    digits = max(4, len(str(n_assets)))
    assets = pd.Index([f"SIM{number:0{digits}}" for number in range(1, n_assets + 1)], name="asset")
    dates = pd.bdate_range(FIRST_DATE, periods=n_bars, name="date")
    return SimulatedMarket(
        prices=pd.DataFrame(prices.T, index=dates, columns=assets, copy=False),
        sectors=pd.Series(np.array(list(SECTOR_BETAS))[sector_of], index=assets, name="sector"),
    )


def shocks(rng: np.random.Generator, n_series: int, n_bars: int) -> Floats:
    """Student's t, scaled to a volatility of 1 per year."""
    variance = _DEGREES_OF_FREEDOM / (_DEGREES_OF_FREEDOM - 2)
    shocks = rng.standard_t(_DEGREES_OF_FREEDOM, (n_series, n_bars))
    shocks /= np.sqrt(variance * BARS_PER_YEAR)
    return shocks


def _regime_scales(rng: np.random.Generator, n_bars: int) -> Floats:
    """The volatility multiple on each bar: a Markov chain that starts calm."""
    thresholds = _REGIME_TRANSITIONS.cumsum(axis=1)[:, :-1]
    scales = np.empty(n_bars)
    regime = 0
    for bar, draw in enumerate(rng.random(n_bars)):
        regime = int(thresholds[regime].searchsorted(draw, side="right"))
        scales[bar] = _REGIME_SCALES[regime]
    return scales


def _factor_returns(rng: np.random.Generator, regime_scale: Floats) -> Floats:
    """Log returns, with a row for the market, then each sector, then each style."""
    volatilities = np.array(
        [_MARKET_VOLATILITY, *[_SECTOR_VOLATILITY] * len(SECTOR_BETAS), *_STYLE_VOLATILITIES]
    )
    factors = shocks(rng, len(volatilities), len(regime_scale))
    factors *= np.outer(volatilities, regime_scale)
    factors[0] += _MARKET_DRIFT / BARS_PER_YEAR
    return factors


def _price_paths(
    rng: np.random.Generator, sector_of: NDArray[np.int64], factors: Floats, regime_scale: Floats
) -> Floats:
    """Unbroken prices, with a row for each asset."""
    n_assets = len(sector_of)
    beta = np.array(list(SECTOR_BETAS.values()))[sector_of] * rng.lognormal(0, 0.2, n_assets)
    loadings = np.column_stack(
        [
            beta,
            np.eye(len(SECTOR_BETAS))[sector_of] * rng.uniform(0.6, 1.4, (n_assets, 1)),
            rng.standard_normal((n_assets, len(_STYLE_VOLATILITIES))),
        ]
    )
    specific_volatility = _SPECIFIC_VOLATILITY * np.sqrt(beta) * rng.lognormal(0, 0.25, n_assets)
    log_returns = shocks(rng, n_assets, len(regime_scale))
    # Specific risk rises less than factor risk does, so correlations rise in a crisis.
    log_returns *= np.outer(specific_volatility, np.sqrt(regime_scale))
    log_returns += loadings @ factors
    log_returns[:, 0] = rng.normal(np.log(40), 0.7, n_assets)
    prices: Floats = np.exp(log_returns.cumsum(axis=1))
    return prices


def blank_untraded_bars(rng: np.random.Generator, path: Floats) -> None:
    """Erase one asset's prices before it lists, while it is halted and once it is delisted."""
    n_bars = len(path)
    # Listing is drawn backwards from the last bar, so that every asset has at least one price.
    age = int(rng.geometric(_LISTING_RATE / BARS_PER_YEAR))
    first = max(n_bars - age, 0)
    end = min(first + int(rng.geometric(_DELISTING_RATE / BARS_PER_YEAR)), n_bars)
    path[:first] = np.nan
    path[end:] = np.nan
    for _ in range(rng.poisson(_HALT_RATE / BARS_PER_YEAR * (end - first - 1))):
        start = int(rng.integers(first + 1, end))
        path[start : start + int(rng.integers(1, _LONGEST_HALT, endpoint=True))] = np.nan
