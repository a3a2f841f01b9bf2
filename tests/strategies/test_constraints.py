import numpy as np
import pandas as pd
import pytest

from support.markets import cli, random_prices
from support.reference_ledger import reference_values
from thetafolio.backtest import run
from thetafolio.backtest._analysis.cautions import all_cautions
from thetafolio.strategies import ConfigError, RebalanceError, Strategy

PRICES = random_prices(4, bars=200, assets=12)
GROUPS = {"Utilities": ["A0", "A1", "A2"], "Banks": ["A3", "A4", "A5", "A6"], "Large": ["A2", "A3"]}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [(asset, group) for group, assets in GROUPS.items() for asset in assets]
    pd.DataFrame(rows, columns=["asset", "group"]).to_csv("groups.csv", index=False)


def backtest(prices=PRICES, **tables):
    defaults = {"window": {"length": 60}, "estimator": {"factors": 2}}
    tables["rebalance"] = {"every": 10} | tables.get("rebalance", {})
    tables["data"] = {"groups": "groups.csv"} | tables.get("data", {})
    return run(Strategy(**defaults | tables), prices)


def weights_of(result, prices=PRICES):
    return result.weights.reindex(columns=prices.columns, fill_value=0.0)


def drifted(result, prices):
    """The weights before each later decision, for a run with no lag and no costs."""
    targets, prices = weights_of(result, prices), prices.ffill()
    grown = (targets * prices.loc[targets.index].shift(-1) / prices.loc[targets.index]).shift()
    return grown.div(grown.sum(axis=1), axis=0)[1:]


@pytest.mark.parametrize("solver", ["theta", "pivoting"])
def test_every_limit_holds_and_binds(solver):
    beta = pd.Series(np.linspace(0.5, 1.5, 12), PRICES.columns, name="beta")
    beta[::-1].rename_axis("asset").to_csv("exposures.csv")
    result = backtest(
        data={"exposures": "exposures.csv"},
        optimizer={"solver": solver},
        constraints={
            "max_weight": 0.22,
            "assets": {"A11": {"min": 0.12}},
            "groups": {"Utilities": {"min": 0.42}, "Large": {"max": 0.1}},
            "exposures": {"beta": {"max": 0.9}},
            "max_turnover": 0.08,
        },
        rebalance={"lag": 0},
    )
    w = weights_of(result)
    turnover = (w[1:] - drifted(result, PRICES)).abs().sum(axis=1)
    np.testing.assert_allclose(result.rebalances["turnover"][1:], turnover, atol=1e-12)
    slacks = (
        0.22 - w.max(axis=1),
        w["A11"] - 0.12,
        w[GROUPS["Utilities"]].sum(axis=1) - 0.42,
        0.1 - w[GROUPS["Large"]].sum(axis=1),
        0.9 - w @ beta,
        0.08 - turnover,
    )
    np.testing.assert_allclose([slack.min() for slack in slacks], 0, atol=1e-9)
    assert set(result.rebalances["solver"]) == {solver}


def test_a_star_limits_every_group_that_is_not_named():
    w = weights_of(backtest(constraints={"groups": {"*": {"max": 0.1}, "Banks": {"min": 0.5}}}))
    assert w[GROUPS["Utilities"]].sum(axis=1).max() <= 0.1 + 1e-9
    assert w[GROUPS["Banks"]].sum(axis=1).min() >= 0.5 - 1e-9


def test_conflicts_are_named_with_their_date():
    constraints = {"max_weight": 0.1, "groups": {"Utilities": {"min": 0.4}}}
    words = "Utilities minimum and max_weight cannot both hold on 2020-03-25"
    with pytest.raises(RebalanceError, match=words):
        backtest(constraints=constraints)
    result = backtest(constraints=constraints, rebalance={"on_failure": "min_variance"})
    assert set(result.rebalances["status"]) == {"fallback"}
    assert result.events["detail"][0].endswith("used instead, without constraints.groups")
    assert result.weights.to_numpy().max() <= 0.1 + 1e-9


