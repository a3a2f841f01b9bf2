import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.models import dense, random_model
from support.parity import KINDS, least_squares, random_risk, shares_of_risk, slsqp, violation
from thetafolio.optimizers import (
    FactorModel,
    InfeasibleError,
    InvalidProblemError,
    NonConvexError,
    Solution,
    risk_parity,
)
from thetafolio.optimizers._engines.parity.pair_steps import quartic_minimiser

NAMES = list("ABCDE")


def labelled_covariance(seed=0):
    return pd.DataFrame(dense(*random_model(np.random.default_rng(seed), 5, 2)), NAMES, NAMES)


def binding_bounds(rng, weights):
    even = 1 / len(weights)
    lower = rng.choice([0, weights.min() + (even - weights.min()) * rng.uniform(0.1, 0.8)])
    return lower, even + (weights.max() - even) * rng.uniform(0.1, 0.9)


def assert_feasible_and_stationary(x, covariance, budgets, lower, upper):
    assert (x >= lower).all() and (x <= upper).all()
    assert x.sum() == pytest.approx(1, abs=1e-13)
    gradient = least_squares(x, covariance, budgets)[1]
    assert violation(x, gradient, lower, upper) <= 1e-8 * np.abs(gradient).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [2, 7, 60, 300])
def test_contributions_match_budgets(kind, n):
    for seed in range(3):
        rng = np.random.default_rng([seed, n])
        risk, covariance = random_risk(rng, n, kind)
        budgets = 10 ** rng.uniform(-seed, 0, n)
        solution = risk_parity(risk, budgets)
        shares = shares_of_risk(solution.weights, covariance)
        assert_allclose(shares, budgets / budgets.sum(), rtol=1e-9)
        assert_allclose(solution.risk_contributions, shares, rtol=1e-9)
        assert solution.weights.min() > 0 and solution.weights.sum() == pytest.approx(1, abs=1e-14)
        assert solution.variance == pytest.approx(solution.weights @ covariance @ solution.weights)
        assert isinstance(solution, Solution)
        assert solution.parity_reached and solution.solver == "newton"


def test_uncorrelated_assets_with_unequal_budgets():
    solution = risk_parity(np.diag([0.01, 0.02, 0.04]) ** 2, [0.8, 0.1, 0.1])
    assert_allclose(solution.weights, [0.7904, 0.1397, 0.0699], atol=5e-5)


@pytest.mark.parametrize("unit", [1e-14, 1e-5, 1 / 252, 1e4, 1e12])
@pytest.mark.parametrize("options", [{}, {"upper": 0.04}, {"method": "decomposition"}])
def test_units_do_not_matter(unit, options):
    B, delta = random_model(np.random.default_rng(1), 30, 3)
    expected = risk_parity(FactorModel(B, delta), **options)
    assert expected.parity_reached == ("upper" not in options)
    for risk in (FactorModel(B * unit**0.5, delta * unit), dense(B, delta) * unit):
        assert_allclose(risk_parity(risk, **options).weights, expected.weights, rtol=1e-10)


@pytest.mark.parametrize("factors", [0, 1, 120])
@pytest.mark.parametrize("upper", [None, 0.014])
def test_factor_form_agrees_with_dense_for_any_number_of_factors(factors, upper):
    B, delta = random_model(np.random.default_rng(2), 80, 120)
    B = B[:, :factors]
    solution = risk_parity(FactorModel(B, delta), upper=upper)
    assert_allclose(solution.weights, risk_parity(dense(B, delta), upper=upper).weights, atol=1e-12)
    assert_allclose(solution.theta, B.T @ solution.weights / solution.variance)


def test_tiny_specific_variance_with_loadings_of_both_signs():
    rng = np.random.default_rng(3)
    B, delta = rng.normal(size=(40, 3)), np.full(40, 1e-4)
    x = risk_parity(FactorModel(B, delta)).weights
    assert_allclose(shares_of_risk(x, dense(B, delta)), 1 / 40, rtol=1e-9)


