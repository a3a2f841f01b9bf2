"""Every portfolio function on seeded limits, by both engines, cold and warm."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.limits import Case
from thetafolio.optimizers import (
    InfeasibleError,
    UnboundedError,
    max_sharpe,
    mean_variance,
    min_tracking_error,
    min_variance,
)

GOALS = ["variance", "tracking", "aversion", "floor", "volatility", "sharpe"]


def posed(goal, case):
    """The front end, its loss, and Clarabel's answer given ours."""
    mean, cost, volatility = case.mean, case.cost, case.volatility
    if goal == "variance":
        return min_variance, lambda x: volatility(x) ** 2 / 2 + cost(x), lambda _: case.clarabel()
    if goal == "tracking":
        return (
            partial(min_tracking_error, benchmark=case.benchmark),
            lambda x: volatility(x - case.benchmark) ** 2 / 2 + cost(x),
            lambda _: case.clarabel(case.covariance @ case.benchmark),
        )
    if goal == "aversion":
        aversion = 10 ** case.rng.uniform(-2, 2)
        return (
            partial(mean_variance, mean=mean, risk_aversion=aversion),
            lambda x: aversion * volatility(x) ** 2 / 2 + cost(x) - mean @ x,
            lambda _: case.clarabel(mean, aversion),
        )
    if goal == "floor":
        return (
            partial(mean_variance, mean=mean, min_return=mean @ case.inside),
            lambda x: volatility(x) ** 2 / 2 + cost(x),
            lambda _: case.clarabel(floor=mean @ case.inside),
        )
    if goal == "volatility":
        target = volatility(case.inside) * case.rng.choice([1.001, 1.3, 3])
        return (
            partial(mean_variance, mean=mean, target_volatility=target),
            lambda x: cost(x) - mean @ x if volatility(x) < target * (1 + 1e-9) else np.inf,
            lambda _: case.clarabel(mean, 0.0, volatility=target),
        )
    # A portfolio is tangent if and only if it is optimal at the aversion that it implies.
    return (
        partial(max_sharpe, mean=mean),
        lambda x: (cost(x) - mean @ x) / volatility(x),
        lambda x: case.clarabel(mean, (mean @ x - cost(x)) / volatility(x) ** 2),
    )


def compare(goal, case, variants):
    """Whether Clarabel gave a feasible answer to compare with. It may give up on a thin set."""
    solve, loss, oracle = posed(goal, case)
    x, *others = (solve(risk, **case.arguments(), **more).weights for risk, more in variants)
    for other in others:
        assert_allclose(other, x, rtol=0, atol=1e-9)
    assert case.violation(x) < 1e-9
    assert loss(x) < np.inf
    reference = oracle(x)
    if reference is None or not case.violation(reference) < 1e-10:
        return False
    assert loss(x) <= loss(reference) + 1e-8 * max(abs(loss(reference)), 1e-6 * case.units)
    return True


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
