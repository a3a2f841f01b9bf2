"""Selections and rules under constraints, against Clarabel through cvxpy."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from support.calendars import cautions
from support.everyday import AT_ONCE, MOMENTUM, TREND, no_risk, small_market
from thetafolio.backtest import run
from thetafolio.optimizers import hierarchical_risk_parity, risk_parity
from thetafolio.strategies import RebalanceError, Strategy

FILTERED = {"signals": {"trend": TREND}, "select": {"hold_while": {"trend": {"min": 0}}}}


@pytest.fixture
def market(tmp_path):
    return small_market(tmp_path)


def with_risk(folder, **tables):
    data = {"groups": folder / "sectors.csv", "benchmark_weights": folder / "benchmark.csv"}
    basis = {"estimator": "sample", "window": {"length": 40}, "rebalance": AT_ONCE, "data": data}
    return Strategy(**basis | tables)


def each_decision(result, prices):
    """The date, the targets, a year's covariance, and the drifted weights before the trade."""
    targets, held = result.weights.reindex(columns=prices.columns, fill_value=0.0), None
    assert len(targets) > 5
    for (date, weights), before in zip(targets.iterrows(), [None, *targets.index], strict=False):
        if before is not None:
            grown = targets.loc[before] * prices.loc[date] / prices.loc[before]
            held = (grown / (grown.sum() + 1 - targets.loc[before].sum())).to_numpy()
        covariance = 252 * prices.pct_change().loc[:date].tail(40).cov().to_numpy()
        yield date, weights.to_numpy(), covariance, held


def assert_optimal(weights, pose):
    x = cp.Variable(len(weights))
    loss, limits = pose(x)
    problem = cp.Problem(cp.Minimize(loss), limits)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    np.testing.assert_allclose(weights, x.value, rtol=0, atol=2e-5)
    x.value = weights
    assert loss.value <= problem.value + 1e-10
    assert max(np.max(limit.violation()) for limit in limits) < 1e-9


def members(files):
    return pd.get_dummies(files["sectors"]).T.to_numpy(float)


def test_deciles_made_neutral_to_beta_and_sectors(tmp_path):
    prices, files = small_market(tmp_path, assets=30)
    zero = {"min": 0, "max": 0}
    strategy = with_risk(
        tmp_path,
        signals={"value": files["scores"], "beta": {"kind": "beta", "length": 40}},
        select={"by": "value", "top": 0.5, "bottom": 0.5},
        constraints={"exposures": {"beta": zero}, "groups": {"*": zero}},
    )
    for date, weights, covariance, _ in each_decision(run(strategy, prices), prices):
        side = np.where(files["scores"].asof(date).rank() > 15, 1, -1)
        beta = covariance.mean(axis=0) / covariance.mean()
        assert_optimal(
            weights,
            lambda x, side=side, beta=beta, covariance=covariance: (
                cp.quad_form(x, covariance),
                [
                    cp.multiply(side, x) >= 0,
                    side @ x == 2,
                    members(files) @ x == 0,
                    beta @ x == 0,
                ],
            ),
        )


@pytest.mark.parametrize("kind", ["min_variance", "min_tracking_error"])
def test_the_best_by_momentum_with_sectors_near_the_whole_benchmarks(market, tmp_path, kind):
    prices, files = market
    strategy = with_risk(
        tmp_path,
        optimizer=kind,
        signals={"momentum": MOMENTUM},
        select={"by": "momentum", "top": 9},
        constraints={"groups": {"*": {"min": -0.05, "max": 0.05, "relative": True}}},
    )
    ranks = (prices.shift(5) / prices.shift(30)).rank(axis=1, ascending=False)
    for date, weights, covariance, _ in each_decision(run(strategy, prices), prices):

        def pose(x, date=date, covariance=covariance):
            active = x - files["benchmark"].asof(date).to_numpy()
            limits = [x >= 0, x <= (ranks.loc[date] <= 9).to_numpy(float), cp.sum(x) == 1]
            limits.append(cp.abs(members(files) @ active) <= 0.05)
            return cp.quad_form(x if kind == "min_variance" else active, covariance), limits

        assert_optimal(weights, pose)