def test_a_hundred_thousand_assets():
    B, delta = random_model(np.random.default_rng(4), 100_000, 6)
    x = risk_parity(FactorModel(B, delta)).weights
    contributions = x * (B @ (B.T @ x) + delta * x)
    assert_allclose(contributions, contributions.mean(), rtol=1e-9)


def test_one_asset():
    for method in ("newton", "decomposition"):
        solution = risk_parity([[0.04]], method=method)
        assert solution.weights == [1.0] and solution.parity_reached


def test_binding_bounds_are_stationary_and_rarely_worse_than_slsqp():
    no_worse = []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        n = rng.choice([4, 10, 25])
        risk, covariance = random_risk(rng, n, KINDS[seed % 4])
        budgets = rng.uniform(0.3, 1, n) if seed % 3 else np.ones(n)
        lower, upper = binding_bounds(rng, risk_parity(risk, budgets).weights)
        search = "armijo" if seed % 5 == 0 else "exact"
        solution = risk_parity(risk, budgets, lower, upper, line_search=search)
        assert not solution.parity_reached and solution.solver == "decomposition_approached"
        assert_feasible_and_stationary(solution.weights, covariance, budgets, lower, upper)
        ours, theirs = (
            least_squares(x, covariance, budgets)[0]
            for x in (solution.weights, slsqp(covariance, budgets, lower, upper))
        )
        no_worse.append(ours <= theirs * (1 + 1e-7))
    assert np.mean(no_worse) >= 0.95


def test_further_starts_keep_up_with_slsqp_where_local_minima_abound():
    no_worse, budgets = [], np.ones(50)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        B, delta = rng.normal(0.1, 0.3, (50, 10)), rng.uniform(0.5, 1.5, 50)
        upper = binding_bounds(rng, risk_parity(FactorModel(B, delta)).weights)[1]
        x, covariance = risk_parity(FactorModel(B, delta), upper=upper).weights, dense(B, delta)
        reversed_order = risk_parity(FactorModel(B[::-1], delta[::-1]), upper=upper).weights
        assert_allclose(reversed_order[::-1], x, atol=1e-10)
        theirs = least_squares(slsqp(covariance, budgets, 0, upper), covariance, budgets)[0]
        no_worse.append(least_squares(x, covariance, budgets)[0] <= theirs * (1 + 1e-7))
    assert np.mean(no_worse) >= 0.95


@pytest.mark.parametrize("seed", range(6))
def test_a_cap_on_hedged_assets_whose_volatilities_differ_a_hundredfold(seed):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(-2, 0, 30)
    B, delta = rng.normal(0.3, 1, (30, 4)) * size[:, None], size**2 * 10 ** rng.uniform(-2, 0, 30)
    upper = risk_parity(FactorModel(B, delta)).weights.max() / 2
    x = risk_parity(FactorModel(B, delta), upper=upper).weights
    assert_feasible_and_stationary(x, dense(B, delta), np.ones(30), 0, upper)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("capped", [False, True])
def test_the_warm_start_does_not_change_the_answer(kind, capped):
    rng = np.random.default_rng(5)
    risk = random_risk(rng, 50, kind)[0]
    bounds = binding_bounds(rng, risk_parity(risk).weights) if capped else ()
    cold = risk_parity(risk, None, *bounds)
    for start in (cold, rng.dirichlet(np.full(50, 0.1)), np.eye(50)[0], 1e9 * rng.normal(size=50)):
        warm = risk_parity(risk, None, *bounds, warm_start=start)
        assert warm.warm_started and not cold.warm_started
        assert_allclose(warm.weights, cold.weights, atol=1e-12, rtol=0)


