import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.limits import Case
from support.models import random_model
from thetafolio.optimizers import (
    Constraints,
    Costs,
    FactorModel,
    InfeasibleError,
    InvalidProblemError,
    NumericalError,
    min_variance,
)
from thetafolio.optimizers._engines import dispatch
from thetafolio.optimizers._engines.kkt import kkt_residual
from thetafolio.optimizers._model.constraints import as_limits
from thetafolio.optimizers._search.optimise import least_turnover

ASSETS = list("abcdefgh")
SECTORS = pd.Series(["Utilities"] * 2 + ["Tech"] * 3 + ["Banks"] * 3, ASSETS)
EQUAL = pd.Series(1 / 8, ASSETS)


@pytest.fixture
def risk():
    B, delta = random_model(np.random.default_rng(0), 8, 2)
    return FactorModel(pd.DataFrame(B, ASSETS), pd.Series(delta, ASSETS))


def limits_of(case, **more):
    return as_limits(case.risk, **case.arguments(**more))


def test_everything_is_matched_by_label(risk):
    beta = pd.Series(np.linspace(0.5, 1.5, 9), [*ASSETS, "elsewhere"])

    def solve(order):
        constraints = Constraints(
            groups=SECTORS[::order],
            exposures=beta[::order].to_frame("beta"),
            limits={"Tech": (0.5, None), "beta": (1.0, 1.0)},
            max_turnover=0.5,
        )
        costs = Costs(10 * beta[ASSETS][::order])
        upper, current = (beta[ASSETS] / 4)[::order], (beta[ASSETS] / 7.5)[::order]
        return min_variance(risk, 0, upper, constraints=constraints, costs=costs, current=current)

    weights = solve(1).weights
    pd.testing.assert_series_equal(weights, solve(-1).weights)
    assert weights[SECTORS == "Tech"].sum() >= 0.5 - 1e-12
    assert weights @ beta[ASSETS] == pytest.approx(1.0)


def test_holdings_outside_the_risk_model_are_sold_within_the_turnover(risk):
    current = pd.concat([0.9 * EQUAL, pd.Series({"gone": 0.1})])
    arguments = {"current": current, "costs": Costs({"gone": 50, "a": 1})}
    weights = min_variance(risk, constraints=Constraints(max_turnover=0.3), **arguments).weights
    assert weights.sub(current, fill_value=0).abs().sum() == pytest.approx(0.3)
    with pytest.raises(InfeasibleError) as caught:
        min_variance(risk, constraints=Constraints(max_turnover=0.19), **arguments)
    assert caught.value.conflicts == ("max_turnover",)


def test_costs_stop_small_trades_exactly(risk):
    best = min_variance(risk).weights
    current = 0.99 * best + 0.01 * EQUAL
    assert min_variance(risk, costs=Costs(500), current=current).weights.equals(current)


def sectors(**limits):
    return Constraints(groups=SECTORS, limits=limits)


@pytest.mark.parametrize(
    ("arguments", "ending"),
    [
        ({"upper": 0.1}, "8 assets sum to 0.8, so upper and full investment cannot both hold"),
        ({"lower": 0.2}, "sum to 1.6, so lower and full investment cannot both hold"),
        ({"lower": {"c": 0.3}, "upper": 0.2}, "cross for c, so lower and upper cannot both hold"),
        (
            {"upper": 0.2, "constraints": sectors(Utilities=(0.5, 0.9), Tech=(0.1, 0.4))},
            "^the Utilities minimum and upper cannot both hold",
        ),
        (
            {"upper": 0.5, "constraints": sectors(Utilities=(0.6, 1), Tech=(0.6, 1), Banks=(0, 1))},
            "^the Utilities minimum and the Tech minimum cannot both hold",
        ),
        (
            {"constraints": sectors(Utilities=(0, 0.3), Tech=(0, 0.3), Banks=(0, 0.3))},
            "^the Utilities maximum, the Tech maximum and the Banks maximum cannot all hold",
        ),
        (
            {"upper": 0.2, "current": {"a": 1}, "constraints": Constraints(max_turnover=1)},
            "^max_turnover and upper cannot both hold",
        ),
        (
            {
                "upper": {"a": 0},
                "constraints": Constraints(benchmark=EQUAL, max_tracking_error=1e-3),
            },
            r"at least 0\.0\d+, so max_tracking_error and upper cannot both hold",
        ),
    ],
)
@pytest.mark.parametrize("dense", [False, True])
def test_conflicts_are_minimal_and_named(risk, dense, arguments, ending):
    with pytest.raises(InfeasibleError, match=ending + "$"):
        min_variance(risk.to_dense() if dense else risk, **arguments)


