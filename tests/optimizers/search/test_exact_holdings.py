"""Every objective that takes `max_holdings`, against a trial of each set of assets."""

import itertools
from functools import partial

import numpy as np
import pytest

from support.limits import GOALS, Case, posed
from support.models import random_model
from support.scenarios import MEASURES, by_definition, random_returns
from thetafolio.optimizers import (
    Constraints,
    FactorModel,
    InfeasibleError,
    min_risk,
    min_tracking_error,
    min_variance,
)
from thetafolio.optimizers._model.constraints import as_limits
from thetafolio.optimizers._portfolios.min_risk import max_ratio
from thetafolio.optimizers._portfolios.nearest import nearest

OBJECTIVES = [*GOALS, "nearest", *MEASURES, "cvar ratio", "semivariance ratio"]


def objective(name, case):
    """A function from `Limits` to a solution, and its loss."""
    if name in GOALS:
        solve, loss, _ = posed(name, case)
        return partial(solve, case.risk), loss
    if name == "nearest":
        return (
            lambda constraints: nearest(case.benchmark, constraints, case.risk),
            lambda x: np.square(x - case.benchmark).sum(),
        )
    returns, measure = random_returns(case.rng, 40, case.n), name.split()[0]

    def risk(x):
        return by_definition(returns @ x, measure, 0.8)

    if name == measure:
        return partial(min_risk, returns, measure, 0.8), lambda x: risk(x) + case.cost(x)
    power = 0.5 if measure == "semivariance" else 1
    return (
        partial(max_ratio, returns, measure, 0.8, mean=case.mean),
        lambda x: (case.cost(x) - case.mean @ x) / risk(x) ** power,
    )


def by_brute_force(solve, loss, limits, most):
    best = np.inf
    for chosen in itertools.combinations(range(len(limits.lower)), most):
        banned = np.ones(len(limits.lower), bool)
        banned[list(chosen)] = False
        if (limits.lower[banned] > 0).any() or (limits.upper[banned] < 0).any():
            continue
        lower, upper = np.where(banned, 0.0, limits.lower), np.where(banned, 0.0, limits.upper)
        try:
            best = min(
                best, loss(solve(constraints=limits._replace(lower=lower, upper=upper)).weights)
            )
        except InfeasibleError:
            continue
    return best


def check_exact(name, seed, size=8):
    """Whether there was a portfolio to compare. The limits leave room for one of `most` assets."""
    case = Case(seed, most=size + 1, least=size, held=(most := 2 + seed % 3))
    if name in (*GOALS, "nearest") and seed % 4 == 0:
        case.tracking = 1.2 * case.volatility(case.inside - case.benchmark)
    solve, loss = objective(name, case)
    limits = as_limits(case.risk, **case.arguments())
    best = by_brute_force(solve, loss, limits, most)
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            solve(constraints=limits._replace(max_holdings=most))
        return False
    solution = solve(constraints=limits._replace(max_holdings=most))
    assert solution.proved
    assert np.count_nonzero(solution.weights) <= most
    assert case.violation(solution.weights) < 1e-9
    assert loss(solution.weights) == pytest.approx(best, rel=1e-7, abs=1e-14)
    return True


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_answer_is_that_of_brute_force(name):
    assert sum(check_exact(name, seed) for seed in range(6)) >= 4


@pytest.mark.parametrize("seed", range(3))
def test_tracking_30_assets_with_5(seed):
    rng = np.random.default_rng(seed)
    risk, benchmark = FactorModel(*random_model(rng, 30, 3)), rng.dirichlet(np.full(30, 5.0))
    covariance, sets = risk.to_dense(), np.array(list(itertools.combinations(range(30), 5)))
    system = np.ones((len(sets), 6, 6))
    system[:, :5, :5], system[:, 5, 5] = covariance[sets[:, :, None], sets[:, None, :]], 0
    sides = np.column_stack([(covariance @ benchmark)[sets], np.ones(len(sets))])
    explained = (np.linalg.solve(system, sides[..., None])[..., 0] * sides).sum(axis=1)
    five = Constraints(max_holdings=5)
    solution = min_tracking_error(risk, benchmark, lower=None, constraints=five)
    assert solution.proved
    assert np.flatnonzero(solution.weights).tolist() == sets[explained.argmax()].tolist()


def test_a_problem_beyond_the_budget_is_not_called_proved():
    risk = FactorModel(*random_model(np.random.default_rng(0), 200, 3))
    solution = min_tracking_error(risk, 1 / 200, constraints=Constraints(max_holdings=20))
    assert solution.proved is False
    assert min_variance(risk).proved is None
