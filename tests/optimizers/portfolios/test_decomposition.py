import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.models import dense, quadprog_long_only, random_model
from thetafolio.optimizers import (
    InfeasibleError,
    InvalidProblemError,
    NumericalError,
    minimize_by_pairs,
    risk_parity,
)

pytestmark = pytest.mark.parametrize("line_search", ["exact", "armijo"])
COVARIANCE = dense(*random_model(np.random.default_rng(0), 8, 2))
EVEN = np.full(8, 1 / 8)


def variance(unit=1.0):
    return lambda x, y: unit * x @ COVARIANCE @ x, lambda x, y: (2 * unit * COVARIANCE @ x, ())


def distance_to(target):
    return lambda x, y: (x - target) @ (x - target), lambda x, y: (2 * (x - target), ())


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_minimum_variance(line_search, unit):
    point = minimize_by_pairs(*variance(unit), EVEN, line_search=line_search)
    assert_allclose(point.x, quadprog_long_only(COVARIANCE), atol=1e-8)
    assert point.value == pytest.approx(unit * point.x @ COVARIANCE @ point.x)


def test_without_bounds(line_search):
    point = minimize_by_pairs(*variance(), EVEN, lower=None, line_search=line_search)
    expected = np.linalg.solve(COVARIANCE, EVEN)
    assert_allclose(point.x, expected / expected.sum(), atol=1e-8)


@pytest.mark.parametrize("best_y", [None, lambda x: x @ COVARIANCE @ x / 8])
def test_the_papers_case_study_with_theta_as_the_second_block(line_search, best_y):
    def errors(x, y):
        return x * (COVARIANCE @ x) - y[0]

    def gradient(x, y):
        e = errors(x, y)
        return 2 * (e * (COVARIANCE @ x) + COVARIANCE @ (e * x)), [-2 * e.sum()]

    point = minimize_by_pairs(
        lambda x, y: errors(x, y) @ errors(x, y),
        gradient,
        EVEN,
        [0.0],
        upper=0.14,
        best_y=best_y,
        line_search=line_search,
    )
    expected = risk_parity(COVARIANCE, upper=0.14)
    assert not expected.parity_reached
    assert_allclose(point.x, expected.weights, atol=1e-8)
    assert point.y == pytest.approx(expected.variance / 8)


def test_a_function_that_is_infinite_at_the_bounds(line_search):
    shares = np.arange(1, 9) / 36
    with np.errstate(divide="ignore"):
        point = minimize_by_pairs(
            lambda x, y: -shares @ np.log(x),
            lambda x, y: (-shares / x, ()),
            EVEN,
            line_search=line_search,
        )
    assert_allclose(point.x, shares, atol=1e-8)


def test_a_start_that_is_optimal_but_for_rounding(line_search):
    target = np.arange(1, 9) / 36
    start = target + 1e-15 * np.cos(np.arange(8))
    point = minimize_by_pairs(*distance_to(target), start, line_search=line_search)
    assert_allclose(point.x, target, atol=1e-14)


def test_labels_and_a_start_outside_the_bounds(line_search):
    start = pd.Series([1.0, 0, 0], list("abc"))
    functions = distance_to(np.array([0.7, 0.2, 0.1]))
    point = minimize_by_pairs(*functions, start, upper={"a": 0.5}, line_search=line_search)
    assert point.x.to_dict() == pytest.approx({"a": 0.5, "b": 0.3, "c": 0.2})
    assert start["a"] == 1


def test_mistakes(line_search):
    f, gradient = variance()
    for arguments, options, error, words in (
        ((f, lambda x, y: x, EVEN), {}, InvalidProblemError, "must return a pair"),
        ((f, gradient, [np.nan, 1]), {}, InvalidProblemError, "x0"),
        ((f, gradient, EVEN), {"upper": 0.1}, InfeasibleError, "upper bounds"),
        ((f, gradient, EVEN), {"max_iterations": 2}, NumericalError, "in 2 iterations"),
        ((lambda x, y: np.nan, gradient, EVEN), {}, NumericalError, "not finite"),
        ((f, variance(-1)[1], EVEN), {"max_iterations": 50}, NumericalError, "gradient"),
    ):
        with pytest.raises(error, match=words):
            minimize_by_pairs(*arguments, line_search=line_search, **options)
