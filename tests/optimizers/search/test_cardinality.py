import itertools

import numpy as np
import pandas as pd
import pytest

from support.limits import Case
from support.models import random_model
from support.published import orlib_portfolio
from thetafolio.optimizers import (
    Constraints,
    FactorModel,
    InfeasibleError,
    OptimizerError,
    max_sharpe,
    mean_variance,
    min_tracking_error,
    min_variance,
)
from thetafolio.optimizers._engines.dispatch import solve
from thetafolio.optimizers._model.constraints import as_limits
from thetafolio.optimizers._search.optimise import least_turnover


def enumerated(case, most, least):
    """The best loss over every choice of assets and signs."""
    problem, best = as_limits(case.risk, **case.arguments()).problem(case.risk), np.inf
    least = np.where(case.lower == case.upper, 0.0, least)
    for choice in itertools.product((0, 1, -1) if case.lower.min() < 0 else (0, 1), repeat=case.n):
        signs = np.array(choice)
        lower = np.maximum(case.lower, np.where(signs < 0, -np.inf, signs * least))
        upper = np.minimum(case.upper, np.where(signs > 0, np.inf, signs * least))
        if np.count_nonzero(signs) <= most and (lower <= upper).all():
            try:
                x = solve(problem._replace(lower=lower, upper=upper), None).x
            except InfeasibleError:
                continue
            best = min(best, case.volatility(x) ** 2 / 2 + case.cost(x))
    return best


def test_small_problems_against_enumeration():
    excess, refused = [], 0
    for seed in range(80):
        case = Case(seed, most=7)
        most, least = int(case.rng.integers(1, case.n + 1)), case.rng.choice([0, 0.05, 0.15])
        best = enumerated(case, most, least)
        arguments = case.arguments(max_holdings=most, min_holding=least)
        if best == np.inf:
            refused += 1
            with pytest.raises(InfeasibleError):
                min_variance(case.risk, **arguments)
            continue
        x = min_variance(case.risk, **arguments).weights
        assert case.violation(x) < 1e-9
        assert np.count_nonzero(x) <= most
        assert (np.abs(x) >= least)[(x != 0) & (case.lower < case.upper)].all()
        excess.append((case.volatility(x) ** 2 / 2 + case.cost(x)) / best - 1)
    assert min(refused, len(excess)) >= 15
    assert np.abs(excess).max() < 1e-9


def test_five_of_the_31_hang_seng_stocks_against_enumeration(shared_data):
    covariance, mean = orlib_portfolio(shared_data, 1)
    targets = np.linspace(mean.min(), mean.max(), 22)[1:-1]
    best = np.full(len(targets), np.inf)
    for size in range(2, 6):
        # An optimum is positive on its own assets, so it solves their equality problem.
        sets = np.array(list(itertools.combinations(range(31), size)))
        rows = np.stack([np.ones(sets.shape), mean[sets]], axis=2)
        solved = np.linalg.solve(covariance[sets[:, :, None], sets[:, None, :]], rows)
        form = np.linalg.inv(rows.transpose(0, 2, 1) @ solved)
        for index, target in enumerate(targets):
            multipliers = form @ [1, target]
            long = (np.einsum("sij,sj->si", solved, multipliers) >= 0).all(axis=1)
            best[index] = (multipliers[long] @ [1, target]).min(initial=best[index])
    five = Constraints(max_holdings=5)
    found = [mean_variance(covariance, mean, target_return=t, constraints=five) for t in targets]
    excess = np.array([solution.variance for solution in found]) / best - 1
    assert np.abs(excess).max() < 1e-9
    assert all(solution.proved for solution in found)


@pytest.fixture(scope="module")
def market():
    rng = np.random.default_rng(3)
    risk = FactorModel(*random_model(rng, 200, 4))
    return risk, rng.normal(0.08, 0.01, 200), pd.Series(rng.integers(0, 8, 200))


@pytest.mark.parametrize("lower", [0.0, -0.1])
def test_every_front_end_obeys_the_limits_and_ignores_the_start(market, lower):
    risk, mean, sectors = market
    limits = dict.fromkeys(range(8), (0.05, 0.2))
    constraints = Constraints(groups=sectors, limits=limits, max_holdings=12, min_holding=0.04)
    arguments = {"lower": lower, "upper": 0.12, "constraints": constraints}
    for front_end in (
        lambda **more: min_variance(risk, **more),
        lambda **more: min_tracking_error(risk, 1 / 200, **more),
        lambda **more: mean_variance(risk, mean, target_volatility=0.16, **more),
        lambda **more: max_sharpe(risk, mean, **more),
    ):
        solution = front_end(**arguments)
        x = solution.weights
        assert np.count_nonzero(x) <= 12
        assert np.abs(x[x != 0]).min() >= 0.04
        assert np.abs(np.bincount(sectors, x) - 0.125).max() <= 0.075 + 1e-12
        assert 0 < solution.gap <= 1
        assert np.array_equal(front_end(**arguments, warm_start=mean).weights, x)


def test_the_gap_is_to_the_optimum_without_the_limit(market):
    risk = market[0]
    free, few = (min_variance(risk, constraints=Constraints(max_holdings=k)) for k in (200, 4))
    assert free.gap == 0
    assert few.gap == pytest.approx(1 - free.variance / few.variance)
    assert min_variance(risk).gap is None


def test_the_least_turnover_can_be_met_with_limited_holdings(market):
    risk = market[0]
    for seed in range(5):
        current = np.zeros(200)
        current[seed : seed + 24] = 0.95 * np.random.default_rng(seed).dirichlet(np.full(24, 3.0))
        limits = as_limits(risk, 0, 0.06, Constraints(max_holdings=20), None, current)
        least = least_turnover(risk, limits)
        x = min_variance(risk, constraints=limits._replace(max_turnover=least)).weights
        assert np.count_nonzero(x) <= 20
        assert np.abs(x - current).sum() <= least + 1e-9


def test_a_search_that_gives_up_does_not_claim_infeasibility(market):
    risk = market[0]
    with pytest.raises(
        InfeasibleError, match=r"0\.5 at most, so max_holdings and upper cannot both"
    ):
        min_variance(risk, upper=0.1, constraints=Constraints(max_holdings=5))
    pairs = {pair: [2 * pair, 2 * pair + 1] for pair in range(30)}
    limits = dict.fromkeys(pairs, (0.01, None))
    with pytest.raises(OptimizerError, match="may exist") as caught:
        min_variance(risk, constraints=Constraints(groups=pairs, limits=limits, max_holdings=29))
    assert not isinstance(caught.value, InfeasibleError)
