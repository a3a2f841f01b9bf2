import numpy as np
import pandas as pd
import pytest

from thetafolio.optimizers import FactorModel, InvalidProblemError, Sensitivity, min_variance

STEP = 1e-6


def model(seed, assets, factors):
    rng = np.random.default_rng(seed)
    B = rng.normal(0, 0.3, (assets, factors))
    B[:, 0] = rng.normal(1, 0.4, assets)
    return B, rng.uniform(0.2, 1.0, assets)


def central_difference(B, delta, dB, d_delta, bounds):
    up, down = (
        min_variance(FactorModel(B + h * dB, delta + h * d_delta), *bounds).weights
        for h in (STEP, -STEP)
    )
    return (up - down) / (2 * STEP)


@pytest.mark.parametrize("bounds", [(0.0, None), (None, None), (0.0, 0.15), (-0.03, 0.2)])
@pytest.mark.parametrize("factors", [1, 3, 25])
def test_derivatives_match_finite_differences(bounds, factors):
    B, delta = model(factors, 20, factors)
    sensitivity = Sensitivity(FactorModel(B, delta), *bounds)
    by_delta, by_loading = sensitivity.to_specific_variance(), sensitivity.to_loadings(factors - 1)
    assert np.abs(by_delta).max() > 1e-3
    for j, unit in enumerate(np.eye(20)):
        expected = central_difference(B, delta, 0, unit, bounds)
        np.testing.assert_allclose(by_delta[:, j], expected, atol=1e-8)
        expected = central_difference(B, delta, np.outer(unit, np.eye(factors)[-1]), 0, bounds)
        np.testing.assert_allclose(by_loading[:, j], expected, atol=1e-8)
    dB, d_delta = model(99, 20, factors)
    expected = central_difference(B, delta, dB, d_delta, bounds)
    np.testing.assert_allclose(sensitivity.change(dB, d_delta), expected, atol=1e-8)


def test_scaling_the_whole_model_changes_nothing_in_any_units():
    B, delta = model(0, 50_000, 4)
    B, delta = 1e-2 * B, 1e-4 * delta
    assert np.abs(Sensitivity(FactorModel(B, delta)).change(B, 2 * delta)).max() < 1e-11


def test_changes_are_matched_by_label():
    B, delta = model(1, 6, 2)
    names = list("abcdef")
    sensitivity = Sensitivity(FactorModel(pd.DataFrame(B, names), delta), lower=None)
    by_delta, by_loading = sensitivity.to_specific_variance(), sensitivity.to_loadings(1)
    loadings = pd.DataFrame([[0, 3], [0, 1]], ["e", "b"])
    expected = 2 * by_delta["c"] + 3 * by_loading["e"] + by_loading["b"]
    pd.testing.assert_series_equal(sensitivity.change(loadings, {"c": 2}), expected)


def test_weights_that_are_all_at_their_bounds_do_not_move():
    risk = FactorModel([0.1, 0.2, 3, 4], [0.1] * 4)
    assert not Sensitivity(risk, upper=0.5).to_loadings(0).any()


def test_a_kink_is_refused():
    risk = FactorModel(pd.DataFrame([[-4, 0], [2, -2], [2, -1]], list("abc")), [1, 4, 1])
    with pytest.raises(InvalidProblemError, match="no derivative here, as b is"):
        Sensitivity(risk)


def test_mistakes_are_named():
    B, delta = model(1, 6, 2)
    sensitivity = Sensitivity(FactorModel(B, delta))
    with pytest.raises(InvalidProblemError, match="FactorModel"):
        Sensitivity(np.eye(3))
    with pytest.raises(InvalidProblemError, match="from 0 to 1"):
        sensitivity.to_loadings(2)
    with pytest.raises(InvalidProblemError, match="shape"):
        sensitivity.change(B.T)
