import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from support.factors import (
    FACTORS,
    by_source,
    exposures_on,
    known_market,
    true_covariance,
    vendor_files,
)
from support.markets import random_prices
from thetafolio.backtest import run, sweep
from thetafolio.estimators import RegressionFactorModel
from thetafolio.strategies import Strategy


@pytest.fixture
def market(tmp_path):
    return known_market(tmp_path, 220, 12)


@pytest.mark.parametrize("kind", ["cross_sectional", "regression", "pca"])
@pytest.mark.parametrize("amount", [0, 3000, -3000])
def test_the_sources_add_up_and_the_holdings_earn_what_their_weights_say(kind, amount):
    prices = random_prices(4, 200, 9, untidy=True)
    strategy = Strategy(
        capital=100_000,
        data={"cash_rate": 0.04},
        estimator=kind,
        window={"length": 40},
        constraints={"min_weight": -0.3},
        risk={"target_volatility": 0.08},
        costs={"bps": 20, "fee": 1, "borrow": 0.03},
        flows={"saving": {"amount": amount, "every": "month"}} if amount else {},
    )
    result = run(strategy, prices)
    sources, rows = by_source(result), result.table("returns").set_index("date")
    np.testing.assert_allclose(sources.sum(axis=1), result.returns, rtol=0, atol=1e-14)
    before = result.positions.shift().fillna(0)
    earned = (before * prices.ffill().pct_change()).sum(axis=1)[before.index]
    np.testing.assert_allclose(
        sources.drop(columns=["cash", "costs"]).sum(axis=1), earned, atol=1e-14
    )
    cash = (1 - before.sum(axis=1)) * rows["cash_return"]
    np.testing.assert_allclose(sources["cash"], cash, atol=1e-14)
    np.testing.assert_allclose(sources["costs"], -rows["cost"] / rows["nav"], rtol=0.06)
    assert ("market" in sources) == (kind != "pca")
    assert result.figure("attribution").data


def test_exposures_and_shares_of_risk_follow_from_the_model(market, tmp_path):
    index = pd.Series(np.arange(1, 13) / 78, market.returns.columns, name="weight")
    index.to_csv(tmp_path / "index.csv")
    tables = market.tables | {"estimator": vendor_files(market, tmp_path)}
    tables["data"] = tables["data"] | {"benchmark_weights": tmp_path / "index.csv"}
    result = run(Strategy(**tables, select={"by": "size", "top": 6}), market.returns)
    for day, rows in result.table("exposures").groupby("decision_date"):
        bar, rows = market.returns.index.get_loc(day), rows.set_index("factor")
        weights, x = (
            result.weights.loc[day].reindex(index.index, fill_value=0),
            exposures_on(market, bar),
        )
        own, variance = weights @ x, weights @ true_covariance(market, bar) @ weights
        expected = np.c_[own, index @ x, own * (market.covariance @ own) / variance]
        np.testing.assert_allclose(
            rows.loc[FACTORS].iloc[:, 1:].astype(float), expected, atol=1e-12
        )
        assert rows["risk_share"]["specific"] == pytest.approx(
            weights**2 @ market.specific / variance
        )
    for name in (
        "factor_returns",
        "factor_risk_shares",
        "active_exposures",
        "group_effects",
        "allocation",
    ):
        assert result.figure(name).data


def test_a_regression_is_split_by_its_factor_returns(market):
    factors = market.factors[["market", "size"]].assign(RF=1e-4)
    betas = np.random.default_rng(0).uniform(0.5, 1.5, (2, 12))
    returns = 1e-4 + market.returns * 1e-7 + factors.iloc[:, :2].to_numpy() @ betas
    returns.iloc[:20, 0] = np.nan
    strategy = Strategy(
        data={"kind": "returns"},
        estimator=RegressionFactorModel(factors),
        optimizer="equal_weight",
        window={"length": 120},
    )
    result = run(strategy, returns)
    sources = by_source(result)[1:]
    expected = factors.loc[sources.index].iloc[:, :2] * (result.positions[:-1].to_numpy() @ betas.T)
    np.testing.assert_allclose(sources[["market", "size"]], expected, atol=1e-8)
    np.testing.assert_allclose(sources["specific"], 1e-4, atol=1e-7)


