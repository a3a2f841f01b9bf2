import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.estimators import assert_same_covariance, dense, factor_returns, scikit_learn_pca
from thetafolio.estimators import EstimationError, PCAFactorModel


def with_spectrum(eigenvalues, n_bars, n_assets):
    """Centred returns whose XᵀX has exactly these non-zero eigenvalues."""
    rng = np.random.default_rng(3)
    bars = rng.standard_normal((n_bars, len(eigenvalues)))
    left = np.linalg.qr(bars - bars.mean(axis=0))[0]
    right = np.linalg.qr(rng.standard_normal((n_assets, len(eigenvalues))))[0]
    return left * np.sqrt(eigenvalues) @ right.T


@pytest.mark.parametrize("shape", [(252, 300), (61, 200), (300, 45), (40, 12), (33, 33)], ids=str)
@pytest.mark.parametrize("count", [1, 6, 11])
def test_loadings_are_scikit_learns_with_their_signs(shape, count):
    returns = factor_returns(*shape)
    model = PCAFactorModel(count).fit(returns)
    loadings, specific = scikit_learn_pca(returns, count)
    assert_allclose(model.loadings_, loadings, atol=1e-12)
    assert_allclose(model.specific_variance_, specific, rtol=1e-9)


@pytest.mark.parametrize("shape", [(150, 200), (200, 150)], ids=str)
@pytest.mark.parametrize("gap", [0.0, 1e-14, 1e-11, 1e-8, 1e-5])
@pytest.mark.parametrize("twin", [0, 2, 4])
def test_a_repeated_eigenvalue_is_found_twice(shape, gap, twin):
    leading = [9.0, 8.0, 7.0, 6.5, 6.0]
    spectrum = [*leading, leading[twin] * (1 + gap), 5.5, *np.linspace(1, 0.1, 130)]
    returns = with_spectrum(spectrum, *shape)
    assert_same_covariance(PCAFactorModel(6).fit(returns), scikit_learn_pca(returns))


def test_a_factor_unrelated_to_the_last_ones_is_found():
    returns = np.zeros((81, 100))
    returns[:, :99] = factor_returns(81, 99)
    returns[0, 99], returns[80, 99] = 1e-3, 3.0
    rolling = PCAFactorModel(2).rolling()
    rolling.update(returns[:80], 0, np.arange(100))
    model = rolling.update(returns, 1, np.arange(100))
    assert_same_covariance(model, scikit_learn_pca(returns[1:], 2))


def test_more_factors_than_the_rank_leave_the_floor():
    returns = with_spectrum([3.0, 1.0], 80, 60)
    model = PCAFactorModel(6).fit(returns)
    assert_allclose(model.specific_variance_, 1e-3 * returns.var(axis=0, ddof=1))
    assert_allclose(model.loadings_ @ model.loadings_.T, np.cov(returns.T), atol=1e-15)


def test_a_large_mean_costs_no_accuracy():
    returns = factor_returns(60, 80)
    with pytest.warns(UserWarning, match="look like prices"):
        model = PCAFactorModel().fit(returns + 100)
    assert_same_covariance(model, scikit_learn_pca(returns), 1e-10)


@pytest.mark.parametrize(("n_assets", "count"), [(1, 1), (3, 3), (11, 11), (12, 6), (50, 6)])
def test_the_default_number_of_factors_fits_the_universe(n_assets, count):
    assert PCAFactorModel().fit(factor_returns(60, n_assets)).loadings_.shape[1] == count


@pytest.mark.parametrize("count", [0, 2.5, True, 9])
def test_an_impossible_number_of_factors_is_refused(count):
    with pytest.raises(EstimationError, match="factors"):
        PCAFactorModel(count).fit(factor_returns(60, 8))


def weighted_covariance(returns, half_life):
    return np.cov(returns.T, aweights=0.5 ** (np.arange(len(returns))[::-1] / half_life))


@pytest.mark.parametrize("shape", [(60, 100), (100, 60), (50, 50)], ids=str)
@pytest.mark.parametrize("correlation", [False, True])
def test_weights_and_correlations_match_a_dense_eigendecomposition(shape, correlation):
    returns = factor_returns(*shape)
    covariance = weighted_covariance(returns, 30)
    unit = np.sqrt(covariance.diagonal()) if correlation else np.ones(shape[1])
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    loadings = unit[:, None] * vectors[:, -4:] * np.sqrt(values[-4:])
    expected = (loadings, covariance.diagonal() - (loadings**2).sum(axis=1))
    model = PCAFactorModel(4, correlation=correlation, half_life=30).fit(returns)
    assert_same_covariance(model, expected)


def test_volatilities_may_have_their_own_half_life():
    returns = factor_returns(100, 40)
    slow = dense(PCAFactorModel(half_life=60).fit(returns))
    ratio = np.sqrt(weighted_covariance(returns, 10).diagonal() / slow.diagonal())
    model = PCAFactorModel(half_life=60, volatility_half_life=10).fit(returns)
    assert_same_covariance(model, slow * np.outer(ratio, ratio))


def test_a_recent_gap_does_not_lower_a_weighted_variance():
    returns = np.random.default_rng(0).normal(0, 0.01, (300, 20))
    returns[-60:-1, 0] = np.nan
    variance = dense(PCAFactorModel(2, half_life=15).fit(returns))[0, 0]
    assert variance == pytest.approx(1e-4, rel=0.25)


@pytest.mark.parametrize("planted", [1, 3, 8])
def test_the_marchenko_pastur_edge_counts_planted_factors(planted):
    rng = np.random.default_rng(0)
    common = rng.standard_normal((250, planted)) @ rng.normal(0, 0.5, (planted, 150))
    returns = (common + rng.standard_normal((250, 150))) * rng.lognormal(-4, 1, 150)
    assert PCAFactorModel("auto").fit(returns).loadings_.shape[1] == planted


def test_james_stein_turns_the_first_component_toward_the_truth():
    rng = np.random.default_rng(0)
    beta = rng.normal(1, 0.2, 1000)
    returns = np.outer(rng.standard_normal(60), beta) + rng.normal(0, 2, (60, 1000))
    plain, shrunk = (PCAFactorModel(1, james_stein=on).fit(returns) for on in (False, True))

    def cosine(loadings):
        return loadings @ beta / np.linalg.norm(loadings) / np.linalg.norm(beta)

    first = plain.loadings_[:, 0]
    best = max(cosine(first + pull * (first.mean() - first)) for pull in np.linspace(0, 1, 101))
    assert best - cosine(shrunk.loadings_[:, 0]) < 0.02 * (best - cosine(first))
    assert_allclose(np.linalg.norm(shrunk.loadings_), np.linalg.norm(first))
    assert_allclose(shrunk.specific_variance_, plain.specific_variance_)


def test_specific_variances_move_toward_their_mean():
    returns = factor_returns(60, 30)
    plain = PCAFactorModel().fit(returns).specific_variance_
    shrunk = PCAFactorModel(specific_shrinkage=0.25).fit(returns).specific_variance_
    assert_allclose(shrunk, 0.75 * plain + 0.25 * plain.mean())


@pytest.mark.parametrize("shape", [(40, 6), (6, 6), (5, 40), (2, 2)], ids=str)
def test_as_many_factors_as_scikit_learn_allows(shape):
    returns, count = factor_returns(*shape), min(shape)
    assert_same_covariance(PCAFactorModel(count).fit(returns), scikit_learn_pca(returns, count))
