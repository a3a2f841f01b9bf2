import numpy as np
import pandas as pd
import pytest

from support.factors import (
    FACTORS,
    GROUPS,
    by_source,
    exposures_on,
    known_market,
    true_covariance,
    vendor_files,
)
from thetafolio.backtest import BacktestError, run
from thetafolio.data import DataError
from thetafolio.strategies import ConfigError, Strategy


@pytest.fixture
def market(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    market = known_market(tmp_path, 100, 12)
    market.estimator = vendor_files(market, tmp_path)
    return market


def backtest(market, returns=None, keywords=None, **changes):
    strategy = Strategy(
        data={"kind": "returns"},
        estimator=market.estimator | changes,
        window={"length": 5},
        constraints={"min_weight": -5.0},
        rebalance={"every": 10},
    )
    return run(strategy, market.returns if returns is None else returns, **keywords or {})


def assert_true_optimum(result, market, scale=lambda day: 1.0):
    for row in result.rebalances.itertuples():
        weights = result.weights.loc[row.decision_date]
        weights = weights[weights != 0]
        truth = true_covariance(market, market.returns.index.get_loc(row.decision_date))
        direction = np.linalg.solve(truth.loc[weights.index, weights.index], np.ones(len(weights)))
        np.testing.assert_allclose(weights, direction / direction.sum(), atol=1e-9)
        assert row.predicted_volatility**2 == pytest.approx(
            scale(row.decision_date) / direction.sum()
        )


def test_it_is_the_model_in_the_files_matched_by_name(market):
    market.covariance.iloc[::-1, [2, 0, 1, 5, 4, 3]].to_csv("covariance.csv")
    (market.specific[::-1] ** 0.5 * 100).to_csv("specific.csv")
    volatility = {"path": "specific.csv", "units": "percent"}
    result = backtest(market, specific_variance=None, specific_volatility=volatility)
    assert_true_optimum(result, market)
    assert result.info["data"]["warnings"] == []


@pytest.mark.parametrize("shape", ["wide", "long"])
def test_every_file_may_be_dated_sparse_or_long(market, shape):
    def write(table, name):
        long = table.rename_axis(columns="factor2" if name == "covariance" else "factor")
        (table if shape == "wide" else long.stack().dropna().rename("value")).to_csv(f"{name}.csv")

    days = market.returns.index[[0, 44]]
    triangle = market.covariance.where(np.tri(6, dtype=bool))
    write(pd.concat({days[1]: 4 * triangle, days[0]: triangle}, names=["date"]), "covariance")
    write(pd.read_csv("exposures.csv", index_col=[0, 1]).replace(0, np.nan), "exposures")
    specific = pd.concat({days[0]: market.specific, days[1]: 4 * market.specific}, names=["date"])
    (specific.unstack() if shape == "wide" else specific).to_csv("specific.csv")
    assert_true_optimum(backtest(market), market, lambda day: 4 if day >= days[1] else 1)


def test_factor_returns_are_weighted_least_squares(market):
    exposures = exposures_on(market, 0).drop(columns="market")
    exposures.assign(sector="text").to_csv("exposures.csv")
    market.covariance.loc[GROUPS, GROUPS] += market.covariance.loc["market", "market"]
    market.covariance.to_csv("covariance.csv")
    result = backtest(market)
    root = market.specific.to_numpy() ** -0.5
    factors = np.linalg.lstsq(exposures.T.mul(root).T, (market.returns * root).T, rcond=None)[0]
    expected = (result.positions.shift() @ exposures) * pd.DataFrame(
        factors.T, market.returns.index, FACTORS[1:]
    )
    np.testing.assert_allclose(by_source(result)[FACTORS[1:]][1:], expected.dropna(), atol=1e-13)
    notes = " ".join(result.info["data"]["warnings"])
    assert "columns of text: sector" in notes
    assert "lacks: market" in notes


def test_an_asset_waits_until_the_files_have_it(market):
    rows = pd.read_csv("exposures.csv")
    rows[(rows["asset"] != "S003") | (rows["date"] > "2020-02-15")].to_csv(
        "exposures.csv", index=False
    )
    result = backtest(market)
    assert (result.weights["S003"] != 0).tolist() == (result.weights.index >= "2020-02-28").tolist()
    assert result.events["asset"].tolist() == ["S003"]
    assert_true_optimum(result, market)


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("exposures", lambda x: x[x["asset"] != "S004"], "exposures has nothing for S004"),
        ("exposures", lambda x: pd.concat([x, x[:1]]), "several rows for S000"),
        ("specific", lambda x: x[1:], "specific_variance has nothing for S000"),
        ("specific", lambda x: x.assign(value=x["value"] * (x.index != 2)), "is not for S002"),
        ("specific", lambda x: x.assign(value=x["value"] * 1e4), "write decimals"),
        ("covariance", lambda x: x.drop(columns="size"), "no variance for size"),
        (
            "covariance",
            lambda x: x.assign(size=x["size"] + 0.01 * (x.index == 0)),
            "market with size",
        ),
        (
            "covariance",
            lambda x: x.assign(
                size=x["size"] + 0.01 * (x.index == 5), value=x["value"] + 0.01 * (x.index == 4)
            ),
            "indefinite.*value, size",
        ),
    ],
)
def test_a_fault_in_a_file_is_named(market, file, change, message):
    change(pd.read_csv(f"{file}.csv")).to_csv(f"{file}.csv", index=False)
    with pytest.raises(DataError, match=message):
        backtest(market)