def test_limits_lend_their_own_words_and_the_error_survives_pickling(risk):
    limits = as_limits(risk, 0.0, 0.2, sectors(Utilities=(0.5, None)), None, None)
    with pytest.raises(InfeasibleError) as caught:
        min_variance(risk, constraints=limits._replace(words={"upper": "max_weight"}))
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == "the Utilities minimum and max_weight cannot both hold"
    assert error.conflicts == ("the Utilities minimum", "max_weight")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"constraints": sectors(Tec=(0, 1))}, "Tec, which is no group.*Tech"),
        (lambda: {"constraints": sectors(Tech=0.2)}, r"must be \(min, max\)"),
        (lambda: {"constraints": sectors(Tech=(0.3, 0.2))}, "leave no room"),
        (lambda: {"constraints": sectors(Tech=(math.nan, 0.2))}, "leave no room"),
        (lambda: {"constraints": sectors()}, "need limits"),
        (
            lambda: {"constraints": Constraints(groups=SECTORS[1:], limits={"Tech": (0, 1)})},
            "for a",
        ),
        (
            lambda: {"constraints": Constraints(groups={"g": ["z"]}, limits={"g": (0, 1)})},
            "model: z",
        ),
        (lambda: {"constraints": Constraints(groups={"g": "ab"}, limits={"g": (0, 1)})}, "a list"),
        (lambda: {"constraints": Constraints(max_turnover=0.1)}, "needs `current`"),
        (lambda: {"constraints": Constraints(max_gross=math.nan)}, "at least 0"),
        (lambda: {"constraints": Constraints(max_holdings=2.5)}, "whole number"),
        (lambda: {"constraints": Constraints(max_tracking_error=0.1)}, "benchmark"),
        (lambda: {"constraints": {"max_gross": 2}}, "a Constraints object"),
        (lambda: {"costs": 5, "current": EQUAL}, r"Costs\(bps=5\)"),
        (lambda: {"current": {"a": math.inf}}, "current is infinite for a"),
        (lambda: {"upper": {"b": math.nan}}, "upper is NaN for b"),
        (lambda: {"lower": math.inf}, "lower is inf"),
        (lambda: {"solver": "osqp"}, "solver must be"),
    ],
)
def test_bad_arguments_are_refused(risk, arguments, message):
    with pytest.raises(InvalidProblemError, match=message):
        min_variance(risk, **arguments())


def test_the_least_turnover_suffices_and_no_less_does():
    for seed in range(60):
        case = Case(seed, most=25)
        case.current = 0.9 * case.current
        if seed % 5 == 0:
            case.tracking = 1.02 * case.volatility(case.inside - case.benchmark)
        limits = limits_of(case)
        least = least_turnover(case.risk, limits)
        for risk in (case.risk, case.covariance):
            x = min_variance(risk, constraints=limits._replace(max_turnover=least)).weights
            assert np.abs(x - case.current).sum() == pytest.approx(least, abs=1e-9)
        with pytest.raises(InfeasibleError) as caught:
            min_variance(case.risk, constraints=limits._replace(max_turnover=least - 1e-7))
        assert "max_turnover" in caught.value.conflicts


def test_the_kkt_check_rejects_what_is_not_optimal():
    for seed in range(40):
        case = Case(seed)
        problem = limits_of(case).problem(case.risk)
        answer = dispatch.solve(problem, None).answer

        def residual(x, problem=problem, answer=answer):
            return kkt_residual(problem, answer._replace(x=x), problem.risk.times(x))

        assert residual(answer.x) < 1e-10
        assert not residual(answer.x * np.nan) < 1
        assert residual(answer.x * (1 + 1e-7)) > 1e-9
        if np.abs(case.inside - answer.x).max() > 1e-3:
            assert residual(0.999 * answer.x + 0.001 * case.inside) > 1e-9


def test_auto_falls_back_on_pivoting_and_a_forced_solver_does_not(risk, monkeypatch):
    expected = min_variance(risk, upper=0.2)
    honest = dispatch.solve_by_theta
    monkeypatch.setattr(
        dispatch, "solve_by_theta", lambda *given: honest(*given)._replace(x=np.full(8, 1 / 8))
    )
    solution = min_variance(risk, upper=0.2)
    assert (expected.solver, solution.solver) == ("theta", "pivoting")
    assert_allclose(solution.weights, expected.weights, rtol=0, atol=1e-12)
    with pytest.raises(NumericalError, match="KKT residual"):
        min_variance(risk, upper=0.2, solver="theta")


@pytest.mark.parametrize("lower", [0.0, None])
def test_plain_limits_stay_on_the_plain_kernels(risk, lower, monkeypatch):
    monkeypatch.delattr(dispatch, "solve_by_theta")
    limits = as_limits(risk, lower, None, None, Costs(0), EQUAL)
    assert min_variance(risk, constraints=limits).weights.equals(min_variance(risk, lower).weights)


@pytest.mark.parametrize("k", [6, 120])
def test_a_warm_start_saves_steps_under_limits(k):
    rng = np.random.default_rng(6)
    B, delta = random_model(rng, 300, k)
    groups = pd.Series(rng.integers(0, 8, 300))
    limits = Constraints(groups=groups, limits=dict.fromkeys(range(8), (0.1, 0.14)))
    first = min_variance(FactorModel(B, delta), upper=0.03, constraints=limits)
    risk = FactorModel(-B[:, ::-1] * rng.normal(1, 0.002, B.shape), delta)
    warm = min_variance(risk, upper=0.03, constraints=limits, warm_start=first)
    cold = min_variance(risk, upper=0.03, constraints=limits)
    assert warm.iterations <= 2 < cold.iterations
    assert_allclose(warm.weights, cold.weights, rtol=0, atol=1e-12)
