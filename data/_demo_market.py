"""The market of `thetafolio demo`. Every trait is an assumption, which `ASSUMPTIONS` states.

The market's course is scripted, and each factor earns just what is assumed of it. So the results
come from the assumptions, and little from the luck of a seed.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ._synthetic import (
    BARS_PER_YEAR,
    FIRST_DATE,
    SECTOR_BETAS,
    Floats,
    blank_untraded_bars,
    shocks,
)

ASSUMPTIONS = """\
These prices are made up. They have the traits below because they were built that way, so a
strategy that profits from one of them has proved nothing about a real market.

- The market grows about 7% a year, through a slow bear market and a sudden crash.
- Cash earns 2% a year. No sector and no style is rewarded.
- A stock with a low beta falls less in a crash, and earns nearly as much: at a beta of 0.5, it
  earns 85% of the market's return over cash.
- Each stock has spells of doing well or badly, which last about a year. That rewards momentum
  a little, and ten years may be too few to show it.
- The scores in scores.csv are a noisy reading of those spells.
- Bonds earn 4% a year, and tend to rise when stocks fall. Gold earns 4%, and goes its own way.
- Returns have fat tails. Some stocks list late, are halted or are delisted.
"""


class _Episode(NamedTuple):
    years: float
    gain: float  # of the market, over the whole episode
    turmoil: float  # a multiple of the volatilities below


_HISTORY = (
    _Episode(2.5, 0.35, 0.8),
    _Episode(0.5, -0.08, 1.3),
    _Episode(0.75, -0.35, 2.4),  # the bear market
    _Episode(0.75, 0.35, 1.6),
    _Episode(2.5, 0.42, 0.8),
    _Episode(0.1, -0.25, 3.0),  # the crash
    _Episode(0.4, 0.28, 1.6),
    _Episode(0.75, 0.0, 1.2),
    _Episode(1.75, 0.32, 0.8),
)

# Rates and volatilities are for a year.
_CASH = 0.02
_MARKET_VOLATILITY = 0.14
_SECTOR_VOLATILITY = 0.08
_STYLE_VOLATILITIES = (0.04, 0.03, 0.03)
_SPECIFIC_VOLATILITY = 0.21
# The share of the market's return over cash that a stock earns whatever its beta.
_PAID_TO_ALL = 0.7
# A spell's effect on a stock's yearly return: its usual size, and the years for which it lasts.
_SPELL, _SPELL_YEARS = 0.06, 1.0
_SCORE_NOISE = 3.0  # as a multiple of a spell's size

# The beta, the volatility of its own and the mean return of each fund but that of the index.
_FUNDS = {
    "FOREIGN": (0.85, 0.10, 0.07),
    "PROPERTY": (0.90, 0.13, 0.075),
    "GOLD": (0.0, 0.14, 0.04),
    "BONDS": (-0.05, 0.04, 0.04),
}


class DemoMarket(NamedTuple):
    """Each is a file of the demo. The fund STOCKS holds the index, which is weighted by value."""

    prices: pd.DataFrame
    sectors: pd.Series
    funds: pd.DataFrame
    index_weights: pd.DataFrame
    scores: pd.DataFrame


def demo_market(n_assets: int = 500, *, seed: int = 0) -> DemoMarket:
    rng = np.random.default_rng(seed)
    market, turmoil = _market(rng)
    dates = pd.bdate_range(FIRST_DATE, periods=len(market) + 1, name="date")
    assets = pd.Index([f"SIM{number:04}" for number in range(1, n_assets + 1)], name="asset")
    sector_of = rng.permutation(np.arange(n_assets) % len(SECTOR_BETAS))

    spells = _spells(rng, n_assets, len(dates))
    returns = _stock_returns(rng, sector_of, market, turmoil) + spells[:, :-1] / BARS_PER_YEAR
    paths = _compounded(returns) * rng.lognormal(np.log(40), 0.7, (n_assets, 1))
    for path in paths[1:]:
        blank_untraded_bars(rng, path)
    prices = pd.DataFrame(paths.T, dates, assets)

    values = prices.ffill(limit_area="inside") / 40 * rng.lognormal(0, 0.8, n_assets)
    weights = values.div(values.sum(axis=1), axis=0)
    index = (weights.shift() * values.pct_change(fill_method=None)).sum(axis=1).to_numpy()[1:]
    funds = {"STOCKS": index} | _fund_returns(rng, market, turmoil)

    month_ends = prices.groupby(dates.to_period("M")).tail(1).index
    scores = pd.DataFrame(spells.T / _SPELL, dates, assets).loc[month_ends]
    scores += _SCORE_NOISE * _spells(rng, n_assets, len(dates)).T[dates.isin(month_ends)] / _SPELL
    return DemoMarket(
        prices,
        pd.Series(np.array(list(SECTOR_BETAS))[sector_of], assets, name="group"),
        pd.DataFrame(100 * _compounded(np.array(list(funds.values()))).T, dates, list(funds)),
        weights.loc[month_ends].fillna(0),
        scores.where(prices.notna()).round(2),
    )


def _market(rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The market's return on each bar, and the multiple of every volatility."""
    returns, turmoil = [], []
    for episode in _HISTORY:
        bars = round(episode.years * BARS_PER_YEAR)
        noise = _MARKET_VOLATILITY * episode.turmoil * shocks(rng, 1, bars)[0]
        returns.append(np.expm1(noise - noise.mean() + np.log1p(episode.gain) / bars))
        turmoil.append(np.full(bars, episode.turmoil))
    return np.concatenate(returns), np.concatenate(turmoil)


