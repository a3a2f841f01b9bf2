import numpy as np
import pandas as pd
import pytest

from support.factors import FACTORS, STYLES, by_source, known_market, true_covariance
from support.markets import assert_same_results, random_prices
from thetafolio.backtest import run
from thetafolio.strategies import ConfigError, Strategy


def backtest(market, returns=None, **tables):
    returns = market.returns if returns is None else returns
    return run(Strategy(**market.tables | tables), returns, report=False)


def last_covariance(result):
    risk = result.table("risk").set_index("asset").sort_index()
    loadings = np.stack(risk["loadings"])
    return 252 * (loadings @ loadings.T + np.diag(risk["specific_variance"]))


def test_it_recovers_the_factors_returns_and_the_covariance(tmp_path):
    market = known_market(tmp_path, 900, 300)
    result = backtest(market, window={"length": 500})
    sources, held = by_source(result)[1:], result.positions.reindex(columns=market.groups.index)
    bars = market.returns.index.get_indexer(held.index[:-1])
    exposures = np.einsum("ti,tik->tk", held.fillna(0)[:-1], market.exposures[bars])
    found, true = sources[FACTORS] / exposures, market.factors.loc[sources.index]
    assert found.corrwith(true).min() > 0.97
    np.testing.assert_allclose(found.std(), true.std(), rtol=0.05)

    bar = market.returns.index.get_loc(result.rebalances["decision_date"].iloc[-1])
    modelled, truth = last_covariance(result), true_covariance(market, bar).to_numpy()
    assert np.corrcoef(modelled.ravel(), truth.ravel())[0, 1] > 0.95
    assert modelled.trace() == pytest.approx(truth.trace(), rel=0.15)
    weights = result.weights.reindex(columns=market.groups.index, fill_value=0).iloc[-1]
    assert weights @ modelled @ weights == pytest.approx(weights @ truth @ weights, rel=0.3)


def test_each_bar_is_least_squares_on_the_exposures_before_it(tmp_path):
    market = known_market(tmp_path, 160)
    returns = market.returns.mask(np.random.default_rng(0).random(market.returns.shape) < 0.02)
    result = backtest(market, returns)
    sources, held = by_source(result), result.positions.reindex(columns=returns.columns).fillna(0)
    for day in sources.index[1:]:
        bar, seen = returns.index.get_loc(day), returns.loc[day].notna().to_numpy()
        x = market.exposures[bar - 1]
        balanced = np.vstack([x[seen], x[seen].sum(axis=0) * [0, 1, 1, 1, 0, 0]])
        factors = np.linalg.lstsq(balanced, np.r_[returns.loc[day][seen], 0], rcond=None)[0]
        weights = held.loc[returns.index[bar - 1]].to_numpy()
        np.testing.assert_allclose(sources.loc[day, FACTORS], weights @ x * factors, atol=1e-13)


@pytest.mark.parametrize("fault", ["bad print", "holiday"])
def test_a_bad_print_or_a_thin_holiday_moves_no_factor(fault, tmp_path):
    market = known_market(tmp_path, 300)
    tables = {
        "signals": market.tables["signals"] | {"size": {"kind": "volatility", "length": 60}},
        "optimizer": {"kind": "fixed_weights", "weights": {"S010": 0.5, "S011": 0.5}},
    }
    returns = market.returns.copy()
    if fault == "bad print":
        returns.iloc[200:202, 0] = 99, -0.99
    else:
        returns.iloc[200, 5:] = np.nan
    clean, faulty = backtest(market, **tables), backtest(market, returns, **tables)
    forecasts = [one.rebalances["predicted_volatility"] for one in (clean, faulty)]
    np.testing.assert_allclose(*forecasts, rtol=0.06)
    assert by_source(faulty).abs().max().max() < 0.05
    if fault == "holiday":
        assert by_source(faulty).loc[returns.index[200], FACTORS].isna().all()


