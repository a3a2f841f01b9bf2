import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.models import dense, random_model
from support.published import MEAN, H
from thetafolio.optimizers import (
    Constraints,
    FactorModel,
    InfeasibleError,
    InvalidProblemError,
    UnboundedError,
    max_sharpe,
    mean_variance,
    min_tracking_error,
    min_variance,
)
from thetafolio.optimizers._model.constraints import as_limits
from thetafolio.optimizers._model.risk import as_risk

AS_FACTORS = FactorModel(np.linalg.cholesky(H - 0.1 * np.eye(3)), 0.1)
both_engines = pytest.mark.parametrize("risk", [H, AS_FACTORS], ids=["pivoting", "theta"])


@both_engines
@pytest.mark.parametrize(
    ("target", "weights", "multipliers"),
    [
        (0.07, [0.3671, 0.0338, 0.5991], [0.4165, -3.2117]),
        (0.08, [0.2095, 0.2095, 0.5811], [0.2607, -1.4459]),
        (0.09, [0.0518, 0.3851, 0.5631], [0.1050, 0.3198]),
        (0.10, [0.0, 0.6667, 0.3333], [-0.2811, 4.5556]),
    ],
)
def test_example_1(risk, target, weights, multipliers):
    solution = mean_variance(risk, MEAN, target_return=target)
    assert_allclose(solution.weights, weights, rtol=0, atol=5e-5)
    assert_allclose(solution.multipliers[:2], multipliers, rtol=0, atol=5e-5)
    assert solution.variance == pytest.approx(solution.multipliers[:2] @ [1, target])
    assert solution.expected_return == pytest.approx(target)


@both_engines
def test_example_2(risk):
    solution = mean_variance(risk, MEAN, target_return=0.09, upper=0.5)
    assert_allclose(solution.weights, [0.0833, 0.4167, 0.5], rtol=0, atol=5e-5)
    assert solution.variance == pytest.approx(0.1353, abs=5e-5)


@both_engines
def test_slack_targets_and_the_ends_of_the_range(risk):
    least = min_variance(risk)
    assert_allclose(mean_variance(risk, MEAN, min_return=0.0).weights, least.weights)
    calmest = mean_variance(risk, MEAN, target_volatility=math.sqrt(least.variance))
    assert_allclose(calmest.weights, least.weights, atol=1e-6)
    for target in ({"target_volatility": 9.0}, {"target_return": 0.11}):
        assert_allclose(mean_variance(risk, MEAN, **target).weights, [0, 1, 0], atol=1e-12)


@both_engines
def test_equal_means_give_the_least_variance(risk):
    least = min_variance(risk).weights
    for target in ({"target_return": 0.1}, {"target_volatility": 1.0}, {"risk_aversion": 2.0}):
        assert_allclose(mean_variance(risk, 0.1, **target).weights, least)
    assert_allclose(max_sharpe(risk, 0.1).weights, least)


@both_engines
def test_targets_out_of_reach_give_the_attainable_range_per_year(risk):
    limits = as_limits(as_risk(risk), 0.0, 0.5, None, None, None)._replace(periods_per_year=4)
    with pytest.raises(InfeasibleError, match=r"0\.26 to 0\.38, so min_return = 0\.4 ") as caught:
        mean_variance(risk, MEAN, min_return=0.1, constraints=limits)
    assert caught.value.attainable == pytest.approx((0.065, 0.095))
    least = math.sqrt(min_variance(risk, upper=0.5).variance)
    with pytest.raises(InfeasibleError, match=f"start at {2 * least:.6g}") as caught:
        mean_variance(risk, MEAN, target_volatility=0.1, constraints=limits)
    assert caught.value.attainable == pytest.approx((least, math.inf))
    with pytest.raises(InfeasibleError, match=r"0\.38, so no portfolio beats") as caught:
        max_sharpe(risk, MEAN, risk_free=0.095, constraints=limits)
    assert caught.value.attainable == pytest.approx((0.065, 0.095))


def test_long_short_answers_are_the_closed_forms():
    rng = np.random.default_rng(1)
    B, delta = random_model(rng, 40, 3)
    risk, covariance, mean = FactorModel(B, delta), dense(B, delta), rng.normal(0.1, 0.02, 40)
    tangent = np.linalg.solve(covariance, mean - 0.01)
    tangent /= tangent.sum()
    assert_allclose(max_sharpe(risk, mean, risk_free=0.01, lower=None).weights, tangent, atol=1e-11)
    volatility = math.sqrt(tangent @ covariance @ tangent)
    solution = mean_variance(risk, mean, target_volatility=volatility, lower=None)
    assert_allclose(solution.weights, tangent, atol=1e-11)
    with pytest.raises(UnboundedError, match="bound them"):
        max_sharpe(risk, mean, risk_free=0.2, lower=None)


def test_a_riskless_asset():
    covariance, mean = np.pad(H, (0, 1)), np.append(MEAN, 0.02)
    with pytest.raises(UnboundedError, match="no variance"):
        max_sharpe(covariance, mean, risk_free=0.01)
    for rate in (0.02, 0.03):
        found, risky = (
            max_sharpe(*given, risk_free=rate) for given in ((covariance, mean), (H, MEAN))
        )
        ratios = [(s.expected_return - rate) / math.sqrt(s.variance) for s in (found, risky)]
        assert ratios[0] == pytest.approx(ratios[1], rel=1e-10)
    mixed = mean_variance(covariance, mean, target_volatility=0.1).weights[:3]
    assert_allclose(mixed / mixed.sum(), max_sharpe(H, MEAN, risk_free=0.02).weights)


@both_engines
def test_tracking_error_as_a_goal_and_as_a_limit(risk):
    benchmark = np.array([0.6, 0.3, 0.1])
    assert_allclose(min_tracking_error(risk, benchmark).weights, benchmark)
    solution = min_variance(
        risk, constraints=Constraints(benchmark=benchmark, max_tracking_error=0.1)
    )
    toward = min_variance(risk).weights - benchmark
    assert_allclose(solution.weights, benchmark + toward * 0.1 / math.sqrt(toward @ H @ toward))
    assert solution.tracking_error == pytest.approx(0.1, rel=1e-11)


@pytest.mark.parametrize(
    ("mean", "target", "message"),
    [
        (MEAN, {}, "exactly one"),
        (MEAN, {"min_return": 0.1, "risk_aversion": 1}, "exactly one"),
        (MEAN, {"risk_aversion": 0}, "above 0"),
        (MEAN, {"target_return": math.nan}, "finite number"),
        (MEAN[:2], {"risk_aversion": 1}, "3 assets"),
        (MEAN, {"risk_aversion": 1, "solver": "theta"}, "needs a factor model"),
    ],
)
def test_bad_arguments_are_refused(mean, target, message):
    with pytest.raises(InvalidProblemError, match=message):
        mean_variance(H, mean, **target)
