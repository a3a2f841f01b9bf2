import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.models import dense, random_model
from support.pivoting import clarabel_portfolio, random_problem
from support.published import MEAN, H, orlib_portfolio
from thetafolio.optimizers import (
    Constraints,
    FactorModel,
    InfeasibleError,
    InvalidProblemError,
    UnboundedError,
    efficient_frontier,
    max_sharpe,
    mean_variance,
)
from thetafolio.optimizers._engines.critical_line import critical_line
from thetafolio.optimizers._model.limits import Limits
from thetafolio.optimizers._search import curve


def sharpe(solution, risk_free):
    return (solution.expected_return - risk_free) / solution.variance**0.5


def test_the_papers_examples():
    frontier = efficient_frontier(H, MEAN)
    assert_allclose(frontier.at(0.07).weights, [0.3671, 0.0338, 0.5991], rtol=0, atol=5e-5)
    assert_allclose(frontier.at(0.1).multipliers[:2], [-0.2811, 4.5556], rtol=0, atol=5e-5)
    assert frontier.return_range == pytest.approx((0.05, 0.11))
    capped = efficient_frontier(H, MEAN, upper=0.5)
    assert capped.at(0.09).variance == pytest.approx(0.1353, abs=5e-5)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_published_frontiers(shared_data, number):
    frontier = efficient_frontier(*orlib_portfolio(shared_data, number))
    points = np.loadtxt(shared_data / "orlib" / f"portef{number}.txt")
    assert len(points) == 2000
    for target, variance in points:
        solution = frontier.at(target)
        rounding = 5e-11 * (1 + 2 * abs(solution.multipliers[1]))
        assert abs(solution.variance - variance) <= max(1e-6 * variance, rounding)


@pytest.mark.parametrize("blur", [0, 1e-15, 1e-9, 1e-6])
def test_agrees_with_clarabel_where_means_are_tied_or_nearly(blur):
    rng = np.random.default_rng(1)
    for _ in range(25):
        problem = random_problem(rng, 20)
        n, rows = len(problem.q), (problem.rows, problem.row_lower, problem.row_upper)
        mean = np.r_[-1, 1, rng.normal(size=n - 2).round()] + blur * rng.normal(size=n)
        problem = problem._replace(q=0 * mean, costs=0 * mean, turnover=np.inf)
        others = [part[1:] for part in rows]
        names = tuple("abcde")[: len(others[0])]
        limits = Limits(problem.lower, problem.upper, *others, names, max_gross=problem.gross)
        frontier = efficient_frontier(problem.risk, mean, constraints=limits)
        returns = [corner.expected_return for corner in frontier.corners]
        assert (np.diff(returns) > -1e-10).all()
        assert frontier.min_variance.variance / 2 == pytest.approx(
            clarabel_portfolio(problem)[1], abs=1e-7
        )
        low, high = frontier.return_range
        if high - low < 1e-3:
            continue
        target = rng.uniform(max(low, returns[0] - 1), min(high, returns[-1] + 1))
        for level in (target, low - 0.01, high + 0.01):
            if np.isinf(level):
                continue
            status, optimum = clarabel_portfolio(
                problem._replace(
                    rows=np.vstack([rows[0], mean]),
                    row_lower=np.r_[rows[1], level],
                    row_upper=np.r_[rows[2], level],
                )
            )
            if level == target:
                assert frontier.at(level).variance / 2 == pytest.approx(optimum, 1e-6, 1e-7)
            else:
                assert status != "Solved"


def test_factor_and_dense_forms_give_the_same_corners():
    rng = np.random.default_rng(0)
    B, delta = random_model(rng, 150, 3)
    B[:, 0] -= 0.15
    mean = rng.normal(0.08, 0.03, 150)
    first, second = (
        np.array([corner.weights for corner in efficient_frontier(risk, mean, upper=0.05).corners])
        for risk in (FactorModel(B, delta), dense(B, delta))
    )
    assert_allclose(first, second, atol=1e-10)
    middle = (first[40] + first[41]) / 2
    between = mean_variance(FactorModel(B, delta), mean, target_return=middle @ mean, upper=0.05)
    assert_allclose(between.weights, middle, atol=1e-10)