def test_assets_that_are_never_members_change_nothing(tmp_path):
    prices = random_prices(1, 200, 30)
    members = list(prices)[:15]
    pd.DataFrame({"asset": members, "start": "2010-01-01"}).to_csv(tmp_path / "m.csv", index=False)
    groups = pd.DataFrame({"asset": list(prices), "group": ["x", "y"] * 15})
    groups.to_csv(tmp_path / "g.csv", index=False)
    prices.iloc[:, 15:] = random_prices(2, 200, 15) ** 3
    mine = Strategy(
        data={"membership": tmp_path / "m.csv", "groups": tmp_path / "g.csv"},
        window={"length": 60},
        signals={"m": {"kind": "momentum", "length": 20, "within": "group"}},
        estimator={"kind": "cross_sectional", "styles": ["m"]},
    )
    pd.testing.assert_series_equal(run(mine, prices).nav, run(mine, prices[members]).nav, rtol=1e-9)


def test_it_finds_the_betas_that_no_style_gives():
    rng, betas = np.random.default_rng(0), np.linspace(0.4, 1.6, 40)
    draws = rng.normal(0, 0.012, (700, 1)) * betas + rng.normal(0, 0.01, (700, 40))
    returns = pd.DataFrame(draws, pd.bdate_range("2020-01-01", periods=700)).add_prefix("A")
    found, best = (
        run(Strategy(data={"kind": "returns"}, estimator=kind), returns).metrics["volatility"]
        for kind in ("cross_sectional", "shrinkage")
    )
    assert found < 1.03 * best


def test_the_order_of_assets_groups_and_styles_and_the_styles_units_do_not_matter(tmp_path):
    market = known_market(tmp_path, 200)
    expected = last_covariance(backtest(market))
    market.groups[::-1].to_csv(tmp_path / "groups.csv")
    result = backtest(
        market,
        market.returns.iloc[:, ::-1],
        estimator={"kind": "cross_sectional", "styles": STYLES[::-1]},
        signals={name: 1e9 * scores + 5e9 for name, scores in market.tables["signals"].items()},
    )
    np.testing.assert_allclose(last_covariance(result), expected, atol=1e-12)


@pytest.mark.parametrize("assets", [1, 2, 9])
def test_untidy_data_changing_groups_and_idle_styles_resume_and_never_look_ahead(assets, tmp_path):
    prices = random_prices(3, 260, 9, untidy=True).iloc[:, -assets:]
    rows = [
        "2020-01-01,A8,cash",
        "2020-01-01,A7,market",
        "2020-01-01,A6,market",
        "2020-11-02,A7,new",
    ]
    (tmp_path / "groups.csv").write_text("\n".join(["date,asset,group", *rows]))
    strategy = Strategy(
        data={"groups": tmp_path / "groups.csv"},
        signals={
            "trend": {"kind": "momentum", "length": 70},
            "twin": {"kind": "momentum", "length": 70},
            "flat": pd.Series(1.0, prices.columns),
        },
        estimator={"kind": "cross_sectional", "styles": ["trend", "twin", "flat"]},
        window={"length": 40},
        rebalance={"every": "week"},
    )
    whole, cut = run(strategy, prices), run(strategy, prices[:180], out=tmp_path / "run")
    assert whole.rebalances["decision_date"][0] == prices.index[70 + 10]
    assert whole.rebalances["predicted_volatility"].between(0.05, 0.6).all()
    assert_same_results(whole, cut, until=prices.index[175])
    early = by_source(cut)[:-1]
    pd.testing.assert_frame_equal(by_source(whole).loc[early.index, early.columns], early)
    resumed = run(strategy, prices, out=tmp_path / "run", resume=True)
    assert_same_results(whole, resumed)
    for name in ("attribution", "exposures"):
        pd.testing.assert_frame_equal(resumed.table(name), whole.table(name))
    assert "cash (factor)" in early


@pytest.mark.parametrize(
    ("styles", "message"),
    [(["tren"], "estimator.styles: there is no signal 'tren'; did you"), (["trend"] * 2, "twice")],
)
def test_bad_styles_are_named(styles, message):
    with pytest.raises(ConfigError, match=message):
        Strategy(
            signals={"trend": "trend"}, estimator={"kind": "cross_sectional", "styles": styles}
        )