def test_a_failure_can_keep_the_holdings_and_is_counted(tmp_path):
    prices = PRICES.copy()
    prices.iloc[112:124, :3] = np.nan
    prices.to_csv("prices.csv")
    (tmp_path / "s.toml").write_text(
        '[data]\npath = "prices.csv"\ngroups = "groups.csv"\n[window]\nlength = 60\n'
        "[constraints.groups]\nUtilities = { min = 0.1 }\n"
        '[rebalance]\nevery = 10\non_failure = "hold"\n'
    )
    done = cli("run", "s.toml", "--out", "out", "--no-report")
    rebalances = pd.read_parquet("out/rebalances.parquet").set_index("decision_date")
    assert rebalances.index[rebalances["status"] == "hold"].tolist() == [prices.index[120]]
    assert prices.index[121] not in set(pd.read_parquet("out/trades.parquet")["date"])
    assert "failed" in done.out + done.err


def test_trading_beyond_the_limit_through_the_lag_is_pointed_out():
    for lag in (0, 1):
        result = backtest(constraints={"max_turnover": 0.001}, rebalance={"lag": lag})
        cautions = all_cautions(result, result.metrics, of_data=False)
        assert any("max_turnover" in text for _, text in cautions) == bool(lag)


def test_a_forced_exit_overrides_the_turnover_limit_openly_and_by_the_least():
    prices, ends = PRICES, [f"{PRICES.index[119]:%F}", *[""] * 11]
    pd.DataFrame({"asset": PRICES.columns, "start": "2019-01-01", "end": ends}).to_csv(
        "m.csv", index=False
    )
    constraints = {"max_turnover": 0.02, "assets": {"A0": {"min": 0.2}}}
    result = backtest(data={"membership": "m.csv"}, constraints=constraints, rebalance={"lag": 0})
    rows = result.rebalances.set_index("decision_date")
    relaxed = rows[rows["status"] == "turnover_relaxed"]
    assert relaxed.index[0] == prices.index[120]
    assert "A0 may not be held" in relaxed["detail"].iloc[0]
    exit_weight = drifted(result, prices).loc[prices.index[120], "A0"]
    assert relaxed["turnover"].iloc[0] == pytest.approx(2 * exit_weight, abs=1e-7)
    assert (rows["turnover"][rows["status"] == "ok"][1:] <= 0.02 + 1e-9).all()


@pytest.mark.parametrize(("lag", "floor"), [(0, 0.0), (1, 0.0), (1, -0.3)])
def test_costs_in_the_objective_stop_small_trades(lag, floor):
    tables = {"rebalance": {"lag": lag}, "constraints": {"min_weight": floor}}
    blind = backtest(costs={"bps": 10}, **tables)
    aware = backtest(costs={"bps": 10}, optimizer={"cost_weight": 2}, **tables)
    assert len(aware.trades) < 0.6 * len(blind.trades)
    pd.testing.assert_frame_equal(blind.weights, backtest(**tables).weights)

    trades = aware.trades.pivot(index="date", columns="asset", values="value")
    prices = PRICES.loc[aware.nav.index, trades.columns]
    holdings = (trades.reindex_like(prices).fillna(0) / prices).cumsum() * prices
    np.testing.assert_allclose(holdings.sum(axis=1), aware.nav, rtol=1e-11)
    np.testing.assert_allclose(aware.trades["cost"], aware.trades["value"].abs() / 1e3)
    achieved = holdings.div(aware.nav, axis=0).loc[aware.rebalances["trade_date"]]
    np.testing.assert_allclose(achieved, aware.weights, atol=0.02 if lag else 2e-4)


@pytest.mark.parametrize("lag", [2, 5])
def test_untraded_holdings_cannot_drift_unseen_past_a_cap(lag):
    prices = PRICES.assign(A4=PRICES["A4"] * 1.004 ** np.arange(200))
    result = backtest(
        prices,
        optimizer={"cost_weight": 50},
        costs={"bps": 10},
        constraints={"max_weight": 0.15},
        rebalance={"every": "day", "lag": lag},
    )
    bought = result.trades.query("asset == 'A4'").set_index("date")["value"]
    held = (bought / prices["A4"]).fillna(0).cumsum() * prices["A4"] / result.nav
    assert 0.15 < held.max() < 0.17