def test_a_signal_as_expected_returns_with_a_range_of_net(market, tmp_path):
    prices, files = market
    strategy = with_risk(
        tmp_path,
        signals={"value": files["scores"]},
        expected_returns={"kind": "signal", "signal": "value", "ic": 0.05},
        optimizer={"kind": "mean_variance", "risk_aversion": 2},
        constraints={"net": {"min": 0.5, "max": 1}, "max_active_weight": 0.06},
    )
    for date, weights, covariance, _ in each_decision(run(strategy, prices), prices):

        def pose(x, date=date, covariance=covariance):
            scores = files["scores"].asof(date).to_numpy()
            mean = 0.05 * np.sqrt(np.diag(covariance)) * (scores - scores.mean()) / scores.std()
            near = cp.abs(x - files["benchmark"].asof(date).to_numpy()) <= 0.06
            limits = [x >= 0, near, cp.sum(x) >= 0.5, cp.sum(x) <= 1]
            return cp.quad_form(x, covariance) - mean @ x, limits

        assert_optimal(weights, pose)


@pytest.mark.parametrize("kind", ["equal_weight", "hierarchical_risk_parity", "function"])
def test_a_rule_moves_to_the_nearest_allowed_weights(market, tmp_path, kind):
    prices, files = market
    rules = {
        "equal_weight": lambda covariance: np.full(12, 1 / 12),
        "hierarchical_risk_parity": lambda covariance: hierarchical_risk_parity(covariance).weights,
        "function": lambda covariance: 0.9 * np.diag(covariance) / np.trace(covariance),
    }
    strategy = with_risk(
        tmp_path,
        optimizer=(lambda returns: rules[kind](returns.cov())) if kind == "function" else kind,
        constraints={"max_weight": 0.11, "groups": {"S0": {"max": 0.28}}, "max_turnover": 0.06},
    )
    result = run(strategy, prices)
    assert set(result.rebalances["status"]) == {"ok"}
    for _, weights, covariance, held in each_decision(result, prices):

        def pose(x, held=held, own=rules[kind](covariance)):  # noqa: B008
            limits = [x >= 0, x <= 0.11, members(files)[0] @ x <= 0.28, cp.sum(x) == own.sum()]
            limits += [] if held is None else [cp.norm1(x - held) <= 0.06]
            return cp.sum_squares(x - own), limits

        assert_optimal(weights, pose)


def test_given_shorts_survive_a_cap_and_a_stated_floor_holds_them(market, tmp_path):
    prices, files = market
    optimizer = {"kind": "given_weights", "path": tmp_path / "targets.csv"}
    for constraints in ({}, {"min_weight": -0.05}):
        tables = {"constraints": {"max_weight": 0.2} | constraints, "rebalance": AT_ONCE}
        result = run(Strategy(optimizer=optimizer, **tables), prices)
        for date, weights, _, _ in list(each_decision(result, prices))[:4]:
            own = files["targets"].loc[date].to_numpy()
            floor = constraints.get("min_weight", np.where(own < 0, -0.2, 0))

            def pose(x, own=own, floor=floor):
                return cp.sum_squares(x - own), [x >= floor, x <= 0.2, cp.sum(x) == own.sum()]

            assert_optimal(weights, pose)


def test_risk_parity_weights_each_side_by_itself(market, tmp_path):
    prices, files = market
    select = {"by": "value", "top": 4, "bottom": 3, "short": 0.5}
    tables = {"signals": {"value": files["scores"]}, "select": select, "optimizer": "risk_parity"}
    result = run(with_risk(tmp_path, **tables), prices)
    for date, weights, covariance, _ in each_decision(result, prices):
        ranks, expected = files["scores"].asof(date).rank().to_numpy(), np.zeros(12)
        for own, size in ((ranks > 8, 1.0), (ranks <= 3, -0.5)):
            expected[own] = size * risk_parity(covariance[np.ix_(own, own)]).weights
        np.testing.assert_allclose(weights, expected, atol=1e-9)