def test_a_warm_start_saves_steps_across_a_change_of_universe_and_basis():
    B, delta = random_model(np.random.default_rng(6), 200, 4)
    B = pd.DataFrame(B, [f"A{i}" for i in range(200)])
    before = risk_parity(FactorModel(B[:-1], delta[:-1]))
    risk = FactorModel(-B.iloc[1:, ::-1], delta[1:])
    assert risk_parity(risk, warm_start=before).iterations < risk_parity(risk).iterations


@pytest.mark.parametrize("line_search", ["exact", "armijo"])
@pytest.mark.parametrize("start", [None, np.eye(20)[0]])
def test_the_decomposition_reaches_the_convex_optimum(line_search, start):
    risk, covariance = random_risk(np.random.default_rng(7), 20, "market")
    budgets = np.linspace(1, 2, 20)
    for form in (risk, covariance):
        solution = risk_parity(
            form, budgets, method="decomposition", line_search=line_search, start=start
        )
        assert solution.solver == "decomposition" and solution.iterations > 20
        assert_allclose(solution.weights, risk_parity(risk, budgets).weights, rtol=1e-9)


def test_the_decomposition_admits_a_local_minimum():
    """The third asset hedges the others, so a little of it has a negative contribution."""
    covariance = np.array([[1, 0.3, -2], [0.3, 1, -2], [-2, -2, 9]])
    solution = risk_parity(covariance, method="decomposition", start=[0.5, 0.5, 0], upper=0.5)
    assert_feasible_and_stationary(solution.weights, covariance, np.ones(3), 0, 0.5)
    assert not solution.parity_reached and risk_parity(covariance, upper=0.5).parity_reached


def test_the_quartic_minimiser_is_global():
    rng = np.random.default_rng(8)
    for _ in range(500):
        low, middle, high = np.sort(rng.uniform(0.05, 1, 3))
        two_wells = np.polyint(np.poly([low, middle, high]) / (low * middle * high))[2::-1]
        p, q, r = two_wells if rng.random() < 0.5 else (*rng.normal(0, 3, 2), rng.exponential())
        limit = rng.uniform(0, 1.5)
        best = quartic_minimiser(p, q, r, limit)
        values = np.polyval([r, q, p, -1, 0], np.r_[best, np.linspace(0, limit, 400)])
        assert 0 <= best <= limit and values[0] <= values.min() + 1e-12


@pytest.mark.parametrize("options", [{}, {"upper": 0.3}, {"method": "decomposition"}])
def test_an_asset_without_a_budget_is_left_out(options):
    covariance = labelled_covariance()
    others = covariance.drop(index="C", columns="C")
    covariance.loc["C"] = covariance["C"] = 0.0
    solution = risk_parity(covariance, [1, 2, 0, 1, 3], **options)
    expected = risk_parity(others, [1, 2, 1, 3], **options)
    assert solution.weights["C"] == 0 and solution.parity_reached == expected.parity_reached
    assert_allclose(solution.weights.drop("C"), expected.weights, atol=1e-12)


def test_an_asset_without_a_budget_stays_at_its_lower_bound():
    solution = risk_parity(labelled_covariance(), [1, 1, 0, 1, 1], lower=0.05)
    assert solution.weights["C"] == 0.05 and not solution.parity_reached


def test_bounds_that_leave_one_portfolio():
    for bounds in ({"upper": 0.2}, {"lower": 0.2}, {"lower": 0.2, "upper": 0.2}):
        assert_allclose(risk_parity(labelled_covariance(), **bounds).weights, 0.2, atol=1e-15)


def test_group_budgets():
    groups = pd.Series(["x", "y", "x", "z", "x"], NAMES)[::-1]
    for budgets, expected in (({"z": 1, "x": 6, "y": 3}, [0.6, 0.3, 0.1]), (None, 1 / 3)):
        shares = risk_parity(labelled_covariance(), budgets, groups=groups).risk_contributions
        assert_allclose(shares.groupby(groups).sum(), expected, rtol=1e-9)
        assert shares["A"] == pytest.approx(shares["E"])
    unlabelled = risk_parity(labelled_covariance().to_numpy(), groups=list("xyxzx"))
    assert_allclose(unlabelled.risk_contributions, shares)


