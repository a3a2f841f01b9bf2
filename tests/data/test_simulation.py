import numpy as np
import pandas as pd
import pytest

from thetafolio.data._synthetic import simulate_market


@pytest.fixture(scope="module", params=[0, 1, 2])
def market(request):
    return simulate_market(seed=request.param)


@pytest.fixture(scope="module")
def returns(market):
    """Of the stocks that trade on every bar."""
    return market.prices.dropna(axis=1).pct_change().iloc[1:]


def test_the_seed_decides_the_market():
    first, again, other = (simulate_market(70, 300, seed=seed) for seed in (5, 5, 6))
    pd.testing.assert_frame_equal(first.prices, again.prices, check_exact=True)
    pd.testing.assert_series_equal(first.sectors, again.sectors)
    assert not (first.prices == other.prices).any(axis=None)


@pytest.mark.parametrize("n_assets, n_bars", [(1, 1), (1, 9000), (2, 2), (65, 30), (10_001, 3)])
def test_any_size_gives_a_labelled_panel_with_no_empty_row_or_column(n_assets, n_bars):
    market = simulate_market(n_assets, n_bars)
    prices = market.prices
    assert prices.shape == (n_bars, n_assets)
    assert prices.index.name == "date"
    assert prices.index.equals(pd.bdate_range(prices.index[0], prices.index[-1]))
    assert prices.columns.is_unique and prices.columns.is_monotonic_increasing
    assert prices.columns.str.fullmatch(r"SIM\d+").all()
    assert market.sectors.index.equals(prices.columns)
    priced = prices.notna().to_numpy()
    assert priced.any(axis=0).all() and priced.any(axis=1).all()
    values = prices.to_numpy()[priced]
    assert np.isfinite(values).all() and (values > 0).all()


@pytest.mark.parametrize("name, value", [("n_assets", 0), ("n_bars", 2.5), ("seed", -1)])
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be a whole number"):
        simulate_market(**{name: value})


def test_a_minority_of_stocks_list_late_leave_or_halt(market):
    prices = market.prices
    halted = prices.isna() & prices.ffill().notna() & prices.bfill().notna()
    for affected in (prices.iloc[0].isna(), prices.iloc[-1].isna(), halted.any()):
        assert 0.05 < affected.mean() < 0.3
    assert halted.mean(axis=None) < 0.001


def test_volatilities_are_those_of_stocks(returns):
    volatility = returns.std() * np.sqrt(252)
    assert 0.2 < volatility.median() < 0.4
    assert volatility.between(0.1, 0.8).all()
    assert 0.12 < returns.mean(axis=1).std() * np.sqrt(252) < 0.25


def test_stocks_move_together_and_more_so_within_a_sector(market, returns):
    correlation = np.corrcoef(returns.to_numpy().T)
    sector = market.sectors[returns.columns].to_numpy()
    same = sector[:, None] == sector
    across = correlation[~same].mean()
    within = correlation[same & ~np.eye(len(sector), dtype=bool)].mean()
    assert 0.15 < across < 0.45
    assert within > across + 0.08


def test_volatility_persists_and_tails_are_fat_even_allowing_for_it(returns):
    dispersion = returns.std(axis=1)
    assert dispersion.autocorr(5) > 0.4
    assert returns.div(dispersion, axis=0).kurt().median() > 1
