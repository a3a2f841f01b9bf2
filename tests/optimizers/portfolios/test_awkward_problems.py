"""The public interface on badly scaled problems and on arguments in unusual forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from support.models import dense, quadprog_long_only, random_model
from thetafolio.optimizers import (
    Costs,
    FactorModel,
    InvalidProblemError,
    Sensitivity,
    efficient_frontier,
    max_sharpe,
    mean_variance,
    min_variance,
    risk_parity,
)

ASSETS = list("abcde")
TOLERANCE = 1e-9  # the documented one, of every solver


@pytest.fixture
def risk():
    B, delta = random_model(np.random.default_rng(0), 5, 2)
    return FactorModel(pd.DataFrame(B, ASSETS), delta)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_the_ends_of_the_range_are_exact_when_variances_span_many_orders(as_matrix):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        B, delta = random_model(rng, 20, 3)
        risk = FactorModel(B, delta * 10 ** rng.uniform(-8, 0, 20))
        risk, mean = risk.to_dense() if as_matrix else risk, rng.normal(0.08, 0.04, 20)
        frontier = efficient_frontier(risk, mean, upper=0.5)
        ends = np.sort(mean)[:2].mean(), np.sort(mean)[-2:].mean()
        assert_allclose(frontier.return_range, ends, rtol=0, atol=1e-13)
        for end, corner in zip(ends, (frontier.corners[0], frontier.corners[-1]), strict=True):
            solution = mean_variance(risk, mean, target_return=end, upper=0.5)
            assert_allclose(solution.weights, corner.weights, rtol=0, atol=1e-8)


def test_a_nearly_riskless_asset_does_not_make_a_target_infeasible():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        B, delta = random_model(rng, 3, 1)
        B[0], delta[0], mean = 0.0, 1e-13, np.array([0.03, 0.05, 0.1])
        for weights in ([0.6, 0.4, 0.0], [0.0, 0.4, 0.6]):
            target = mean @ weights
            solution = mean_variance(FactorModel(B, delta), mean, target_return=target, upper=0.6)
            assert_allclose(solution.weights, weights, rtol=0, atol=1e-9)


def test_a_nearly_riskless_asset_has_a_sharpe_ratio():
    delta, mean = np.array([1e-15, 0.04, 0.09]), np.array([0.01, 0.05, 0.1])
    solution = max_sharpe(FactorModel(np.empty((3, 0)), delta), mean)
    assert_allclose(solution.weights, mean / delta / (mean / delta).sum(), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("n", "bars"), [(40, 2), (150, 4), (150, 8)])
def test_theta_is_exact_from_any_start_at_the_least_shrinkage(n, bars):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        returns = rng.normal(0, 0.01, (n, bars))
        B = returns - returns.mean(axis=1, keepdims=True)
        risk = FactorModel(B, 1e-10 * B.var())
        cold = min_variance(risk, upper=0.1, solver="theta")
        warm = min_variance(risk, upper=0.1, warm_start=rng.dirichlet(np.ones(n)))
        assert_array_equal(warm.weights, cold.weights)
        rival = min_variance(FactorModel(B, 1e-7 * B.var()), upper=0.1).weights
        assert risk.variance(cold.weights) <= risk.variance(rival) * (1 + 1e-9)


@pytest.mark.parametrize("solver", ["theta", "pivoting"])
def test_huge_weights_match_the_closed_form(solver):
    rng = np.random.default_rng(1)
    B, delta = random_model(rng, 30, 3)
    risk, mean = FactorModel(1e-4 * B, 1e-8 * delta), rng.normal(0.08, 0.04, 30)
    bold, safe = np.linalg.solve(risk.to_dense(), np.column_stack([mean, np.ones(30)])).T
    expected = bold + (1 - bold.sum()) * safe / safe.sum()
    solution = mean_variance(risk, mean, risk_aversion=1, lower=None, solver=solver)
    assert_allclose(solution.weights, expected, rtol=1e-9)


def test_a_frontier_outlives_changes_to_its_arguments(risk):
    covariance, mean = np.array(risk.to_dense()), np.linspace(0.05, 0.13, 5)
    upper = np.full(5, 0.5)
    frontier = efficient_frontier(covariance, mean, upper=upper)
    before = frontier.at(0.09)
    for array in (covariance, mean, upper):
        array *= 0.1
    after = frontier.at(0.09)
    assert_array_equal(after.weights, before.weights)
    assert (after.variance, after.expected_return) == (before.variance, before.expected_return)


def test_the_asymmetry_of_single_precision_is_accepted():
    covariance = dense(*random_model(np.random.default_rng(2), 6, 2)).astype(np.float32)
    covariance[0, 1] = np.nextafter(covariance[0, 1], np.float32(1))
    assert_allclose(
        min_variance(covariance).weights, quadprog_long_only(covariance.astype(float)), atol=1e-6
    )


def test_a_start_and_groups_may_come_from_a_wider_universe(risk):
    warm = min_variance(risk, warm_start={"a": 0.5, "gone": 0.5})
    assert warm.warm_started
    assert_allclose(warm.weights, min_variance(risk).weights, rtol=0, atol=1e-14)
    groups = pd.Series(list("gghhhk"), [*ASSETS, "gone"])
    assert_allclose(risk_parity(risk, groups=groups).budgets, [1 / 4] * 2 + [1 / 6] * 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda risk: min_variance(risk.to_dense() + 1j), "complex"),
        (lambda risk: min_variance(risk, upper=10**400), "upper"),
        (lambda risk: min_variance(risk, warm_start=pd.Series(0.5, ["a", "a"])), "twice"),
        (lambda risk: Costs(fee="1"), "fee"),
        (lambda risk: Sensitivity(risk).change(specific_variance=np.inf), "infinite"),
    ],
)
def test_a_malformed_argument_gets_an_error_of_the_package(risk, call, message):
    with pytest.raises(InvalidProblemError, match=message):
        call(risk)


@pytest.mark.parametrize("goal", ["target_return", "min_return"])
def test_the_highest_return_is_reached_among_close_means(goal):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        n = rng.integers(4, 30)
        B, delta = rng.normal(0, 0.1, (n, 3)), rng.uniform(0.01, 0.05, n)
        mean = 0.1 + 0.01 * rng.integers(0, 3, n) + 1e-5 * rng.normal(size=n)
        best = np.zeros(n)
        best[np.argsort(-mean)[:3]] = 0.4, 0.4, 0.2
        found = mean_variance(B @ B.T + np.diag(delta), mean, upper=0.4, **{goal: mean @ best})
        # The return fixes the weights only to its own accuracy over the gap between two means.
        gap = np.diff(np.sort(mean)[-4:]).min()
        assert_allclose(found.weights, best, rtol=0, atol=TOLERANCE * mean.max() / gap)
        assert found.expected_return == pytest.approx(mean @ best, rel=TOLERANCE)