def test_a_vendors_long_files_are_read_as_they_come_in_any_case(market):
    exposures = pd.read_csv("exposures.csv").melt(["date", "asset"], None, "Factor", "Exposure")
    exposures["DataDate"] = exposures.pop("date").str.replace("-", "")
    exposures[exposures["Exposure"] != 0].to_csv("exposures.csv", sep="|", index=False)
    covariance = market.covariance.rename(columns=str.upper).stack().rename("VarCovar")
    covariance.rename_axis(["Factor1", "Factor2"]).to_csv("covariance.csv")
    result = backtest(market)
    assert_true_optimum(result, market)
    assert result.info["data"]["warnings"] == []


def test_a_lost_exposure_gets_a_warning(market):
    exposures = exposures_on(market, 0).astype(object)
    exposures.loc["S005", "size"] = "#N/A"
    exposures.to_csv("exposures.csv")
    assert "no value of size for S005" in backtest(market).info["data"]["warnings"][0]


def test_daily_units_get_a_warning(market):
    (market.covariance / 252).to_csv("covariance.csv")
    (market.specific / 252).to_csv("specific.csv")
    assert "and for a year" in backtest(market).info["data"]["warnings"][0]


def test_it_needs_one_specific_risk(market):
    for changes in ({"specific_variance": None}, {"specific_volatility": "specific.csv"}):
        with pytest.raises(ConfigError, match="either specific_variance or"):
            backtest(market, **changes)


def test_it_resumes_with_later_rows_and_not_with_changed_ones(market):
    whole, rows = backtest(market), pd.read_csv("exposures.csv", dtype=str)
    rows[rows["date"] < "2020-03-15"].to_csv("exposures.csv", index=False)
    backtest(market, market.returns[:"2020-03-15"], {"out": "run", "report": False})
    rows.to_csv("exposures.csv", index=False)
    resume = {"out": "run", "resume": True, "report": False}
    pd.testing.assert_frame_equal(by_source(backtest(market, None, resume)), by_source(whole))
    (market.covariance * 1.001).to_csv("covariance.csv")
    with pytest.raises(BacktestError, match="factor_covariance changed"):
        backtest(market, None, resume)
    market.covariance.to_csv("covariance.csv")
    rows.assign(size=rows["size"].astype(float) * 1.001).to_csv("exposures.csv", index=False)
    with pytest.raises(BacktestError, match=r"exposures\.size changed"):
        backtest(market, None, resume)


@pytest.mark.parametrize("flaw", ["none", "an asset in no group", "rounded shares"])
def test_the_market_keeps_its_return_beside_groups_that_add_up_to_it(market, flaw):
    exposures = exposures_on(market, 0)[FACTORS[:4]]
    if flaw == "an asset in no group":
        exposures.iloc[0, 1:] = 0.0
    elif flaw == "rounded shares":
        exposures.iloc[0, 1:] = 0.333
    exposures.to_csv("exposures.csv")
    factors = market.factors[FACTORS[:4]]
    noise = np.random.default_rng(1).normal(0, 1e-4, market.returns.shape)
    (market.specific * 0 + 252e-8).to_csv("specific.csv")
    result = backtest(market, factors @ exposures.T + noise)
    expected = (result.positions.shift() @ exposures * factors).dropna()
    np.testing.assert_allclose(by_source(result)[FACTORS[:4]][1:], expected, atol=2e-4)