def test_labels_are_matched_and_not_positions():
    covariance, budgets = labelled_covariance(), pd.Series([5.0, 4, 3, 2, 1], NAMES)
    one = risk_parity(covariance, budgets, upper={"A": 0.2})
    other = risk_parity(covariance.iloc[::-1], budgets.sort_values().to_dict(), upper={"A": 0.2})
    assert one.weights["A"] == 0.2
    pd.testing.assert_series_equal(one.weights, other.weights[NAMES], atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"budgets": [1, -1, 1, 1, 1]}, InvalidProblemError, "not negative.* B"),
        ({"budgets": [1, 1, np.nan, 1, 1]}, InvalidProblemError, "NaN for C"),
        ({"budgets": [1, 1]}, InvalidProblemError, "5 assets"),
        ({"budgets": [0] * 5}, InvalidProblemError, "all zero"),
        ({"budgets": {"A": 1}}, InvalidProblemError, "no value for B"),
        ({"budgets": dict.fromkeys("ABCDEF", 1)}, InvalidProblemError, "risk model: F"),
        ({"groups": list("xxyy")}, InvalidProblemError, "each of the 5"),
        ({"groups": [*"xxyy", None]}, InvalidProblemError, "no value for E"),
        ({"groups": list("xxyyy"), "budgets": {"x": 1}}, InvalidProblemError, "no value for y"),
        ({"groups": list("xxxxx"), "budgets": {"x": 1, "w": 1}}, InvalidProblemError, "asset: w"),
        ({"groups": list("xxyyy"), "budgets": [1, 2]}, InvalidProblemError, "name of each group"),
        ({"upper": 0.1}, InfeasibleError, "upper bounds.* 0.5"),
        ({"lower": 0.3}, InfeasibleError, "lower bounds.* 1.5"),
        ({"lower": -1, "upper": {"A": -0.1}}, InfeasibleError, "long-only.* A"),
        ({"budgets": [1, 1, 0, 0, 0], "upper": 0.4}, InfeasibleError, "only 0.8"),
        ({"method": "slsqp"}, InvalidProblemError, "'newton' or 'decomposition'"),
        ({"line_search": "wolfe"}, InvalidProblemError, "'exact' or 'armijo'"),
        ({"start": [0.2] * 5}, InvalidProblemError, "warm_start"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        risk_parity(labelled_covariance(), **arguments)


@pytest.mark.parametrize("method", ["newton", "decomposition"])
@pytest.mark.parametrize(
    ("covariance", "error", "words"),
    [
        ([[1, -2], [-2, 4]], InfeasibleError, "singular"),
        ([[1, 0], [0, 0]], InvalidProblemError, "asset 1"),
        ([[1, 2], [2, 1]], NonConvexError, "semidefinite"),
    ],
)
def test_unusable_covariances(covariance, error, words, method):
    with pytest.raises(error, match=words):
        risk_parity(covariance, method=method)


def test_a_singular_sample_solves_unless_a_long_only_portfolio_is_riskless():
    from scipy.optimize import linprog

    outcomes = set()
    for seed in range(30):
        returns = np.random.default_rng(seed).normal(size=(16, 30))
        rows = np.vstack([returns - returns.mean(0), np.ones(30)])
        riskless = linprog(np.zeros(30), A_eq=rows, b_eq=np.eye(17)[-1]).success
        outcomes.add(riskless)
        if riskless:
            with pytest.raises(InfeasibleError, match="singular"):
                risk_parity(np.cov(returns.T))
        else:
            x = risk_parity(np.cov(returns.T)).weights
            assert_allclose(shares_of_risk(x, np.cov(returns.T)), 1 / 30, rtol=1e-9)
    assert outcomes == {False, True}