def check_critical_line(seed, monkeypatch):
    """Whether the critical line took the problem. Pivoting is the other method."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 5, 30, 160]))
    B, delta = random_model(rng, n, int(rng.choice([1, 4, 40])))
    B[:, 0] -= rng.choice([0, B[:, 0].mean()])
    unit, mean = rng.choice([1e-3, 1, 100]), rng.normal(0.08, 0.03, n).round(rng.choice([2, 9, 9]))
    risk = FactorModel(unit * B, unit**2 * delta)
    risk, net = risk if rng.random() < 0.5 else risk.to_dense(), rng.choice([1.0, 1.0, 0.0, 0.7])
    inside = net * rng.dirichlet(np.ones(n))
    lower = [0.0, -0.1, inside - rng.choice([0, 0.02, 0.2], n)][rng.integers(net == 0, 3)]
    upper = [None, 2 / n, inside + rng.choice([0, 0.02, np.inf], n)][rng.integers(3)]
    upper = None if upper is None else np.maximum(upper, inside if np.ndim(lower) else 0)
    arguments = {"lower": lower, "upper": upper, "constraints": Constraints(net=net)}
    taken = []
    with monkeypatch.context() as patch:
        patch.setattr(curve, "critical_line", lambda *a: None)
        expected = efficient_frontier(risk, mean, **arguments)
        patch.setattr(
            curve, "critical_line", lambda *a: taken.append(critical_line(*a)) or taken[0]
        )
        found = efficient_frontier(risk, mean, **arguments)
    assert_allclose(found.return_range, expected.return_range, rtol=0, atol=1e-11)
    pairs = [(found.min_variance, expected.min_variance)]
    for one, other in ((found, expected), (expected, found)):
        pairs += [(c, other.at(c.expected_return)) for c in one.corners[:: 1 + n // 20]]
    if net == 1 and found.return_range[1] > 0.01:
        pairs.append((found.tangency(), expected.tangency()))
    for first, second in pairs:
        assert_allclose(first.weights, second.weights, rtol=0, atol=1e-9)
    return taken[0] is not None


def test_the_critical_line_and_pivoting_trace_the_same_frontier(monkeypatch):
    assert sum(check_critical_line(seed, monkeypatch) for seed in range(60)) > 30


def test_with_shorts_it_is_the_textbook_parabola():
    frontier = efficient_frontier(H, MEAN, lower=None)
    assert frontier.return_range == (-np.inf, np.inf)
    assert len(frontier.corners) == 1
    rows = np.array([np.ones(3), MEAN])
    funds = np.linalg.solve(H, rows.T)
    for target in (-3.0, 0.08, 50.0):
        expected = funds @ np.linalg.solve(rows @ funds, [1, target])
        assert_allclose(frontier.at(target).weights, expected, rtol=1e-10)
    tangent = np.linalg.solve(H, MEAN - 0.08)
    assert_allclose(frontier.tangency(0.08).weights, tangent / tangent.sum(), rtol=1e-9)
    with pytest.raises(UnboundedError):
        frontier.tangency(0.1)


@pytest.mark.parametrize("risk_free", [-1.0, 0.0, 0.06, 0.09])
@pytest.mark.parametrize("cap", [None, 0.1])
def test_tangency(risk_free, cap):
    rng = np.random.default_rng(2)
    risk, mean = FactorModel(*random_model(rng, 40, 3)), rng.normal(0.08, 0.03, 40)
    frontier = efficient_frontier(risk, mean, upper=cap)
    best = frontier.tangency(risk_free)
    assert all(sharpe(c, risk_free) <= sharpe(best, risk_free) + 1e-12 for c in frontier.corners)
    expected = max_sharpe(risk, mean, risk_free=risk_free, upper=cap)
    assert_allclose(best.weights, expected.weights, atol=1e-8)


def test_of_twins_the_better_one_has_the_least_variance():
    frontier = efficient_frontier([[1, 1, 0], [1, 1, 0], [0, 0, 1]], [0.1, 0.3, 0.2])
    assert_allclose(frontier.min_variance.weights, [0, 0.5, 0.5], atol=1e-14)
    assert_allclose(frontier.at(0.2).weights, [0.25, 0.25, 0.5])


def test_a_wide_range_of_returns_without_risk_is_crossed():
    rng = np.random.default_rng(3)
    covariance, mean = np.cov(rng.normal(size=(300, 40))), rng.normal(size=300)
    frontier = efficient_frontier(covariance, mean, lower=-0.03, upper=0.03)
    best = frontier.min_variance
    assert best.variance < 1e-15
    assert frontier.at(best.expected_return + 0.01).variance > 1e-9
    ranked = np.sort(mean)
    extra = 0.06 * ranked[134:].sum() + 0.04 * ranked[133]
    assert frontier.return_range[1] == pytest.approx(extra - 0.03 * mean.sum())


def test_a_riskless_asset():
    frontier = efficient_frontier(np.pad(H, (0, 1)), [*MEAN, 0.02])
    risky = efficient_frontier(H, MEAN).tangency(0.02)
    assert_allclose(frontier.tangency(0.02).weights, [*risky.weights, 0], atol=1e-12)
    with pytest.raises(UnboundedError):
        frontier.tangency(0.01)


@pytest.mark.parametrize(("covariance", "mean"), [(H, [0.1, 0.1, 0.3 - 0.2]), ([[2.0]], [0.1])])
def test_a_frontier_of_one_point(covariance, mean):
    frontier = efficient_frontier(covariance, mean)
    assert len(frontier.corners) == 1
    assert frontier.at(0.1).variance == frontier.min_variance.variance
    assert frontier.tangency().variance == frontier.min_variance.variance


def test_labels_groups_and_refusals():
    names = ["a", "b", "c"]
    covariance, mean = pd.DataFrame(H, names, names), pd.Series(MEAN, names)[::-1]
    limits = Constraints(groups={"risky": ["b"]}, limits={"risky": (None, 0.6)})
    frontier = efficient_frontier(covariance, mean, constraints=limits)
    assert frontier.corners[-1].weights.to_dict() == pytest.approx({"a": 0, "b": 0.6, "c": 0.4})
    with pytest.raises(InfeasibleError, match=r"from 0\.05 to 0\.098") as caught:
        frontier.at(0.1)
    assert caught.value.attainable == frontier.return_range
    with pytest.raises(InfeasibleError):
        frontier.tangency(0.1)
    with pytest.raises(InfeasibleError, match="risky"):
        efficient_frontier(covariance, mean, lower={"b": 0.7}, constraints=limits)
    for name in ("max_turnover", "max_holdings"):
        with pytest.raises(InvalidProblemError, match=f"cannot honour {name}"):
            efficient_frontier(covariance, mean, constraints=Constraints(**{name: 2}))