def _unrewarded(rng: np.random.Generator, volatilities: Floats, turmoil: Floats) -> Floats:
    """Returns with a mean of exactly 0, and a row for each volatility."""
    returns = shocks(rng, len(volatilities), len(turmoil)) * np.outer(volatilities, turmoil)
    return np.asarray(returns - returns.mean(axis=1, keepdims=True))


def _spells(rng: np.random.Generator, n_assets: int, n_bars: int) -> Floats:
    memory = np.exp(-1 / (_SPELL_YEARS * BARS_PER_YEAR))
    spells = _SPELL * rng.standard_normal((n_bars, n_assets))
    for bar in range(1, n_bars):
        spells[bar] = memory * spells[bar - 1] + np.sqrt(1 - memory**2) * spells[bar]
    return spells.T


def _stock_returns(
    rng: np.random.Generator, sector_of: np.ndarray, market: Floats, turmoil: Floats
) -> Floats:
    n_assets, n_sectors = len(sector_of), len(SECTOR_BETAS)
    beta = np.array(list(SECTOR_BETAS.values()))[sector_of] * rng.lognormal(0, 0.2, n_assets)
    cash = _CASH / BARS_PER_YEAR
    mean = cash + (market.mean() - cash) * (_PAID_TO_ALL + (1 - _PAID_TO_ALL) * beta)
    loadings = np.column_stack(
        [
            np.eye(n_sectors)[sector_of] * rng.uniform(0.6, 1.4, (n_assets, 1)),
            rng.standard_normal((n_assets, len(_STYLE_VOLATILITIES))),
        ]
    )
    volatilities = np.array([*[_SECTOR_VOLATILITY] * n_sectors, *_STYLE_VOLATILITIES])
    common = loadings @ _unrewarded(rng, volatilities, turmoil)
    # Specific risk rises less than factor risk does, so correlations rise in a crisis.
    specific = _SPECIFIC_VOLATILITY * np.sqrt(beta) * rng.lognormal(0, 0.25, n_assets)
    own = shocks(rng, n_assets, len(market)) * np.outer(specific, np.sqrt(turmoil))
    returns = mean[:, None] + np.outer(beta, market - market.mean()) + common + own
    return np.asarray(np.maximum(returns, -0.9))


def _fund_returns(rng: np.random.Generator, market: Floats, turmoil: Floats) -> dict[str, Floats]:
    beta, volatility, mean = np.array(list(_FUNDS.values())).T
    own = _unrewarded(rng, volatility, np.sqrt(turmoil))
    returns = mean[:, None] / BARS_PER_YEAR + np.outer(beta, market - market.mean()) + own
    return dict(zip(_FUNDS, returns, strict=True))


def _compounded(returns: Floats) -> Floats:
    """Each row's growth of 1, with the 1 in front."""
    return np.cumprod(np.column_stack([np.ones(len(returns)), 1 + returns]), axis=1)