def test_long_short_with_every_cost_matches_a_plain_loop():
    volumes = pd.DataFrame(np.random.default_rng(0).uniform(1e4, 1e5, PRICES.shape), *PRICES.axes)
    volumes.to_csv("volumes.csv")
    result = backtest(
        capital=1e6,
        data={"volumes": "volumes.csv", "cash_rate": 0.05},
        constraints={"min_weight": -0.3, "max_gross": 1.2},
        risk={"target_volatility": 0.15, "max_leverage": 1.5},
        costs={"bps": 5, "assets": {"A3": 40}, "fee": 2.5, "borrow": 0.02, "impact": 0.8},
    )
    sigma = (PRICES.pct_change() ** 2).rolling(63, min_periods=1).mean() ** 0.5
    liquidity = (volumes * PRICES).rolling(21).mean()

    def cost(asset, date, size):
        impact = 0.8 * sigma.loc[date, asset] * (size / liquidity.loc[date, asset]) ** 0.5
        return size * ((40 if asset == "A3" else 5) / 1e4 + impact) + 2.5

    targets = result.table("weights").groupby("trade_date")
    expected = reference_values(
        PRICES, targets, capital=1e6, cost=cost, cash_rate=0.05, borrow=0.02
    )
    np.testing.assert_allclose(result.nav, expected, rtol=1e-11)
    assert result.weights.to_numpy().min() < 0
    assert result.weights.abs().sum(axis=1).max() <= 1.5 + 1e-12


def test_a_dated_cash_rate_is_earned_from_the_bar_after_it_is_known():
    day = PRICES.index[100]
    rates = pd.Series([2.0, 6.0], pd.Index([PRICES.index[0], day], name="observation_date"))
    rates.rename("DGS1").to_csv("rates.csv")
    result = backtest(data={"cash_rate": "rates.csv"}, optimizer=lambda window: {})
    years = result.returns.index.diff().days.to_numpy() / 366
    expected = np.where(result.returns.index > day, 1.06, 1.02) ** years - 1
    np.testing.assert_allclose(result.returns[1:], expected[1:], rtol=1e-9)


def test_volatility_targeting_uses_the_calibrated_forecast():
    risk = {"target_volatility": 0.05, "calibrate": True}
    result = backtest(risk=risk, rebalance={"lag": 0})
    rows = result.rebalances.set_index("trade_date")
    np.testing.assert_allclose(rows["predicted_volatility"], 0.05)
    raw = rows["raw_predicted_volatility"].reindex(result.returns.index).ffill().shift()
    early = rows.index[rows.index < result.returns.index[120]][-1]  # before there is an outlook
    errors = (252 * (result.returns / raw) ** 2).loc[:early].dropna().to_numpy()
    decay = 0.5 ** (np.arange(len(errors), -1, -1) / 504)
    ratio = np.average([1.44, *errors], weights=decay * [126, *np.ones(len(errors))]) ** 0.5
    assert rows["raw_predicted_volatility"][early] * ratio == pytest.approx(0.05)
    capped = backtest(risk={"target_volatility": 0.9, "max_leverage": 1.3})
    np.testing.assert_allclose(capped.weights.sum(axis=1), 1.3)


def test_a_turnover_limit_covers_changes_of_exposure():
    result = backtest(risk={"target_volatility": 0.06}, constraints={"max_turnover": 0.03})
    assert set(result.rebalances["status"]) == {"ok"}
    assert result.rebalances["turnover"][1:].max() == pytest.approx(0.03, abs=1e-9)
    assert result.weights.sum(axis=1).std() > 0.005


def test_a_drift_band_trades_only_when_it_is_crossed():
    rebalance = {"every": "day", "lag": 0, "band": 0.01}
    result = backtest(optimizer="equal_weight", rebalance=rebalance)
    expected, last = [PRICES.index[60]], PRICES.iloc[60]
    for date, row in PRICES[61:].iterrows():
        if ((row / last) / (row / last).sum() - 1 / 12).abs().max() > 0.01:
            expected, last = [*expected, date], row
    assert 2 < len(expected) < 20
    assert result.trades["date"].unique().tolist() == expected


