"""Books that do not sum to 1."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.limits import GOALS, Case, compare
from support.models import dense, random_model
from thetafolio.optimizers import (
    Constraints,
    FactorModel,
    InfeasibleError,
    InvalidProblemError,
    UnboundedError,
    efficient_frontier,
    max_sharpe,
    mean_variance,
    min_tracking_error,
    min_variance,
)

NETS = [0.0, 0.8, -0.5, (0.0, 1.0), (0.5, 1.2), (-0.2, 0.2)]
B, DELTA = random_model(np.random.default_rng(0), 8, 2)
RISK, COVARIANCE = FactorModel(B, DELTA), dense(B, DELTA)
MEAN = np.random.default_rng(1).normal(0.08, 0.04, 8)
BOTH_FORMS = pytest.mark.parametrize("risk", [RISK, COVARIANCE], ids=["factor", "dense"])


@pytest.mark.parametrize("net", NETS, ids=str)
@pytest.mark.parametrize("goal", GOALS)
def test_no_worse_than_clarabel(goal, net):
    compared = 0
    for seed in range(12):
        case = Case([3, GOALS.index(goal), seed], most=15, net=net)
        if seed % 4 == 0:
            case.tracking = 1.05 * case.volatility(case.inside - case.benchmark)
        if goal == "sharpe":
            case.gross = case.gross or 3.0
            case.mean += case.units * case.inside / (case.inside @ case.inside)
        warm = {"warm_start": case.rng.normal(size=case.n)}
        compared += compare(goal, case, [(case.risk, {}), (case.risk, warm), (case.covariance, {})])
    assert compared >= 8


@BOTH_FORMS
def test_a_long_short_selection_with_each_side_fixed(risk):
    longs = np.argsort(MEAN) >= 4
    case = Case(0, net=0.0)
    case.n, case.covariance, case.mean, case.units = 8, COVARIANCE, MEAN + 0.1 * longs, 1.0
    case.lower, case.upper = np.where(longs, 0, -np.inf), np.where(longs, np.inf, 0)
    case.rows, case.row_lower, case.row_upper = 1.0 * longs[None], np.ones(1), np.ones(1)
    case.current, case.bps, case.turnover, case.gross = np.zeros(8), np.zeros(8), None, None
    case.inside, case.benchmark = np.where(longs, 0.25, -0.25), np.full(8, 0.125)
    assert all(compare(goal, case, [(risk, {})]) for goal in GOALS)
    arguments = case.arguments(max_holdings=3)
    x = min_variance(risk, **arguments).weights
    assert case.violation(x) < 1e-9 and np.count_nonzero(x) == 3


@BOTH_FORMS
def test_sharpe_counts_interest_on_cash_and_takes_the_largest_copy(risk):
    full = max_sharpe(risk, MEAN, risk_free=0.03).weights
    for net, size in ((0.8, 0.8), ((0, 1), 1), ((0.3, 0.9), 0.9), ((None, 2), 2)):
        x = max_sharpe(risk, MEAN, risk_free=0.03, constraints=Constraints(net=net)).weights
        assert_allclose(x, size * full, atol=1e-9)
    inverse = np.linalg.inv(COVARIANCE)
    neutral = inverse @ (MEAN - inverse.sum(axis=0) @ MEAN / inverse.sum())
    for limit in ("max_gross", "max_turnover"):
        constraints = Constraints(net=0, **{limit: 2})
        x = max_sharpe(risk, MEAN, lower=None, constraints=constraints, current=0).weights
        assert_allclose(x, 2 * neutral / np.abs(neutral).sum(), atol=1e-9)
    with pytest.raises(UnboundedError, match="set max_gross"):
        max_sharpe(risk, MEAN, lower=None, constraints=Constraints(net=0))
    with pytest.raises(InfeasibleError, match="no portfolio beats"):
        max_sharpe(risk, MEAN, risk_free=0.5, constraints=Constraints(net=(0, 1)))


@BOTH_FORMS
def test_holding_nothing_has_the_least_variance(risk):
    for net, lower in ((0, None), (0, 0), ((0, 1), 0)):
        solution = min_variance(risk, lower, constraints=Constraints(net=net))
        assert not solution.weights.any() and solution.variance == 0
    x = min_tracking_error(risk, 0.1, constraints=Constraints(net=(0, 1))).weights
    assert_allclose(x, 0.1)


@BOTH_FORMS
def test_equal_means_still_beat_cash(risk):
    found = mean_variance(risk, 0.05, target_volatility=0.01, constraints=Constraints(net=(0, 1)))
    least = min_variance(risk)
    assert_allclose(found.weights, 0.01 * least.weights / least.variance**0.5, atol=1e-9)


@BOTH_FORMS
@pytest.mark.parametrize("net", NETS, ids=str)
@pytest.mark.parametrize("bounds", [(-0.3, 0.4), (None, None)], ids=str)
@pytest.mark.parametrize("mean", [MEAN, np.full(8, 0.05)], ids=["unequal", "equal"])
def test_the_frontier_is_that_of_single_solves(risk, net, bounds, mean):
    given = {"lower": bounds[0], "upper": bounds[1], "constraints": Constraints(net=net)}
    frontier = efficient_frontier(risk, mean, **given)
    assert_allclose(frontier.min_variance.weights, min_variance(risk, **given).weights, atol=1e-9)
    for target in np.linspace(*np.clip(frontier.return_range, -0.3, 0.3), 7):
        single = mean_variance(risk, mean, target_return=target, **given)
        assert_allclose(frontier.at(target).weights, single.weights, atol=1e-8)
    if bounds[0] and mean is MEAN:
        best = max_sharpe(risk, mean, risk_free=0.07, **given)
        assert_allclose(frontier.tangency(0.07).weights, best.weights, atol=1e-9)


@pytest.mark.parametrize(
    ("given", "stated", "names"),
    [
        ({}, {"net": -0.5}, ("lower", "net")),
        ({"upper": 0.05}, {"net": (0.5, 1)}, ("upper", "net")),
        ({"lower": None}, {"net": -0.5, "max_gross": 0.4}, ("max_gross", "net")),
        ({"lower": -0.1}, {"net": -0.5, "max_holdings": 3}, ("max_holdings", "lower", "net")),
        (
            {},
            {"net": 0.8, "groups": {"a": [0]}, "limits": {"a": (0.9, 1)}},
            ("the a minimum", "net"),
        ),
    ],
)
def test_conflicts_name_the_net(given, stated, names):
    with pytest.raises(InfeasibleError) as caught:
        min_variance(RISK, **given, constraints=Constraints(**stated))
    assert caught.value.conflicts == names and "full investment" not in str(caught.value)


@pytest.mark.parametrize("net", ["1", (1, 0), (0, 1, 2), np.nan, np.inf, None, pd.NA])
def test_a_malformed_net(net):
    with pytest.raises(InvalidProblemError, match="net"):
        Constraints(net=net)
