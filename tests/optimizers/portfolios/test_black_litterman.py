import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv, solve
from numpy.testing import assert_allclose

from support.models import dense, random_model
from thetafolio.optimizers import (
    FactorModel,
    InvalidProblemError,
    black_litterman,
    max_sharpe,
    mean_variance,
)

COVARIANCE = pd.DataFrame([[0.04, 0.01], [0.01, 0.09]], ["A", "B"], ["A", "B"])


def market(seed, size=30):
    rng = np.random.default_rng(seed)
    B, delta = random_model(rng, size, 3)
    return rng, FactorModel(B, delta), rng.dirichlet(np.ones(size))


def by_precisions(covariance, weights, P, q, omega, tau=0.05):
    """Bayes' rule in its other form, which adds the precisions."""
    prior, views = inv(tau * covariance), P.T @ inv(omega)
    uncertainty = inv(prior + views @ P)
    return uncertainty @ (
        prior @ (2.5 * covariance @ weights) + views @ q
    ), covariance + uncertainty


@pytest.mark.parametrize("seed", range(10))
def test_both_forms_of_risk_give_the_bayesian_posterior(seed):
    rng, risk, weights = market(seed)
    P = rng.normal(size=(4, 30)) * (rng.random((4, 30)) < rng.choice([0.2, 1])) + np.eye(4, 30)
    q, root = rng.normal(0, 0.05, 4), rng.normal(0, 0.1, (4, 6))
    covariance = risk.to_dense()
    usual = np.diag(np.diag(0.05 * P @ covariance @ P.T))
    for given, omega in ((None, usual), (root @ root.T,) * 2):
        mean, total = by_precisions(covariance, weights, P, q, omega)
        for form in (risk, covariance):
            posterior = black_litterman(form, weights, P, q, omega=given)
            assert_allclose(posterior.mean, mean, rtol=0, atol=1e-11)
            assert_allclose(posterior.risk.to_dense(), total, rtol=0, atol=1e-11)
            assert isinstance(posterior.risk, FactorModel) == (form is risk)


def test_without_views_the_optimum_is_the_market():
    _, risk, weights = market(0)
    posterior = black_litterman(risk, weights)
    utility = mean_variance(risk, posterior.mean, risk_aversion=2.5, lower=None)
    assert_allclose(utility.weights, weights, atol=1e-10)
    assert_allclose(max_sharpe(posterior.risk, posterior.mean).weights, weights, atol=1e-10)


def test_confidence_is_the_share_of_the_way_to_certainty():
    _, risk, weights = market(1)

    def tilt(confidence):
        mean = black_litterman(risk, weights, [{0: 1, 1: -1}], 0.1, confidence=confidence).mean
        return solve(2.5 * risk.to_dense(), mean) - weights

    for confidence in (0, 0.25, 0.9):
        assert_allclose(tilt(confidence), confidence * tilt(1), atol=1e-10)
    certain = black_litterman(risk, weights, [{0: 1, 1: -1}], 0.1, confidence=1).mean
    assert certain[0] - certain[1] == pytest.approx(0.1)


def test_a_large_universe_needs_no_matrix():
    rng = np.random.default_rng(2)
    risk = FactorModel(*random_model(rng, 20_000, 5))
    tracemalloc.start()
    posterior = black_litterman(risk, 1 / 20_000, [{0: 1, 1: -1}, {7: 1}], [0.02, 0.1])
    assert posterior.risk.loadings.shape == (20_000, 8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_a_view_of_very_many_assets_overstates_the_risk_within_the_stated_bound():
    rng = np.random.default_rng(3)
    B, delta = random_model(rng, 520, 3)
    arguments = 1 / 520, rng.normal(size=(2, 520)), [0.1, 0.2]
    exact = black_litterman(dense(B, delta), *arguments).risk.to_dense()
    with pytest.warns(UserWarning, match="up to 5% of its specific part"):
        excess = black_litterman(FactorModel(B, delta), *arguments).risk.to_dense() - exact
    shares = np.linalg.eigvalsh(excess / np.sqrt(np.outer(delta, delta)))
    assert -1e-9 < shares.min() <= shares.max() <= 0.05


def test_assets_and_views_are_matched_by_name():
    P = pd.DataFrame({"B": [1, -1], "A": [np.nan, 1]}, ["B alone", "A over B"])
    q = pd.Series({"A over B": 0.01, "B alone": 0.1})
    named = black_litterman(COVARIANCE, {"B": 0.3, "A": 0.7}, P, q)
    plain = black_litterman(COVARIANCE.to_numpy(), [0.7, 0.3], [[0, 1], [1, -1]], [0.1, 0.01])
    assert named.mean.to_dict() == pytest.approx(dict(zip("AB", plain.mean, strict=True)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"market_weights": [60, 40]}, "give fractions"),
        ({"P": [{"C": 1}]}, "C"),
        ({"P": [{"A": 0}]}, "empty or has no risk"),
        ({"q": [0.1, 0.2]}, "each of the 1 views"),
        ({"confidence": 60}, "write 0.6"),
        ({"confidence": 0.5, "omega": 0.1}, "only one"),
        ({"omega": -1}, "at least 0"),
        ({"P": [{"A": 1}] * 2, "q": [0.1, 0.2], "confidence": 1}, "contradict"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InvalidProblemError, match=message):
        black_litterman(
            COVARIANCE, **{"market_weights": 0.5, "P": [{"A": 1}], "q": 0.1} | arguments
        )


@pytest.mark.parametrize("table", "45678")
def test_the_tables_of_he_and_litterman(shared_data, table):
    paper = json.loads((shared_data / "published/he_litterman_1999.json").read_text())
    covariance = np.outer(paper["volatility"], paper["volatility"]) * paper["correlation"]
    printed, weights = paper["tables"][table], paper["market_weights"]
    P = np.array(printed["P"])
    omega = 0.05 * np.diag(P @ covariance @ P.T) * printed["variance_multiple"]
    posterior = black_litterman(covariance, weights, P, printed["q"], omega=omega)
    prior = black_litterman(covariance, weights).mean
    assert_allclose(100 * prior, paper["equilibrium_pct"], atol=0.06)
    # Table 8 adds a view that leaves table 7's weights as they are, and its means are given as
    # table 7's. That view does move the means, since it also lowers the uncertainty.
    if table != "8":
        assert_allclose(100 * posterior.mean, printed["mu_pct"], atol=0.06)
    best = solve(2.5 * posterior.risk.to_dense(), posterior.mean)
    assert_allclose(100 * best, printed["weights_pct"], atol=0.06)


def test_the_tables_of_idzorek(shared_data):
    paper = json.loads((shared_data / "published/idzorek_2005.json").read_text())
    covariance, weights = np.array(paper["covariance"]), np.array(paper["market_weights"])
    aversion = paper["risk_premium"] / (weights @ covariance @ weights)
    arguments = covariance, weights, paper["P"], paper["q"], aversion, paper["tau"]
    mean, certain = (black_litterman(*arguments, confidence=c).mean for c in (None, 1))
    assert_allclose(100 * mean, paper["mu_pct"], atol=0.02)
    for found, column in ((mean, "weights_pct"), (certain, "weights_at_full_confidence_pct")):
        assert_allclose(100 * solve(aversion * covariance, found), paper[column], atol=0.02)