def test_dated_groups_and_exposures_count_from_their_dates(market, tmp_path):
    prices, files = market
    moved = prices.index[90]
    later = files["sectors"].replace({"S0": "S1", "S1": "S0"})[:6]
    sectors = pd.concat({prices.index[0]: files["sectors"], moved: later}, names=["date", "asset"])
    sectors.to_csv(tmp_path / "sectors.csv")
    exposures = pd.DataFrame({"size": files["scores"].stack(), "yield": files["targets"].stack()})
    exposures.to_csv(tmp_path / "exposures.csv")
    strategy = no_risk(
        data={"groups": tmp_path / "sectors.csv", "exposures": tmp_path / "exposures.csv"},
        constraints={"groups": {"S0": {"max": 0.1}}, "exposures": {"size": {"min": 0.1}}},
        rebalance=AT_ONCE,
    )
    for date, weights, _, _ in each_decision(run(strategy, prices), prices):

        def pose(x, date=date):
            now = later.combine_first(files["sectors"]) if date >= moved else files["sectors"]
            limits = [
                x >= 0,
                cp.sum(x) == 1,
                (now[prices.columns] == "S0").to_numpy(float) @ x <= 0.1,
            ]
            limits.append(files["scores"].asof(date).to_numpy() @ x >= 0.1)
            return cp.sum_squares(x - 1 / 12), limits

        assert_optimal(weights, pose)


def test_an_exit_goes_ahead_through_a_band_and_a_turnover_limit(market):
    prices, _ = market
    below = (prices < prices.rolling(20).mean())[19:]
    for limits in ({"rebalance": {"band": 0.5}}, {"constraints": {"max_turnover": 0.1}}):
        result = run(no_risk(**FILTERED, **limits), prices)
        targets = result.weights.reindex(result.rebalances["decision_date"]).ffill()
        assert not targets[below.loc[targets.index, targets.columns]].any(axis=None)
    rows = result.rebalances[1:]
    assert set(rows["status"]) <= {"ok", "turnover_relaxed"}
    assert ((rows["turnover"] > 0.1 + 1e-9) == (rows["status"] == "turnover_relaxed")).all()


def test_a_filter_and_a_turnover_limit_keep_the_other_constraints(market, tmp_path):
    prices, _ = market
    few = {"max_holdings": 3, "min_holding": 0.15, "max_turnover": 0.3}
    weights = run(with_risk(tmp_path, constraints=few, **FILTERED), prices).weights
    assert (weights != 0).sum(axis=1).max() <= 3
    assert weights[weights != 0].min(axis=None) >= 0.15 - 1e-9
    idle = FILTERED | {"select": {"hold_while": {"trend": {"min": -1}}}}
    near = {"max_tracking_error": 0.03, "max_turnover": 0.02}
    mine = with_risk(tmp_path, constraints=near, **idle)
    result = run(mine, prices, overrides={"data.benchmark_weights": "equal"})
    for _, weights, covariance, _ in each_decision(result, prices):
        assert (weights - 1 / 12) @ covariance @ (weights - 1 / 12) <= 0.03**2 * (1 + 1e-7)


def test_a_slack_turnover_limit_leaves_a_filtered_volatility_target_alone(market, tmp_path):
    risk = {"target_volatility": 0.05, "max_leverage": 1.0}
    mine = with_risk(tmp_path, optimizer="equal_weight", risk=risk, **FILTERED)
    free = run(mine, market[0])
    slack = {"constraints.max_turnover": free.rebalances["turnover"][1:].max() + 1e-6}
    pd.testing.assert_series_equal(run(mine, market[0], overrides=slack).nav, free.nav, rtol=1e-9)


@pytest.mark.parametrize(
    ("constraints", "is_broken"),
    [
        ({"assets": {"A1": {"min": 0.3}}}, lambda weights: weights["A1"] == 0),
        ({"net": {"min": 0.6}}, lambda weights: weights.sum(axis=1) < 0.6),
        ({"max_active_weight": 0.05}, lambda weights: (weights == 0).any(axis=1)),
    ],
)
def test_a_constraint_that_a_filter_breaks_is_reported(market, constraints, is_broken):
    mine = no_risk(constraints=constraints, data={"benchmark_weights": "equal"}, **FILTERED)
    result = run(mine, market[0])
    expected = np.where(is_broken(result.weights), "beyond_limit", "ok")
    assert result.rebalances["status"].tolist() == expected.tolist()
    assert "broke a constraint" in cautions(result)