def test_membership_is_point_in_time_and_its_end_is_exclusive():
    join, leave = PRICES.index[[100, 150]]
    rows = [(asset, "2019-01-01", "") for asset in PRICES.columns[2:]]
    rows += [("A0", f"{join:%Y-%m-%d}", f"{leave:%Y-%m-%d}"), ("GONE", "2001-01-01", "2002-01-01")]
    pd.DataFrame(rows, columns=["ticker", "start_date", "end_date"]).to_csv("m.csv", index=False)
    w = backtest(data={"membership": "m.csv"}, optimizer="equal_weight").weights
    assert w.index[w["A0"] > 0].tolist() == PRICES.index[100:150:10].tolist()
    assert "A1" not in w


def test_max_holdings_reports_its_gap():
    result = backtest(constraints={"max_holdings": 3, "min_holding": 0.2})
    assert ((result.weights > 0).sum(axis=1) <= 3).all()
    assert result.table("weights")["weight"].min() >= 0.2 - 1e-9
    assert (result.rebalances["gap"] > 0).all()


def test_tracking_error_is_a_limit_or_an_objective():
    index = pd.Series(np.arange(1.0, 13) / 78, PRICES.columns.rename("asset"), name="weight")
    index.to_csv("index.csv")
    data = {"benchmark_weights": "index.csv"}
    tracking = backtest(data=data, optimizer="min_tracking_error")
    np.testing.assert_allclose(weights_of(tracking) - index, 0, atol=1e-9)
    limited = backtest(data=data, constraints={"max_tracking_error": 0.01}, estimator="sample")
    for date, active in (weights_of(limited) - index).iterrows():
        window = PRICES.pct_change().loc[:date][-60:]
        assert (window @ active).std() * 252**0.5 == pytest.approx(0.01, rel=1e-7)


def test_the_users_benchmark_is_aligned_by_date():
    index = PRICES["A5"].drop(PRICES.index[90]).tz_localize("Asia/Tokyo")
    index.rename("Close").to_csv("index.csv")
    found = backtest(data={"benchmark": "index.csv"}).table("returns").set_index("date")
    expected = PRICES["A5"].loc[found.index]
    assert (1 + found["benchmark"]).prod() == pytest.approx(expected.iloc[-1] / expected.iloc[0])


@pytest.mark.parametrize(("ours", "theirs"), [("W-FRI", "W"), ("BME", "ME"), ("ME", "MS")])
def test_a_benchmark_that_labels_periods_otherwise_is_not_shifted(ours, theirs):
    daily = random_prices(bars=900)
    daily["A5"].resample(theirs).last().to_csv("index.csv")
    result = backtest(
        daily.resample(ours).last(),
        data={"benchmark": "index.csv"},
        window={"length": 12},
        optimizer=lambda window: {"A5": 1},
    )
    assert result.metrics["tracking_error"] < 1e-12


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"constraints": {"groups": {"Utilites": {"max": 0.2}}}}, "did you mean 'Utilities'"),
        ({"constraints": {"assets": {"A13": {"max": 0.2}}}}, "the data has no 'A13'"),
        ({"constraints": {"max_weight": 5}}, "0.05 for 5%"),
        ({"constraints": {"max_turnover": 20}}, "0.2 for 20%"),
        ({"constraints": {"max_gross": 1.6}}, "negative min_weight"),
        ({"constraints": {"exposures": {"beta": {"max": 1}}}}, "needs data.exposures"),
        ({"constraints": {"max_turnover": 0.2}, "optimizer": "risk_parity"}, "cannot be honoured"),
        ({"costs": {"fee": 1}}, "capital"),
        ({"risk": {"max_leverage": 2}}, "target_volatility"),
        ({"rebalance": {"on_failure": "hodl"}}, "did you mean 'hold'"),
    ],
)
def test_mistakes_are_named(tables, words):
    with pytest.raises(ConfigError, match=words):
        backtest(**tables)
