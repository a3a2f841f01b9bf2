import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.limits import Case
from support.scenarios import MEASURES, by_definition, oracle, random_returns
from thetafolio.optimizers import (
    Constraints,
    InfeasibleError,
    InvalidProblemError,
    UnboundedError,
    min_risk,
)
from thetafolio.optimizers._engines.linear import portfolio
from thetafolio.optimizers._engines.linear.program import UNFINISHED, Vertex
from thetafolio.optimizers._model.constraints import as_limits
from thetafolio.optimizers._portfolios.min_risk import max_ratio, without_gaps

pytestmark = pytest.mark.filterwarnings("ignore:at a confidence of")


def drawn(seed):
    """Returns, a confidence, and limits of every kind, which now and then conflict."""
    net = [1.0, 1.0, 0.0, (0.5, 1.0), 0.8][seed % 5]
    case = Case(seed, squeeze=seed % 4 == 0, most=30, net=net)
    rng = case.rng
    returns = random_returns(rng, int(rng.choice([6, 40, 90])), case.n)
    if rng.random() < 0.25:  # ties among bars and among assets
        returns = returns.round(2)
        returns[:, -1], returns[-1] = returns[:, 0], returns[0]
    case.bps = case.bps / case.units * rng.choice([1, 0.01])
    return case, returns, float(rng.choice([0.5, 0.8, 0.95, 0.99]))


def check_least_risk(seed, measure):
    """Whether there was an optimum to compare."""
    case, returns, confidence = drawn(seed)
    arguments, floor = case.arguments(), None
    limits = as_limits(case.risk, **arguments)
    if seed % 3 == 0:
        floor = case.mean, case.mean @ case.inside
        arguments |= {"mean": floor[0], "min_return": floor[1]}
    best = oracle(returns, measure, confidence, limits, floor)
    if not np.isfinite(best):
        with pytest.raises(InfeasibleError if best > 0 else UnboundedError):
            min_risk(returns, measure, confidence, **arguments)
        return False
    cold = min_risk(returns, measure, confidence, **arguments)
    x, unit = cold.weights, returns.std() ** (2 if measure == "semivariance" else 1)
    assert case.violation(x) < 1e-9
    assert cold.risk == pytest.approx(by_definition(returns @ x, measure, confidence), abs=1e-14)
    assert cold.risk + case.cost(x) == pytest.approx(best, rel=1e-7, abs=1e-9 * unit)
    for start in (cold, case.current, case.rng.normal(size=case.n)):
        warm = min_risk(returns, measure, confidence, **arguments, warm_start=start)
        assert_allclose(warm.weights, x, rtol=0, atol=1e-8)
    return True


def check_best_ratio(seed, measure):
    case, returns, confidence = drawn(seed)
    case.bps, mean = case.bps / 100, case.mean / case.units / 252
    limits = as_limits(case.risk, **case.arguments())
    least = oracle(returns, measure, confidence, limits, excess=mean - 1e-4)

    def solve(start=None):
        keywords = {"constraints": limits, "mean": mean, "risk_free": 1e-4, "warm_start": start}
        return max_ratio(returns, measure, confidence, **keywords).weights

    if not 1e-3 < least < np.inf:
        with pytest.raises((InfeasibleError, UnboundedError)):
            solve()
        return False
    try:
        x = solve()
    except UnboundedError:
        assert case.gross is None and case.turnover is None
        assert np.isinf(case.lower).any() and np.isinf(case.upper).any()
        return False
    risk = by_definition(returns @ x, measure, confidence)
    risk **= 0.5 if measure == "semivariance" else 1
    assert case.violation(x) < 1e-9
    assert risk / ((mean - 1e-4) @ x - case.cost(x)) == pytest.approx(least, rel=1e-7)
    assert_allclose(solve(case.current), x, rtol=0, atol=1e-7)
    return True


@pytest.mark.parametrize("measure", MEASURES)
def test_the_least_risk_under_every_limit_against_another_solver(measure):
    assert sum(check_least_risk(seed, measure) for seed in range(30)) > 20


@pytest.mark.parametrize("measure", MEASURES)
def test_the_best_ratio_against_another_solver(measure):
    assert sum(check_best_ratio(seed, measure) for seed in range(20)) > 8


@pytest.mark.parametrize("measure", ["cvar", "cdar", "mad"])
def test_highs_takes_over_where_the_simplex_stalls(measure, monkeypatch):
    def stalled(program, start):
        return Vertex(UNFINISHED, start, start, 0, tied=False)

    monkeypatch.setattr(portfolio, "solve_by_simplex", stalled)
    assert sum(check_least_risk(seed, measure) for seed in range(8)) > 4


@pytest.mark.parametrize("measure", MEASURES)
def test_real_windows_through_changes_of_universe(measure):
    from skfolio.datasets import load_sp500_dataset

    returns, last = load_sp500_dataset().loc["2007-06":"2009-06"].pct_change().iloc[1:], None
    for day in range(0, 240, 40):
        window = returns.iloc[day : day + 252].drop(columns=returns.columns[day % 7])
        last = min_risk(window, measure, upper=0.15, warm_start=last)
        limits = as_limits(Case(0).risk, 0, None)._replace(
            lower=np.zeros(19), upper=np.full(19, 0.15), rows=np.empty((0, 19))
        )
        assert last.weights.index.equals(window.columns)
        assert last.risk == pytest.approx(oracle(window.to_numpy(), measure, 0.95, limits), 1e-7)


