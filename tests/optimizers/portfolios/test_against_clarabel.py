"""Every portfolio function on seeded limits, by both engines, cold and warm."""

import pytest

from support.limits import GOALS, Case, compare
from thetafolio.optimizers import (
    InfeasibleError,
    UnboundedError,
    min_variance,
)


@pytest.mark.parametrize("goal", GOALS)
def test_no_worse_than_clarabel_and_the_engines_agree(goal):
    compared = 0
    for seed in range(50):
        case = Case([GOALS.index(goal), seed], most=25)
        if seed % 4 == 0:
            case.tracking = 1.05 * case.volatility(case.inside - case.benchmark)
        if goal == "sharpe":
            case.mean += case.units * 0.1
        warm = case.rng.normal(size=case.n)
        variants = [(case.risk, {"solver": "theta"}), (case.risk, {"warm_start": warm})]
        variants += [(case.covariance, {}), (case.risk, {"solver": "pivoting", "warm_start": warm})]
        compared += compare(goal, case, variants)
    assert compared >= 40


@pytest.mark.parametrize("goal", GOALS)
def test_singular_covariance_with_an_answer_that_ignores_the_start(goal):
    compared = 0
    for seed in range(12):
        case = Case([9, GOALS.index(goal), seed], most=20)
        B = case.risk.loadings[:, : max(1, case.n // 2)]
        case.covariance = B @ B.T
        case.mean += case.units * 0.1
        try:
            variants = [(case.covariance, {}), (case.covariance, {"warm_start": case.inside})]
            compared += compare(goal, case, variants)
        except UnboundedError:
            assert case.lower.min() < 0 or goal == "sharpe"
    assert compared >= 6


def test_infeasible_limits_are_called_infeasible():
    refused = 0
    for seed in range(400):
        case = Case(seed, squeeze=True, most=12)
        try:
            x = min_variance(case.risk, **case.arguments(), solver="theta").weights
        except InfeasibleError as error:
            refused += 1
            assert error.conflicts
            reference = case.clarabel()
            assert reference is None or not case.violation(reference) < 1e-9
            with pytest.raises(InfeasibleError):
                min_variance(case.covariance, **case.arguments())
        else:
            assert case.violation(x) < 1e-9
    assert refused >= 30
