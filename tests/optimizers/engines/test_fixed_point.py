import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.models import dense, quadprog_long_only, random_model
from thetafolio.optimizers import FactorModel, InvalidProblemError, min_variance


@pytest.mark.parametrize("units", [1e-8, 1e-4, 1.0, 1e4])
def test_matches_quadprog_in_any_units(units):
    rng = np.random.default_rng(1)
    for _ in range(60):
        B, delta = random_model(rng, rng.integers(1, 120), rng.choice([1, 2, 6, 40, 150]))
        solution = min_variance(FactorModel(B * units**0.5, delta * units))
        covariance = dense(B, delta)
        assert_allclose(solution.weights, quadprog_long_only(covariance), rtol=0, atol=1e-9)
        assert solution.variance == pytest.approx(
            units * solution.weights @ covariance @ solution.weights, rel=1e-12, abs=0
        )
        assert solution.kkt_residual < 1e-11


@pytest.mark.parametrize(
    ("B", "delta", "optimum"),
    [
        ([[-9, -3], [1, -2], [-14, 2], [5, -6]], [1, 1, 1, 1], [0, 73 / 81, 8 / 81, 0]),
        ([[-4, 0], [2, -2], [2, -1]], [1, 4, 1], [14 / 39, 0, 25 / 39]),
    ],
    ids=["cycle", "tie"],
)
def test_cases_that_defeat_the_plain_iteration(B, delta, optimum):
    for scale in (1e-4, 0.3, 1, 7, 100):
        risk = FactorModel(np.multiply(B, scale), np.multiply(delta, scale**2))
        assert_allclose(min_variance(risk).weights, optimum, rtol=0, atol=1e-13)


def test_converges_from_any_start_on_awkward_models():
    rng = np.random.default_rng(2)
    for _ in range(1500):
        n, k = rng.integers(2, 9), rng.integers(1, 5)
        B = rng.integers(-15, 16, (n, k)).astype(float)
        delta = rng.choice([0.01, 1.0, 4.0], n)
        solution = min_variance(FactorModel(B, delta), warm_start=rng.normal(size=n))
        assert_allclose(solution.weights, quadprog_long_only(dense(B, delta)), rtol=0, atol=1e-9)
        assert solution.iterations < 30


def test_one_factor_weights_follow_the_threshold_formula():
    rng = np.random.default_rng(3)
    beta, delta, market = rng.normal(1, 0.3, 200), rng.uniform(0.02, 0.2, 200), 0.04
    order = np.argsort(beta)
    cutoffs = (1 / market + np.cumsum((beta**2 / delta)[order])) / np.cumsum((beta / delta)[order])
    cutoff = cutoffs[beta[order] < cutoffs][-1]
    solution = min_variance(FactorModel(beta * market**0.5, delta))
    expected = solution.variance / delta * np.maximum(1 - beta / cutoff, 0)
    assert_allclose(solution.weights, expected, rtol=0, atol=1e-13)
    assert solution.theta[0] == pytest.approx(1 / (cutoff * market**0.5))


@pytest.mark.parametrize("k", [3, 90])
def test_long_short_is_the_closed_form(k):
    B, delta = random_model(np.random.default_rng(4), 60, k)
    expected = np.linalg.solve(dense(B, delta), np.ones(60))
    weights = min_variance(FactorModel(B, delta), lower=None).weights
    assert_allclose(weights, expected / expected.sum(), rtol=0, atol=1e-12)


def test_warm_start_survives_a_new_basis_and_a_new_universe():
    rng = np.random.default_rng(5)
    B, delta = random_model(rng, 400, 6)
    B, delta = pd.DataFrame(B).rename(index=str), pd.Series(delta).rename(index=str)
    first = min_variance(FactorModel(B.iloc[:-3], delta.iloc[:-3]))
    rotation = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    risk = FactorModel((B @ rotation).iloc[:2:-1], delta.iloc[3:])
    warm, cold = min_variance(risk, warm_start=first), min_variance(risk)
    assert warm.warm_started
    assert warm.iterations <= 3 < cold.iterations
    pd.testing.assert_series_equal(warm.weights, cold.weights, atol=1e-13)


