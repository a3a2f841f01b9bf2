import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog

from support.pivoting import clarabel_standard, in_other_units, random_qp
from support.published import MEAN, H, maros_meszaros, maros_meszaros_optima
from thetafolio.optimizers import (
    InfeasibleError,
    InvalidProblemError,
    NonConvexError,
    UnboundedError,
    solve_inequalities,
    solve_qp,
)

RULES = ["deviation", "distance", "edge", "index"]
NET_AND_RETURN = np.array([np.ones(3), MEAN])


def constraints_of(problem):
    return {key: value for key, value in problem.items() if key not in ("P", "q")}


def worst_violation(x, G, h, A, b, lb, ub):
    return np.concatenate([G @ x - h, np.abs(A @ x - b), lb - x, x - ub]).max()


def is_feasible(problem, names):
    """HiGHS's verdict on the named constraints alone."""
    kept = {
        key: np.array([f"{key}[{i}]" in names for i in range(len(problem[key]))], dtype=bool)
        for key in ("G", "A", "lb", "ub")
    }
    lb, ub = (
        np.where(kept["lb"], problem["lb"], -np.inf),
        np.where(kept["ub"], problem["ub"], np.inf),
    )
    rows = [problem[key][kept[by]] for key, by in zip("GhAb", "GGAA", strict=True)]
    return linprog(0 * problem["q"], *rows, bounds=np.column_stack([lb, ub])).status == 0


@pytest.mark.parametrize(
    ("target", "cap", "weights", "multipliers", "variance"),
    [
        (0.07, None, [0.3671, 0.0338, 0.5991], [0.4165, -3.2117], 0.1916),
        (0.08, None, [0.2095, 0.2095, 0.5811], [0.2607, -1.4459], 0.1451),
        (0.09, None, [0.0518, 0.3851, 0.5631], [0.1050, 0.3198], 0.1338),
        (0.10, None, [0.0, 0.6667, 0.3333], [-0.2811, 4.5556], 0.1744),
        (0.09, 0.5, [0.0833, 0.4167, 0.5], None, 0.1353),
    ],
)
def test_the_papers_examples(target, cap, weights, multipliers, variance):
    result = solve_qp(H, np.zeros(3), A=NET_AND_RETURN, b=[1, target], lb=0, ub=cap)
    assert_allclose(result.x, weights, rtol=0, atol=5e-5)
    assert 2 * result.objective == pytest.approx(variance, abs=5e-5)
    if multipliers:
        assert_allclose(result.multipliers.A, multipliers, rtol=0, atol=5e-5)


@pytest.mark.parametrize(("seed", "largest"), [(0, 6), (1, 15), (2, 15), (3, 40)])
def test_agrees_with_clarabel_in_any_units_and_from_any_start(seed, largest):
    rng, verdicts = np.random.default_rng(seed), set()
    for _ in range(25):
        problem = random_qp(rng, largest)
        status, optimum = clarabel_standard(**problem)
        rescaled, weight = in_other_units(rng, **problem)
        started = problem | {"warm_start": rng.normal(size=len(problem["q"])).round()}
        verdicts.add(status)
        for posed, unit in ((problem, 1), (rescaled, weight), (started, 1)):
            if status == "Solved":
                assert solve_qp(**posed).objective / unit == pytest.approx(optimum, 1e-6, 1e-6)
            elif status == "PrimalInfeasible":
                with pytest.raises(InfeasibleError):
                    solve_qp(**posed)
            elif status == "DualInfeasible":
                limits = constraints_of(problem)
                feasible = clarabel_standard(0 * problem["P"], 0 * problem["q"], **limits)[0]
                error = UnboundedError if feasible == "Solved" else InfeasibleError
                with pytest.raises(error):
                    solve_qp(**posed)
    assert {"Solved", "PrimalInfeasible"} <= verdicts


def test_multipliers_meet_the_kkt_conditions():
    rng = np.random.default_rng(4)
    for _ in range(20):
        problem = random_qp(rng)
        if clarabel_standard(**problem)[0] != "Solved":
            continue
        result = solve_qp(**problem)
        (P, q, G, h, A, _, lb, ub), x, y = problem.values(), result.x, result.multipliers
        assert worst_violation(x, **constraints_of(problem)) < 1e-10
        assert_allclose(P @ x + q, A.T @ y.A - G.T @ y.G + y.lb - y.ub, atol=1e-9)
        for multiplier, slack in ((y.G, h - G @ x), (y.lb, x - lb), (y.ub, ub - x)):
            assert (multiplier >= 0).all()
            assert (slack[multiplier > 0] < 1e-10).all()