def test_allocation_and_selection_match_a_worked_example(tmp_path):
    (tmp_path / "groups.csv").write_text("asset,group\nA,one\nB,one\nC,two\nD,three\n")
    (tmp_path / "index.csv").write_text("asset,weight\nA,0.25\nB,0.25\nC,0.5\n")
    prices = pd.DataFrame(
        [[100, 100, 100, 100], [110, 102, 98, 105]],
        pd.bdate_range("2020-01-01", periods=2),
        list("ABCD"),
    )
    prices.loc[pd.Timestamp("2020-01-03")] = prices.iloc[-1]
    strategy = Strategy(
        data={"groups": tmp_path / "groups.csv", "benchmark_weights": tmp_path / "index.csv"},
        estimator="none",
        optimizer={"kind": "fixed_weights", "weights": {"A": 0.6, "C": 0.2, "D": 0.1}},
        rebalance={"lag": 0},
    )
    rows = run(strategy, prices).table("allocation").set_index("date").loc["2020-01-02"]
    # The benchmark earns 2%: 6% in its first group, and -2% in its second.
    expected = [[0.1 * 0.04, 0.6 * 0.04], [-0.3 * -0.04, 0], [0.1 * 0.03, 0], [0.1 * -0.02, 0]]
    assert rows["group"].tolist() == ["one", "two", "three", "cash"]
    np.testing.assert_allclose(rows[["allocation", "selection"]], expected, atol=1e-15)


def test_they_sum_to_the_return_over_dated_weights_that_drift(market, tmp_path):
    returns = market.returns
    index = pd.DataFrame(
        np.random.default_rng(0).dirichlet(np.ones(12), 5), returns.index[::50], returns.columns
    )
    index.to_csv(tmp_path / "index.csv")
    tables = market.tables | {"constraints": {"min_weight": -0.5, "net": 0.7}}
    tables["data"] = tables["data"] | {
        "benchmark_weights": tmp_path / "index.csv",
        "cash_rate": 0.05,
    }
    result = run(Strategy(**tables), returns)
    effects = (
        result.table("allocation").groupby("date")[["allocation", "selection"]].sum().sum(axis=1)
    )
    assert effects.index.equals(result.returns.index[1:])
    for day, found in effects.items():
        since = index.index[index.index < day][-1]
        values = (1 + returns[since:day][1:]).cumprod() @ index.loc[since]
        benchmark = values.iloc[-1] / (values.iloc[-2] if len(values) > 1 else 1) - 1
        assert found == pytest.approx(result.returns[day] - benchmark, abs=1e-13)


def test_a_sweep_of_a_styles_length_shares_no_model_between_them(tmp_path):
    prices, lengths = random_prices(1, 200, 10), [20, 50]
    strategy = Strategy(
        signals={"trend": {"kind": "momentum", "length": 20}},
        estimator={"kind": "cross_sectional", "styles": ["trend"]},
        window={"length": 80},
        sweep={"signals.trend.length": lengths},
    )
    sweep(strategy, prices, out=tmp_path, report=False)
    files = sorted(set(tmp_path.rglob("attribution.parquet")) - set(tmp_path.glob("walk*/*")))
    for file, length in zip(files, lengths, strict=True):
        alone = run(strategy.with_changes({"signals.trend.length": length}), prices)
        pd.testing.assert_frame_equal(pd.read_parquet(file), alone.table("attribution"))


def test_positions_may_be_read_in_pieces_that_end_within_a_date(monkeypatch):
    prices = random_prices(4, 120, 9, untidy=True)
    strategy = Strategy(estimator="cross_sectional", window={"length": 40})
    whole, pieces = by_source(run(strategy, prices)), pq.ParquetFile.iter_batches
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", lambda file, **_: pieces(file, 5))
    pd.testing.assert_frame_equal(by_source(run(strategy, prices)), whole)