def test_labels_decide_and_not_positions():
    B = pd.DataFrame([[0.1], [0.2]], index=["a", "b"])
    weights = min_variance(FactorModel(B, pd.Series({"b": 0.04, "a": 0.01}))).weights
    assert weights["a"] == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("B", "delta", "message"),
    [
        ([[1.0], [np.nan]], [1, 1], "B is NaN or infinite for asset 1"),
        ([[1.0], [1.0]], [0, 1], "positive and finite, and is not for asset 0"),
        ([[1.0], [1.0]], [1, np.nan], "NaN for asset 1"),
        ([[1.0], [1.0]], [1, 1, 1], "there are 2 assets"),
        (pd.DataFrame([[1.0]], index=["a"]), pd.Series({"b": 1.0}), "not in the risk model: b"),
    ],
)
def test_bad_models_are_refused(B, delta, message):
    with pytest.raises(InvalidProblemError, match=message):
        FactorModel(B, delta)


@pytest.mark.parametrize("k", [1, 6, 12])
def test_the_shortlist_of_a_large_universe_misses_no_holding(k):
    B, delta = random_model(np.random.default_rng(k), 3000, k)
    B = B[np.argsort(B[:, 0])] if k == 6 else B
    risk = FactorModel(B, delta)
    cold, from_all = min_variance(risk), min_variance(risk, warm_start=np.ones(3000))
    assert_allclose(cold.weights, from_all.weights, rtol=0, atol=1e-13)
    gradient = B @ (cold.weights @ B) + delta * cold.weights
    assert gradient.min() == pytest.approx(cold.variance, rel=1e-9)


def test_a_start_that_holds_nothing_long_is_cold():
    risk = FactorModel(*random_model(np.random.default_rng(6), 50, 3))
    solution, cold = min_variance(risk, warm_start=-np.ones(50)), min_variance(risk)
    assert (solution.warm_started, solution.iterations) == (False, cold.iterations)


@pytest.mark.parametrize("bounds", [{}, {"lower": None}, {"lower": -0.2, "upper": 0.2}])
@pytest.mark.parametrize("intensity", [1e-6, 1e-10, 1e-13, 1e-18])
def test_specific_variances_that_vanish_beside_the_loadings(bounds, intensity):
    rng = np.random.default_rng(7)
    B = rng.normal(0, 0.01, (60, 10))
    risk = FactorModel(B, intensity * (B**2).sum(axis=1).mean())
    x = min_variance(risk, **bounds).weights
    assert_allclose(min_variance(risk, warm_start=rng.random(60), **bounds).weights, x, atol=1e-9)
    assert np.abs(x @ B).max() < 1e-6
    if bounds and intensity >= 1e-10:
        # In the limit, the shortest fully invested vector that has no factor exposure.
        hedged = 1 - B @ np.linalg.lstsq(B, np.ones(60))[0]
        assert_allclose(x, hedged / hedged.sum(), rtol=0, atol=100 * intensity)


def test_a_model_without_factors():
    risk = FactorModel(np.empty((3, 0)), [1.0, 1.0, 2.0])
    assert_allclose(min_variance(risk).weights, [0.4, 0.4, 0.2])
    assert_allclose(min_variance(risk, upper=0.35).weights, [0.35, 0.35, 0.3])


def test_a_huge_dense_matrix_is_refused_before_it_is_built():
    with pytest.raises(InvalidProblemError, match="20,000 assets"):
        FactorModel(np.ones(200_000), 1.0).to_dense()
    with pytest.raises(InvalidProblemError, match="20,000 assets"):
        min_variance(np.broadcast_to(1.0, (200_000, 200_000)))