@pytest.mark.parametrize(
    "constraints",
    [{"max_active_weight": 0.9}, {"assets": {"A2": {"max": 0}}}, {"assets": {"A2": {"max": 0.05}}}],
)
def test_a_constraint_that_is_met_leaves_a_short_alone(market, constraints):
    weights = {"A0": 0.7, "A1": 0.5, "A2": -0.2}
    tables = {"constraints": constraints, "data": {"benchmark_weights": "equal"}}
    mine = no_risk(optimizer={"kind": "fixed_weights", "weights": weights}, **tables)
    assert run(mine, market[0]).weights.iloc[-1].to_dict() == pytest.approx(weights)


def test_stated_sizes_hold_for_a_solver_and_for_the_refuge(market, tmp_path):
    select, net = {"by": "m", "top": 4, "long": 0.8}, {"net": {"min": 0.5, "max": 1}}
    mine = with_risk(tmp_path, signals={"m": MOMENTUM}, select=select, constraints=net)
    np.testing.assert_allclose(run(mine, market[0]).weights.sum(axis=1), 0.8)
    select = {"require": {"m": {"min": 5}}, "otherwise": "A0"}
    mine = no_risk(signals={"m": MOMENTUM}, select=select, constraints={"net": 0.5})
    np.testing.assert_allclose(run(mine, market[0]).weights["A0"], 0.5)


def test_a_stated_net_comes_before_the_turnover_limit_after_a_filter_clears(market):
    passes = pd.DataFrame(1.0, market[0].index, market[0].columns)
    passes.iloc[30:60, :9] = -1
    constraints = {"net": {"min": 0.9, "max": 1}, "max_turnover": 0.2}
    result = run(
        no_risk(constraints=constraints, **FILTERED | {"signals": {"trend": passes}}), market[0]
    )
    nets = result.weights.sum(axis=1).round(2)
    assert nets.drop_duplicates().tolist() == [1, 0.25, 0.9]
    assert result.weights[nets == 0.9].sum(axis=1).tolist() == pytest.approx([0.9], abs=1e-9)


@pytest.mark.parametrize("slack", [{"assets": {"A1": {"max": 1}}}, {"max_active_weight": 1}])
def test_a_slack_constraint_changes_no_selection(market, slack):
    optimizer = {"kind": "fixed_weights", "weights": {"A0": 0.4, "A1": 0.4, "A2": 0.1}}
    passes = pd.DataFrame(1.0, market[0].index, market[0].columns)
    passes.iloc[:30, 0] = passes.iloc[30:, 1] = -1
    tables = {"signals": {"s": passes}, "select": {"require": {"s": {"min": 0}}}}
    tables |= {"data": {"benchmark_weights": "equal"}}
    base = {"max_turnover": 0.2} if "max_active_weight" in slack else {"min_weight": 0.02}
    if "min_weight" in base:
        optimizer = "equal_weight"
    free, bound = (
        run(no_risk(optimizer=optimizer, constraints=base | more, **tables), market[0]).nav
        for more in ({}, slack)
    )
    pd.testing.assert_series_equal(free, bound, rtol=1e-9)


@pytest.mark.parametrize(("sides", "net"), [({}, 0), ({"long": 1.3, "short": 0.3}, 1)])
def test_the_refuge_of_a_long_short_book_gets_the_accounts_money(market, sides, net):
    select = {"by": "m", "top": 1, "bottom": 1, "require": {"m": {"min": 5}}, "otherwise": "A0"}
    for constraints in ({}, {"net": net}):
        mine = no_risk(signals={"m": MOMENTUM}, select=select | sides, constraints=constraints)
        np.testing.assert_allclose(run(mine, market[0]).weights["A0"], 1)


def test_limits_that_the_selection_defeats_are_named(market, tmp_path):
    tables = {"signals": {"m": MOMENTUM}, "select": {"by": "m", "top": 3}}
    for constraints, message in [
        ({"max_active_weight": 0.01}, r"max_active_weight.*\[select\]"),
        ({"assets": {"A0": {"min": 0.05}, "A1": {"min": 0.05}}}, r"needs A\d.* held"),
    ]:
        with pytest.raises(RebalanceError, match=message):
            run(with_risk(tmp_path, constraints=constraints, **tables), market[0])
