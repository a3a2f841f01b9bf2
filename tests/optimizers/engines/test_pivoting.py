"""The pivoting engine on portfolio problems."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.models import random_model
from support.pivoting import clarabel_portfolio, objective, random_problem
from support.published import indtrack_returns
from thetafolio.optimizers import (
    FactorModel,
    InfeasibleError,
    NonConvexError,
    UnboundedError,
    efficient_frontier,
    mean_variance,
    min_variance,
)
from thetafolio.optimizers._engines.kkt import kkt_residual
from thetafolio.optimizers._engines.pivoting import solve_by_pivoting
from thetafolio.optimizers._model.risk import as_risk
from thetafolio.optimizers._model.solution import Start


def in_units(problem, unit):
    risk = problem.risk
    if isinstance(risk, FactorModel):
        risk = FactorModel(risk.loadings * unit**0.5, risk.specific_variance * unit)
    else:
        risk = as_risk(risk.dense() * unit)
    return problem._replace(risk=risk, q=problem.q * unit, costs=problem.costs * unit)


@pytest.mark.parametrize(("seed", "largest"), [(0, 8), (1, 25), (2, 25), (3, 70)])
def test_agrees_with_clarabel_in_any_units_and_from_any_start(seed, largest):
    rng, solved = np.random.default_rng(seed), 0
    for _ in range(30):
        problem = random_problem(rng, largest)
        status, optimum = clarabel_portfolio(problem)
        posed, n = in_units(problem, 10 ** rng.uniform(-8, 4)), len(problem.q)
        multipliers = rng.normal(size=rng.choice([0, 3, len(problem.rows) + 2]))
        for start in (None, Start(rng.normal(size=n) * (rng.random(n) < 0.6), multipliers)):
            if status == "Solved":
                answer, solved = solve_by_pivoting(posed, start), solved + 1
                assert objective(problem, answer.x) == pytest.approx(optimum, 1e-7, 1e-7)
                assert kkt_residual(posed, answer, posed.risk.times(answer.x)) < 1e-9
            elif status == "PrimalInfeasible":
                with pytest.raises(InfeasibleError):
                    solve_by_pivoting(posed, start)
    assert solved > 30


def test_a_riskless_gain_is_unbounded():
    with pytest.raises(UnboundedError):
        mean_variance(np.ones((2, 2)), [0.1, 0.2], risk_aversion=1, lower=None)


def test_a_singular_sample_passes_and_an_indefinite_matrix_does_not():
    covariance = np.cov(np.random.default_rng(0).normal(size=(200, 20)) + np.arange(20))
    assert min_variance(covariance).weights.sum() == pytest.approx(1)
    with pytest.raises(NonConvexError):
        min_variance(covariance - 1e-05 * np.eye(200))


@pytest.mark.parametrize("lower", [0.0, -0.001, None])
def test_a_factor_model_stays_in_factor_form(lower):
    risk = FactorModel(*random_model(np.random.default_rng(0), 3000, 4))
    expected = min_variance(risk, lower=lower, solver="theta").weights
    min_variance(FactorModel(np.ones(2), 1.0), solver="pivoting")
    tracemalloc.start()
    weights = min_variance(risk, lower=lower, solver="pivoting").weights
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(weights, expected, atol=1e-12)
    assert peak < 8 * 3000**2 / 5


def test_a_warm_start_takes_a_quarter_of_the_pivots():
    rng = np.random.default_rng(0)
    B, delta = random_model(rng, 100, 3)
    returns = rng.normal(size=(280, 3)) @ B.T + rng.normal(size=(280, 100)) * delta**0.5
    warm, pivots = None, []
    for day in range(28):
        covariance = np.cov(returns[day : day + 252].T)
        cold, warm = (min_variance(covariance, upper=0.1, warm_start=s) for s in (None, warm))
        assert_allclose(warm.weights, cold.weights, atol=1e-12)
        pivots.append((cold.iterations, warm.iterations))
    assert np.sum(pivots, axis=0) @ [1, -4] > 0
    assert min_variance(covariance, upper=0.1, warm_start=warm).iterations == 0


@pytest.mark.parametrize("cap", [None, 0.1])
def test_the_papers_experiment_holds_at_most_t_plus_2_assets(shared_data, cap):
    returns = indtrack_returns(shared_data)
    covariance, mean = np.cov(returns.T), returns.mean(axis=0)
    frontier, solution = efficient_frontier(covariance, mean, upper=cap), None
    for target in np.linspace(*frontier.return_range, 20):
        solution = mean_variance(
            covariance, mean, target_return=target, upper=cap, warm_start=solution
        )
        assert solution.variance == pytest.approx(frontier.at(target).variance, rel=1e-8)
        assert ((solution.weights > 0) & (solution.weights < (cap or 1))).sum() <= len(returns) + 2