@pytest.mark.parametrize("measure", MEASURES)
def test_units_do_not_matter(measure):
    returns = random_returns(np.random.default_rng(1), 120, 40)
    floor, degree = np.quantile(returns.mean(axis=0), 0.7), 1 + (measure == "semivariance")
    plain = min_risk(returns, measure, upper=0.1, min_return=floor)
    for unit in (1e-6, 100, 1e7):
        scaled = min_risk(unit * returns, measure, upper=0.1, min_return=unit * floor)
        assert_allclose(scaled.weights, plain.weights, rtol=0, atol=1e-9)
        assert scaled.risk == pytest.approx(unit**degree * plain.risk, rel=1e-10)


@pytest.mark.parametrize("measure", MEASURES)
def test_yesterdays_answer_saves_most_of_the_work(measure):
    returns = random_returns(np.random.default_rng(2), 270, 150)
    last, warm, cold = min_risk(returns[:250], measure, upper=0.05), 0, 0
    for day in range(1, 20):
        last = min_risk(returns[day : day + 250], measure, upper=0.05, warm_start=last)
        warm += last.iterations
        cold += min_risk(returns[day : day + 250], measure, upper=0.05).iterations
    assert warm < cold / 3


@pytest.mark.parametrize("percent", [90, 95])
def test_the_minimum_cvar_portfolios_of_portfolioanalytics(shared_data, percent):
    folder = shared_data / "published"
    printed = json.loads((folder / "edhec_portfolioanalytics.json").read_text())
    printed = printed[f"min_cvar_{percent}_long_only"]
    returns = pd.read_csv(folder / "edhec_returns.csv", index_col=0, parse_dates=True)
    solution = min_risk(returns.loc["2014-12":"2019-11"], "cvar", percent / 100)
    assert solution.weights.round(4).tolist() == printed["weights"]
    assert round(solution.risk, 6) == printed["cvar"]


def test_a_gap_is_not_taken_for_safety():
    rng = np.random.default_rng(3)
    returns = rng.normal(0, 0.01, (500, 1)) + rng.normal(0, 0.01, (500, 8))
    returns[:, 0] *= 1.5
    whole = min_risk(returns).weights[0]
    returns[:400, 0] = np.nan
    given = returns.copy()
    assert min_risk(given).weights[0] < whole + 0.05
    assert min_risk(np.nan_to_num(returns)).weights[0] > whole + 0.3
    np.testing.assert_array_equal(given, returns)


def test_dated_rows_may_come_in_any_order():
    returns = pd.DataFrame(
        random_returns(np.random.default_rng(4), 80, 5), pd.bdate_range("2020", periods=80)
    )
    assert (
        min_risk(returns.sample(80, random_state=0), "cdar").risk == min_risk(returns, "cdar").risk
    )


@pytest.mark.filterwarnings("error")
def test_a_thin_tail_is_warned_of():
    returns = random_returns(np.random.default_rng(5), 200, 4)
    with pytest.warns(UserWarning, match="only 5 of the 100 scenarios.*bars to 200"):
        min_risk(returns[:100])
    min_risk(returns)
    min_risk(returns[:20], "mad")


@pytest.mark.parametrize("measure", MEASURES)
def test_conflicts_are_named(measure):
    returns = pd.DataFrame(random_returns(np.random.default_rng(6), 60, 6), columns=[*"ABCDEF"])
    heavy = Constraints(groups={"Banks": ["A", "B"]}, limits={"Banks": (0.5, None)})
    with pytest.raises(InfeasibleError, match="the Banks minimum and upper cannot both hold"):
        min_risk(returns, measure, upper=0.2, constraints=heavy)
    with pytest.raises(InfeasibleError, match="min_return") as caught:
        min_risk(returns, measure, min_return=1.0)
    assert caught.value.attainable[1] == pytest.approx(returns.mean().max())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measure": "var"}, "cvar"),
        ({"confidence": 95}, "such as 0.95"),
        ({"scenarios": [0.01, 0.02]}, "a row for each"),
        ({"scenarios": [[0.01, np.inf], [0.02, 0.0]]}, "infinite for"),
        ({"scenarios": [[0.01, np.nan], [0.02, 0.0]]}, "fewer than 2 returns"),
        ({"constraints": Constraints(benchmark=0.5, max_tracking_error=0.1)}, "cannot honour"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InvalidProblemError, match=message):
        min_risk(**{"scenarios": [[0.01, -0.02], [-0.01, 0.03]]} | arguments)


def test_a_late_listing_keeps_its_correlation_with_a_peer():
    rng = np.random.default_rng(7)
    returns = random_returns(rng, 400, 12)
    returns[:, :2] = rng.normal(0, 0.003, (400, 1)) + rng.normal(0, 0.0005, (400, 2))
    spread, gappy = returns[:, :2].std(axis=0), returns.copy()
    gappy[:300, 0] = np.nan
    filled = without_gaps(gappy)
    assert np.corrcoef(filled[:, :2].T)[0, 1] > 0.95
    assert_allclose(filled[:, :2].std(axis=0), spread, rtol=0.1)
    assert min_risk(gappy).risk == pytest.approx(min_risk(returns).risk, rel=0.05)