@pytest.mark.parametrize("rule", RULES)
def test_inequalities_give_a_point_or_a_least_conflict(rule):
    rng, conflicts = np.random.default_rng(5), 0
    for _ in range(25):
        problem = random_qp(rng)
        try:
            x = solve_inequalities(**constraints_of(problem), rule=rule).x
        except InfeasibleError as error:
            names, conflicts = set(error.conflicts), conflicts + 1
            assert error.conflicts[0] in str(error)
            assert not is_feasible(problem, names)
            assert all(is_feasible(problem, names - {name}) for name in names)
        else:
            assert worst_violation(x, **constraints_of(problem)) < 1e-10
    assert 0 < conflicts < 25


@pytest.mark.parametrize(
    ("rule", "pivots"), [("deviation", 4), ("distance", 2), ("edge", 2), ("index", 6)]
)
def test_each_rule_picks_its_own_row(rule, pivots):
    # x ≥ 1, x ≥ 2 with the largest deviation, and x ≥ 3. Each exchange is a double pivot.
    result = solve_inequalities([[-1], [-10], [-1]], [-1, -20, -3], lb=0, rule=rule)
    assert (result.x[0], result.pivots) == (pytest.approx(3), pivots)


def test_beales_cycling_example():
    G = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    result = solve_qp(None, [-0.75, 150, -0.02, 6], G, [0, 0, 1], lb=0)
    assert result.objective == pytest.approx(-0.05)


def test_a_large_sparse_problem_and_its_warm_start():
    # The nearest rising sequence to a falling one is its mean.
    n = 400
    falling = np.linspace(1, 0, n) ** 2
    problem = {"G": sparse.eye(n - 1, n) - sparse.eye(n - 1, n, k=1), "h": np.zeros(n - 1)}
    cold = solve_qp(sparse.eye(n), -falling, **problem)
    warm = solve_qp(sparse.eye(n), -2 * falling, **problem, warm_start=cold)
    assert_allclose([cold.x, warm.x / 2], falling.mean(), rtol=1e-12)
    assert (cold.pivots, warm.pivots) == (n - 1, 0)


def test_maros_meszaros(shared_data):
    for name, row in maros_meszaros_optima(shared_data).query("n <= 500").iterrows():
        problem, constant = maros_meszaros(shared_data, name)
        result = solve_qp(**problem)
        assert result.objective + constant == pytest.approx(row.optimum, 1e-6, 1e-6), name
        assert worst_violation(result.x, **constraints_of(problem)) < 1e-7, name


def test_pandas_is_matched_by_label():
    names = ["a", "b", "c"]
    A = pd.DataFrame(NET_AND_RETURN, ["net", "return"], names).iloc[:, ::-1]
    problem = {"P": pd.DataFrame(H, names, names).iloc[:, ::-1], "q": 0, "A": A, "lb": 0}
    result = solve_qp(**problem, b=pd.Series({"return": 0.07, "net": 1}))
    assert result.x["c"] == pytest.approx(0.5991, abs=5e-5)
    assert result.multipliers.A["return"] == pytest.approx(-3.2117, abs=5e-5)
    with pytest.raises(InfeasibleError) as caught:
        solve_qp(**problem, b=[1, 0.2])
    conflicts = pickle.loads(pickle.dumps(caught.value)).conflicts
    assert conflicts == ("A[net]", "A[return]", "lb[a]", "lb[c]")


@pytest.mark.parametrize("size", [2, 400])
def test_an_indefinite_matrix_is_refused_even_where_the_optimum_avoids_it(size):
    P = sparse.eye(size, format="lil")
    P[0, 1] = P[1, 0] = 1.001
    with pytest.raises(NonConvexError):
        solve_qp(P, np.ones(size), lb=0)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"P": np.triu(H)}, InvalidProblemError, "not symmetric"),
        ({"P": H[:2]}, InvalidProblemError, "square"),
        ({"P": H * np.nan}, InvalidProblemError, "NaN"),
        ({"P": np.broadcast_to(0.0, (20_001, 20_001))}, InvalidProblemError, "20,000"),
        ({"q": [1, 2]}, InvalidProblemError, "needs 3"),
        ({"q": [1, 2, np.inf]}, InvalidProblemError, "finite"),
        ({"G": np.eye(3)}, InvalidProblemError, "together"),
        ({"A": np.eye(2), "b": [1, 1]}, InvalidProblemError, "2 columns"),
        ({"warm_start": [1]}, InvalidProblemError, "warm_start"),
        ({"lb": [0, 2, 0], "ub": 1}, InfeasibleError, r"lb\[1\], ub\[1\]"),
        ({"G": np.zeros((1, 3)), "h": [-1]}, InfeasibleError, r"G\[0\]"),
        ({"P": np.diag([1, 0, 1])}, UnboundedError, "variables 1;"),
    ],
)
def test_errors_name_their_cause(change, error, words):
    with pytest.raises(error, match=words):
        solve_qp(**{"P": H, "q": np.ones(3)} | change)
